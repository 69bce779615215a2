//! The primal simplex method on a ranking LP, with each row's value a variable of convex cost.
//!
//! The rows are the positions, the counts, the floor, and the items that have been tried so far.
//! Nothing that it finds is trusted: `Simplex::solve` checks the answer against the LP itself.

mod inverse;
mod program;
mod row;
#[cfg(test)]
mod tests;

use std::time::Instant;

use crate::Matrix;
use inverse::{Inverse, add};
pub use program::{Band, Count, Program};
use row::{Row, Side};

const SMALLEST_PIVOT: f64 = 1e-9;
const NOISE: f64 = 1e-12;
const PIVOTS_PER_ROW: usize = 60;

#[derive(Clone, Copy, PartialEq)]
enum Variable {
    Assignment { item: usize, position: usize },
    Row(usize),
}

/// A variable that is not basic, set moving.
#[derive(Clone, Copy)]
struct Move {
    variable: Variable,
    /// What a unit of the move earns.
    gain: f64,
    sign: f64,
    onto: Side,
}

pub struct Optimum {
    /// Each is an item, a position, and how much of the item is there.
    pub assignments: Vec<(usize, usize, f64)>,
    /// The least that a unit of any move away from it loses.
    pub margin: f64,
}

pub struct Simplex<'a> {
    program: &'a Program,
    /// The utilities, with the basic ones at −∞ so that they are never chosen.
    open: Matrix,
    rows: Vec<Row>,
    duals: Vec<f64>,
    item_rows: Vec<Option<usize>>,
    tried: Vec<usize>,
    basic: Vec<Variable>,
    values: Vec<f64>,
    inverse: Inverse,
    pivots: usize,
}

impl<'a> Simplex<'a> {
    pub fn new(program: &'a Program) -> Self {
        let (items, positions) = program.utilities.dim();
        let mut simplex = Self {
            program,
            open: program.utilities.clone(),
            rows: Vec::new(),
            duals: Vec::new(),
            item_rows: vec![None; items],
            tried: Vec::new(),
            basic: Vec::new(),
            values: Vec::new(),
            inverse: Inverse::default(),
            pivots: 0,
        };
        let least = program.floor.as_ref().map_or(f64::NEG_INFINITY, |floor| floor.1);
        (0..positions).for_each(|_| simplex.add_row(Band::hard(1.0, 1.0)));
        program.counts.iter().for_each(|count| simplex.add_row(count.band));
        simplex.add_row(Band::hard(least, f64::INFINITY));
        for (position, item) in program.first_ranking().into_iter().enumerate() {
            let variable = Variable::Assignment { item, position };
            let start = Move { variable, gain: 0.0, sign: 1.0, onto: Side::Inside };
            let direction = simplex.direction(variable);
            add(&mut simplex.values, -1.0, &direction);
            simplex.exchange(start, position, Side::AtLow, 1.0, &direction);
        }
        for at in positions..positions + program.counts.len() {
            let (row, value) = (&mut simplex.rows[at], simplex.values[at]);
            if row.band.excess(value) > 0.0 {
                row.side = if value < row.band.low { Side::Below } else { Side::Above };
            }
        }
        simplex
    }

    /// Change what it costs a count to leave its band. The basis stays feasible.
    pub fn set_price(&mut self, price: f64) {
        let counts = self.program.weights.len()..self.floor_row();
        self.rows[counts].iter_mut().for_each(|row| row.band.price = price);
    }

    /// None if it has stalled, run out of time, or lost its accuracy.
    pub fn solve(&mut self, deadline: Instant) -> Option<Optimum> {
        let mut settled = false;
        self.refine_duals();
        while self.pivots < PIVOTS_PER_ROW * self.rows.len() && Instant::now() < deadline {
            let noise = NOISE * self.duals.iter().fold(1.0, |most: f64, dual| most.max(dual.abs()));
            let mut best = self.best_move(self.tried.iter().copied());
            if best.gain <= noise {
                best = self.best_move(0..self.item_rows.len());
            }
            if best.gain > noise {
                self.make(best)?;
                settled = false;
            } else if settled {
                return (self.refine_duals() <= noise).then(|| self.optimum(-best.gain - noise))?;
            } else {
                self.refine_duals();
                settled = true;
            }
        }
        None
    }

    fn add_row(&mut self, band: Band) {
        self.basic.push(Variable::Row(self.rows.len()));
        self.rows.push(Row { band, side: Side::Inside });
        self.values.push(0.0);
        self.duals.push(0.0);
        self.inverse.grow();
    }

    fn floor_row(&self) -> usize {
        self.program.weights.len() + self.program.counts.len()
    }

    /// The entries (row, value) of a placing's column.
    fn entries(&self, item: usize, position: usize) -> impl Iterator<Item = (usize, f64)> {
        let Program { memberships, weights, counts, floor, .. } = self.program;
        let first = counts.partition_point(|count| count.position < position);
        let counted = (first..counts.len()).map(move |at| {
            (weights.len() + at, weights[position] * memberships[[item, counts[at].group]])
        });
        let floor = floor.as_ref().map(|(values, _)| (self.floor_row(), values[[item, position]]));
        let own = self.item_rows[item].map(|row| (row, 1.0));
        counted.chain([(position, 1.0)]).chain(floor).chain(own)
    }

    /// By how much each basic variable falls when this one rises by 1.
    fn direction(&mut self, variable: Variable) -> Vec<f64> {
        match variable {
            Variable::Row(row) => self.inverse.times([(row, -1.0)].into_iter()),
            Variable::Assignment { item, position } => {
                if self.item_rows[item].is_none() {
                    self.item_rows[item] = Some(self.rows.len());
                    self.tried.push(item);
                    self.add_row(Band::hard(f64::NEG_INFINITY, 1.0));
                }
                self.inverse.times(self.entries(item, position))
            }
        }
    }

    /// The move that earns most, among those of the rows and the placings of these items.
    fn best_move(&self, items: impl Iterator<Item = usize>) -> Move {
        let Program { memberships, weights, counts, floor, .. } = self.program;
        let positions = weights.len();
        let variable = Variable::Row(0);
        let mut best = Move { variable, gain: f64::NEG_INFINITY, sign: 1.0, onto: Side::Inside };
        for (at, (row, dual)) in self.rows.iter().zip(&self.duals).enumerate() {
            if matches!(row.side, Side::AtLow | Side::AtHigh) {
                for (onto, sign) in row.neighbours().into_iter().flatten().zip([-1.0, 1.0]) {
                    let gain = sign * (row.slope(onto) + dual);
                    if gain > best.gain {
                        best = Move { variable: Variable::Row(at), gain, sign, onto };
                    }
                }
            }
        }
        // What a whole member of each group pays at each position.
        let mut group_duals = vec![0.0; memberships.ncols() * positions];
        for (count, dual) in counts.iter().zip(&self.duals[positions..]) {
            group_duals[count.group * positions + count.position] = *dual;
        }
        for group in group_duals.chunks_mut(positions) {
            let mut below = 0.0;
            for (group_dual, weight) in group.iter_mut().zip(weights).rev() {
                below += *group_dual;
                *group_dual = below * weight;
            }
        }
        let mut gains = vec![0.0; positions];
        for item in items {
            let item_dual = self.item_rows[item].map_or(0.0, |row| self.duals[row]);
            let utilities = crate::row(&self.open, item);
            for ((gain, utility), dual) in gains.iter_mut().zip(utilities).zip(&self.duals) {
                *gain = utility - dual - item_dual;
            }
            for (membership, group) in
                crate::row(memberships, item).iter().zip(group_duals.chunks(positions))
            {
                add(&mut gains, -membership, group);
            }
            if let Some((values, _)) = floor {
                add(&mut gains, -self.duals[self.floor_row()], crate::row(values, item));
            }
            for (position, &gain) in gains.iter().enumerate() {
                if gain > best.gain {
                    let variable = Variable::Assignment { item, position };
                    best = Move { variable, gain, sign: 1.0, onto: Side::Inside };
                }
            }
        }
        best
    }

    /// How far the variable in a slot may go at this rate, and the edge that it then meets.
    fn room(&self, slot: usize, rate: f64) -> Option<(f64, Side)> {
        let value = self.values[slot];
        match self.basic[slot] {
            _ if rate.abs() < SMALLEST_PIVOT => None,
            Variable::Assignment { .. } => (rate < 0.0).then_some((value, Side::AtLow)),
            Variable::Row(row) => {
                let edge = self.rows[row].neighbours()[usize::from(rate > 0.0)]?;
                Some(((self.rows[row].edge(edge) - value) * rate.signum(), edge))
            }
        }
    }

    /// Move until something meets an edge. Of those that nearly tie, the fastest leaves (Harris).
    fn make(&mut self, chosen: Move) -> Option<()> {
        self.pivots += 1;
        let direction = self.direction(chosen.variable);
        let stops: Vec<_> = (direction.iter().enumerate())
            .filter_map(|(slot, d)| Some((slot, d.abs(), self.room(slot, -chosen.sign * d)?)))
            .collect();
        let reach = stops.iter().map(|(_, speed, (room, _))| (room.max(0.0) + NOISE) / speed);
        let reach = reach.fold(f64::INFINITY, f64::min);
        let mut origin = 0.0;
        if let Variable::Row(at) = chosen.variable {
            let row = &mut self.rows[at];
            let width = row.band.high - row.band.low;
            if chosen.onto == Side::Inside && width < reach {
                row.side = if chosen.sign > 0.0 { Side::AtHigh } else { Side::AtLow };
                add(&mut self.values, -chosen.sign * width, &direction);
                return Some(());
            }
            origin = row.edge(row.side);
        }
        let reached = stops.into_iter().filter(|(_, speed, (room, _))| *room <= reach * speed);
        let (slot, speed, (room, edge)) = reached.max_by(|a, b| a.1.total_cmp(&b.1))?;
        let step = chosen.sign * room.max(0.0) / speed;
        add(&mut self.values, -step, &direction);
        self.exchange(chosen, slot, edge, origin + step, &direction);
        Some(())
    }

    fn exchange(&mut self, chosen: Move, slot: usize, edge: Side, value: f64, direction: &[f64]) {
        match std::mem::replace(&mut self.basic[slot], chosen.variable) {
            Variable::Row(row) => self.rows[row].side = edge,
            Variable::Assignment { item, position } => {
                self.open[[item, position]] = self.program.utilities[[item, position]];
            }
        }
        let own = match chosen.variable {
            Variable::Row(row) => {
                self.rows[row].side = chosen.onto;
                Some(row)
            }
            Variable::Assignment { item, position } => {
                self.open[[item, position]] = f64::NEG_INFINITY;
                None
            }
        };
        self.values[slot] = value;
        self.inverse.pivot(slot, direction, own, chosen.sign * chosen.gain, &mut self.duals);
    }

    /// Correct the duals so that no basic variable earns anything. Returns the most that one did.
    fn refine_duals(&mut self) -> f64 {
        let earns = |variable: &Variable| match *variable {
            Variable::Row(row) => self.rows[row].slope(self.rows[row].side) + self.duals[row],
            Variable::Assignment { item, position } => {
                let paid = self.entries(item, position).map(|(row, a)| a * self.duals[row]);
                self.program.utilities[[item, position]] - paid.sum::<f64>()
            }
        };
        let earnings: Vec<f64> = self.basic.iter().map(earns).collect();
        self.inverse.add_priced(&earnings, &mut self.duals);
        earnings.iter().fold(0.0, |most, each| each.abs().max(most))
    }

    /// The placings, if by the LP's own rows each value lies where the basis says that it does.
    fn optimum(&self, margin: f64) -> Option<Optimum> {
        let mut assignments = Vec::new();
        let mut sums = vec![0.0; self.rows.len()];
        for (variable, value) in self.basic.iter().zip(&self.values) {
            if let Variable::Assignment { item, position } = *variable {
                let part = value.clamp(0.0, 1.0);
                assignments.push((item, position, part));
                self.entries(item, position).for_each(|(row, a)| sums[row] += a * part);
            }
        }
        for (row, sum) in self.rows.iter().zip(sums) {
            let astray = match row.side {
                Side::Below => sum - row.band.low,
                Side::Inside => row.band.excess(sum),
                Side::Above => row.band.high - sum,
                edge => (sum - row.edge(edge)).abs(),
            };
            if astray.is_nan() || astray > 100.0 * NOISE {
                return None;
            }
        }
        Some(Optimum { assignments, margin })
    }
}
