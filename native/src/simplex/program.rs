//! A ranking LP, as `column_generation.py` states it, and a ranking to start it from.

use crate::Matrix;

/// A row's value is free inside `low..=high`, and costs `price` for each unit outside.
#[derive(Clone, Copy)]
pub struct Band {
    pub low: f64,
    pub high: f64,
    pub price: f64,
}

impl Band {
    pub fn hard(low: f64, high: f64) -> Self {
        Self { low, high, price: f64::INFINITY }
    }

    pub fn excess(&self, value: f64) -> f64 {
        (self.low - value).max(value - self.high).max(0.0)
    }
}

/// The expected count of a group, down to and including a position.
pub struct Count {
    pub position: usize,
    pub group: usize,
    pub band: Band,
}

pub struct Program {
    /// (m, n).
    pub utilities: Matrix,
    /// (m, p).
    pub memberships: Matrix,
    /// (n,).
    pub weights: Vec<f64>,
    /// By position.
    pub counts: Vec<Count>,
    /// Σ values × R must be at least this. The first n items, in order, meet it.
    pub floor: Option<(Matrix, f64)>,
}

impl Program {
    /// Each position takes the item of most utility less overflow, unless that misses the floor.
    pub fn first_ranking(&self) -> Vec<usize> {
        let (items, positions) = self.utilities.dim();
        let mut counted = vec![0.0; self.memberships.ncols()];
        let mut ranking: Vec<usize> = Vec::with_capacity(positions);
        for (position, weight) in self.weights.iter().enumerate() {
            let mut worth = self.utilities.column(position).to_vec();
            for (group, sum) in counted.iter().enumerate() {
                let mut later = self.counts.iter().filter(|count| count.position >= position);
                let Some(next) = later.find(|count| count.group == group) else { continue };
                let low = if next.position == position { next.band.low } else { f64::MIN };
                let band = Band { low, ..next.band };
                for (each, membership) in worth.iter_mut().zip(self.memberships.column(group)) {
                    *each -= band.price * band.excess(sum + weight * membership);
                }
            }
            ranking.iter().for_each(|&taken| worth[taken] = f64::NEG_INFINITY);
            let best = (1..items).fold(0, |best, i| if worth[i] > worth[best] { i } else { best });
            for (sum, membership) in counted.iter_mut().zip(self.memberships.row(best)) {
                *sum += weight * membership;
            }
            ranking.push(best);
        }
        let affordable = self.floor.as_ref().is_none_or(|(values, least)| {
            ranking.iter().enumerate().map(|(at, &item)| values[[item, at]]).sum::<f64>() >= *least
        });
        if affordable { ranking } else { (0..positions).collect() }
    }
}
