//! A row's value, as a variable of convex piecewise-linear cost.

use super::Band;

/// Where a row's value lies against its band. At an edge it is not basic.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Below,
    AtLow,
    Inside,
    AtHigh,
    Above,
}

pub struct Row {
    pub band: Band,
    pub side: Side,
}

impl Row {
    /// What one more unit is worth, on a side that is no edge.
    pub fn slope(&self, side: Side) -> f64 {
        match side {
            Side::Below => self.band.price,
            Side::Above => -self.band.price,
            _ => 0.0,
        }
    }

    pub fn edge(&self, side: Side) -> f64 {
        if side == Side::AtLow { self.band.low } else { self.band.high }
    }

    /// The sides that lie next below and above, if there are any.
    pub fn neighbours(&self) -> [Option<Side>; 2] {
        let wide = self.band.low < self.band.high;
        match self.side {
            Side::Below => [None, Some(Side::AtLow)],
            Side::Inside => [Some(Side::AtLow), Some(Side::AtHigh)],
            Side::Above => [Some(Side::AtHigh), None],
            Side::AtLow if wide => [Some(Side::Below), Some(Side::Inside)],
            Side::AtHigh if wide => [Some(Side::Inside), Some(Side::Above)],
            _ => [Some(Side::Below), Some(Side::Above)],
        }
    }
}
