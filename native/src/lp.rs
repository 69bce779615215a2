//! The Noise-Resilient LP, on the items that are not held: `formulation.py`, `subproblem.py`.
//!
//! Python solves it with HiGHS, to a tolerance. An optimum is given only if every move away from
//! it loses ten times that, so that HiGHS would end on the same one.

use std::time::Instant;

use crate::Matrix;
use crate::bounds::{Bounds, running_sums};
use crate::relevance::sorted;
use crate::simplex::{Band, Count, Optimum, Program, Simplex};

const FEASIBLE: f64 = 1e-7;
const LONG: usize = 50;

pub struct Subproblem<'a> {
    items: Vec<usize>,
    pub positions: Vec<usize>,
    held: &'a [bool],
    probabilities: &'a Matrix,
    bounds: &'a Bounds,
    deadline: Instant,
}

impl<'a> Subproblem<'a> {
    pub fn of(
        held: &'a [bool],
        probabilities: &'a Matrix,
        bounds: &'a Bounds,
        deadline: Instant,
    ) -> Self {
        let items: Vec<usize> = (0..held.len()).filter(|&item| !held[item]).collect();
        let positions = items.iter().copied().filter(|&at| at < bounds.weights.len()).collect();
        Self { items, positions, held, probabilities, bounds, deadline }
    }

    /// The optimal fractional ranking, or `Some(None)` if the bounds cannot be met.
    pub fn solve_if_feasible(&self, utilities: &Matrix) -> Option<Option<Matrix>> {
        let mut scaled = self.part(utilities)?;
        let least = scaled.iter().copied().fold(f64::INFINITY, f64::min);
        let range = Some(most(&scaled) - least).filter(|&range| range > 0.0).unwrap_or(1.0);
        let objective_scale =
            objective_scale(scaled.column(0).iter().map(|u| (u - least) / range).collect());
        scaled.mapv_inplace(|utility| (utility - least) / range * objective_scale);
        let (low_penalty, high_penalty) =
            (2.0 * objective_scale, f64::max(100.0 * objective_scale, 1e6));
        let program = self.program(scaled, low_penalty, None);
        let mut simplex = Simplex::new(&program);
        for price in [low_penalty, high_penalty] {
            simplex.set_price(price);
            let optimum = simplex.solve(self.deadline)?;
            let fractions = self.whole(&optimum);
            if is_feasible(&fractions, self.probabilities, self.bounds)? {
                // At the high penalty, HiGHS's errors are worth more than some moves.
                return (price == low_penalty && is_clear(&optimum, price))
                    .then_some(Some(fractions));
            }
        }
        Some(None)
    }

    /// The most utility less `price` × violation, giving up at most `allowed` of the `normalized_gains`.
    pub fn solve_penalized(
        &self,
        utilities: &Matrix,
        price: f64,
        normalized_gains: &Matrix,
        allowed: f64,
    ) -> Option<Matrix> {
        if allowed < 100.0 * FEASIBLE {
            return None; // HiGHS may overstep the floor by as much as there is to spend.
        }
        let (utilities, normalized_gains) = (self.part(utilities)?, self.part(normalized_gains)?);
        let (least, largest_cost) =
            (normalized_gains.diag().sum() - allowed, most(&utilities).max(price));
        let program = self.program(utilities, price, Some((normalized_gains, least)));
        let optimum = Simplex::new(&program).solve(self.deadline)?;
        is_clear(&optimum, largest_cost).then(|| self.whole(&optimum))
    }

    /// None if no position is free, or so many that HiGHS is the better choice.
    fn part(&self, matrix: &Matrix) -> Option<Matrix> {
        let shape = (self.items.len(), self.positions.len());
        let entry = |(item, position)| matrix[[self.items[item], self.positions[position]]];
        (1..=LONG).contains(&shape.1).then(|| Matrix::from_shape_fn(shape, entry))
    }

    fn whole(&self, optimum: &Optimum) -> Matrix {
        let mut fractions = Matrix::zeros((self.held.len(), self.bounds.weights.len()));
        (0..fractions.ncols()).filter(|&at| self.held[at]).for_each(|at| fractions[[at, at]] = 1.0);
        for &(item, position, part) in &optimum.assignments {
            fractions[[self.items[item], self.positions[position]]] = part;
        }
        fractions
    }

    fn program(&self, utilities: Matrix, price: f64, floor: Option<(Matrix, f64)>) -> Program {
        let chance = |item: usize, group: usize| self.probabilities[[self.items[item], group]];
        let taken = self
            .bounds
            .counts(|at, group| f64::from(self.held[at]) * self.probabilities[[at, group]]);
        let Bounds { upper, lower, weights } = self.bounds.around(&taken, &self.positions);

        // The second of two complementary groups is dropped: its ceiling is a floor for the first.
        let (mut low, mut kept) = (lower.map(|&l| if l > 0.0 { l } else { l - 1.0 }), vec![0]);
        let depths = running_sums(&weights);
        for group in 1..upper.ncols() {
            let (other, floor) = (group - 1, |at: usize| depths[at] - upper[[at, group]]);
            let mirrors = |item| (chance(item, other) + chance(item, group) - 1.0).abs() < 1e-8;
            let fits = |at| {
                lower[[at, other]] + lower[[at, group]] == 0.0 && floor(at) <= upper[[at, other]]
            };
            if kept.last() == Some(&other)
                && (0..self.items.len()).all(mirrors)
                && (0..depths.len()).all(fits)
            {
                (0..depths.len()).for_each(|at| low[[at, other]] = floor(at));
            } else {
                kept.push(group);
            }
        }

        // A ceiling is implied by one as low further down, and a floor by one as high further up.
        let mut counts = Vec::new();
        for position in 0..depths.len() {
            for (group, &own) in kept.iter().enumerate() {
                let band = Band { low: low[[position, own]], high: upper[[position, own]], price };
                if (position + 1..depths.len()).all(|later| band.high < upper[[later, own]])
                    || band.low > 0.0 && (0..position).all(|earlier| band.low > low[[earlier, own]])
                {
                    counts.push(Count { position, group, band });
                }
            }
        }
        let memberships =
            Matrix::from_shape_fn((self.items.len(), kept.len()), |(i, g)| chance(i, kept[g]));
        Program { utilities, memberships, weights, counts, floor }
    }
}

/// Whether a fractional ranking keeps to the bounds. None if that is too close to call.
pub fn is_feasible(fractions: &Matrix, probabilities: &Matrix, bounds: &Bounds) -> Option<bool> {
    let mut ranked = Matrix::zeros(bounds.upper.dim());
    for ((item, position), &part) in fractions.indexed_iter().filter(|(_, part)| **part > 0.0) {
        ranked.row_mut(position).scaled_add(part, &probabilities.row(item));
    }
    let violation = bounds.violation(&bounds.counts(|position, group| ranked[[position, group]]));
    (!(FEASIBLE / 10.0..FEASIBLE * 100.0).contains(&violation)).then_some(violation < FEASIBLE)
}

fn is_clear(optimum: &Optimum, largest_cost: f64) -> bool {
    optimum.margin > 10.0 * (1e-12 * largest_cost).clamp(1e-10, 1e-7)
}

fn objective_scale(worth: Vec<f64>) -> f64 {
    let rising = sorted(worth);
    let steps = rising.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > 0.0);
    let steps = sorted(steps.collect());
    steps.get(steps.len() / 2).map_or(1.0, |step| (1e-4 / step.clamp(1e-12, 1e-4)).min(1e6))
}

fn most(matrix: &Matrix) -> f64 {
    matrix.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}
