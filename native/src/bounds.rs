//! Bounds on each group in each prefix, and their relaxation by γ.

use numpy::ndarray::Array2;

use crate::Matrix;
use crate::policy::Policy;
use crate::relevance::discounts;

pub const EPSILON: f64 = 1e-9;

#[derive(Clone)]
pub struct Bounds {
    /// (n, p).
    pub upper: Matrix,
    pub lower: Matrix,
    pub weights: Vec<f64>,
}

impl Bounds {
    pub fn of(shares: &[f64], positions: usize, policy: &Policy) -> Self {
        let weights =
            if policy.position_weighted { discounts(positions) } else { vec![1.0; positions] };
        let due = outer(&running_sums(&weights), shares);
        Self {
            upper: due.map(|due| (policy.tolerance * due - EPSILON).ceil().max(0.0)),
            lower: due.map(|due| (policy.lower_tolerance * due + EPSILON).floor()),
            weights,
        }
    }

    /// These bounds, without the ceilings and floors that protected groups take away.
    pub fn one_sided(mut self, open_sides: &Option<Array2<bool>>) -> Self {
        let Some(open) = open_sides else { return self };
        let depths = running_sums(&self.weights);
        for ((depth, group), upper) in self.upper.indexed_iter_mut() {
            if open[[0, group]] {
                *upper = (depths[depth] - EPSILON).ceil();
            }
            if open[[1, group]] {
                self.lower[[depth, group]] = 0.0;
            }
        }
        self
    }

    /// The LP's right-hand sides. The proved forms of γ are left to Python.
    pub fn relaxed(&self, probabilities: &Matrix, policy: &Policy) -> Option<Self> {
        let factor = match policy.gamma.as_str() {
            "heuristic" => 1.0 / 20.0,
            "none" => 0.0,
            _ => return None,
        };
        let mut relaxed = self.clone();
        for (group, chances) in probabilities.columns().into_iter().enumerate() {
            let whole = !policy.position_weighted && chances.iter().all(|p| p * (1.0 - p) == 0.0);
            for (depth, ceilings) in self.upper.rows().into_iter().enumerate() {
                let open = ceilings.iter().filter(|&&upper| upper > 0.0);
                let room = factor / open.fold(f64::INFINITY, |least, &u| least.min(u)).sqrt();
                let at = [depth, group];
                let (upper, lower) = (self.upper[at] * (1.0 + room), self.lower[at] * (1.0 - room));
                relaxed.upper[at] = if whole { (upper + EPSILON).floor() } else { upper };
                relaxed.lower[at] = if whole { (lower - EPSILON).ceil() } else { lower };
            }
        }
        Some(relaxed)
    }

    /// Expected prefix counts, (n, p), from what is at each (position, group).
    pub fn counts(&self, ranked: impl Fn(usize, usize) -> f64) -> Matrix {
        let mut sums = vec![0.0; self.upper.ncols()];
        Matrix::from_shape_fn(self.upper.dim(), |(position, group)| {
            sums[group] += ranked(position, group) * self.weights[position];
            sums[group]
        })
    }

    pub fn counts_of(&self, top: &[usize], probabilities: &Matrix) -> Matrix {
        self.counts(|position, group| probabilities[[top[position], group]])
    }

    /// How far each count is outside its bounds. Inside them it is negative.
    pub fn outside(&self, counts: &Matrix) -> impl Iterator<Item = f64> {
        let each = counts.iter().zip(&self.upper).zip(&self.lower);
        each.map(|((count, upper), lower)| (count - upper).max(lower - count))
    }

    pub fn violation(&self, counts: &Matrix) -> f64 {
        self.outside(counts).map(|outside| (outside - EPSILON).max(0.0)).sum()
    }

    pub fn violation_of(&self, top: &[usize], probabilities: &Matrix) -> f64 {
        self.violation(&self.counts_of(top, probabilities))
    }

    /// What is left for the positions `free`, when the others add up to the counts `taken`.
    pub fn around(&self, taken: &Matrix, free: &[usize]) -> Self {
        let shape = (free.len(), self.upper.ncols());
        let depths = |at: usize| free[at]..*free.get(at + 1).unwrap_or(&self.weights.len());
        let upper = Matrix::from_shape_fn(shape, |(at, group)| {
            let left = depths(at).map(|depth| self.upper[[depth, group]] - taken[[depth, group]]);
            left.fold(f64::INFINITY, f64::min).max(0.0)
        });
        let lower = Matrix::from_shape_fn(shape, |(at, group)| {
            let left = depths(at).map(|depth| self.lower[[depth, group]] - taken[[depth, group]]);
            left.fold(0.0, f64::max).min(upper[[at, group]])
        });
        Self {
            upper,
            lower,
            weights: free.iter().map(|&position| self.weights[position]).collect(),
        }
    }
}

pub fn running_sums(values: &[f64]) -> Vec<f64> {
    let mut sum = 0.0;
    let add = |value: &f64| {
        sum += value;
        sum
    };
    values.iter().map(add).collect()
}

pub fn outer(left: &[f64], right: &[f64]) -> Matrix {
    Matrix::from_shape_fn((left.len(), right.len()), |(a, b)| left[a] * right[b])
}
