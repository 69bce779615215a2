//! How far a ranking's true group counts are likely to lie outside their bands.
//!
//! A count's distribution is held as its generating function at half of the N-th roots of unity.

use std::f64::consts::TAU;
use std::ops::Range;

use numpy::Complex64;

use crate::Matrix;
use crate::bounds::Bounds;
use crate::relevance::discounts;

/// Past this many counts Python works in single precision, which cannot be followed exactly.
const LARGE: usize = 50_000;
const COIN_FLIP: f64 = 0.4 * 0.6;
const SEVERAL: usize = 3;

/// One group, or the first of two that are complementary.
struct GroupTerm {
    /// Each item's probability.
    memberships: Vec<f64>,
    /// What one item outside the band costs, at each depth.
    weights: Vec<f64>,
    /// The cost of one more member, transformed: by depth, and then by root.
    marginal_costs: Vec<Complex64>,
}

pub struct Risk {
    terms: Vec<GroupTerm>,
    /// ω − 1.
    roots_less_one: Vec<Complex64>,
}

/// What moves do to the risk.
pub struct Changes {
    /// For an item from outside at a position, (m, n).
    pub replacing: Matrix,
    /// For the items at positions i < j, (n, n).
    pub swapping: Matrix,
}

impl Risk {
    pub fn of(probabilities: &Matrix, blocks: &[Range<usize>], band: &Bounds) -> Option<Self> {
        let positions = band.weights.len();
        let size = (positions + 1) | 1;
        let roots: Vec<_> =
            (0..size).map(|at| Complex64::cis(TAU * at as f64 / size as f64)).collect();
        let weights = discounts(positions);
        let total: f64 = weights.iter().enumerate().map(|(at, w)| w * (at + 1) as f64).sum();
        let weights: Vec<f64> = weights.iter().map(|w| w / (total * blocks.len() as f64)).collect();
        let kept: Vec<_> = blocks.iter().flat_map(|block| kept_of(probabilities, block)).collect();
        if positions * kept.len() * (size + 1) > LARGE {
            return None;
        }

        let outside = |at: [usize; 2], members: f64| {
            (band.lower[at] - members).max(0.0) + (members - band.upper[at]).max(0.0)
        };
        let term = |(group, mirrored): (usize, bool)| {
            let mut marginal_costs = Vec::new();
            for (depth, weight) in weights.iter().enumerate() {
                let cost = |members: usize| {
                    let others = (depth + 1) as f64 - members as f64;
                    let theirs = if mirrored { outside([depth, group + 1], others) } else { 0.0 };
                    outside([depth, group], members as f64) + theirs
                };
                let steps: Vec<f64> = (0..size).map(|c| (cost(c + 1) - cost(c)) * weight).collect();
                marginal_costs.extend((0..=size / 2).map(|root| transformed(&steps, root, &roots)));
            }
            let weights = weights.iter().map(|w| w * (1.0 + f64::from(mirrored))).collect();
            GroupTerm { memberships: probabilities.column(group).to_vec(), weights, marginal_costs }
        };
        let roots_less_one = roots[..=size / 2].iter().map(|root| root - 1.0).collect();
        Some(Self { terms: kept.into_iter().map(term).collect(), roots_less_one })
    }

    pub fn changes(&self, top: &[usize]) -> Changes {
        let (positions, roots) = (top.len(), self.roots_less_one.len());
        let items = self.terms[0].memberships.len();
        let mut replacing = vec![0.0; items * positions];
        let mut swapping = Matrix::zeros((positions, positions));
        for GroupTerm { memberships, marginal_costs, .. } in &self.terms {
            let ranked: Vec<f64> = top.iter().map(|&item| memberships[item]).collect();
            let factors = ranked
                .iter()
                .flat_map(|p| self.roots_less_one.iter().map(move |turn| turn * p + 1.0));
            let factors: Vec<Complex64> = factors.collect();
            let mut below = factors.clone();
            (roots..below.len()).for_each(|at| below[at] = below[at - roots] * factors[at]);
            below.iter_mut().zip(marginal_costs).for_each(|(each, rise)| *each *= rise);
            (roots..below.len())
                .rev()
                .for_each(|at| below[at - roots] = below[at - roots] + below[at]);

            let mut own = Vec::with_capacity(positions);
            for (i, coin) in factors.chunks(roots).enumerate() {
                let without: Vec<Complex64> = coin.iter().map(Complex64::inv).collect();
                let slope = |j: usize| -> f64 {
                    let terms = without.iter().zip(&below[j * roots..]);
                    terms.map(|(a, b)| a.re * b.re - a.im * b.im).sum()
                };
                own.push(slope(i));
                for j in (i + 1..positions).filter(|&j| ranked[j] != ranked[i]) {
                    swapping[[i, j]] += (own[i] - slope(j)) * (ranked[j] - ranked[i]);
                }
            }
            for (row, membership) in replacing.chunks_mut(positions).zip(memberships) {
                let places = row.iter_mut().zip(&own).zip(&ranked);
                places.for_each(|((change, slope), there)| *change += slope * (membership - there));
            }
        }
        let replacing = Matrix::from_shape_vec((items, positions), replacing).expect("it fits");
        Changes { replacing, swapping }
    }

    /// Roughly what the fall in variance from replacing a coin flip is worth, (m, n).
    /// None unless the ranking has several coin flips that may move.
    pub fn variance_gains(&self, top: &[usize], held: &[bool]) -> Option<Matrix> {
        let variance =
            |term: &GroupTerm, item: usize| term.memberships[item] * (1.0 - term.memberships[item]);
        let is_flip =
            |item: usize| !held[item] && self.terms.iter().any(|t| variance(t, item) >= COIN_FLIP);
        let flips: Vec<usize> = (0..top.len()).filter(|&at| is_flip(top[at])).collect();
        if flips.len() < SEVERAL {
            return None;
        }
        let mut worth = Matrix::zeros((held.len(), top.len()));
        for term in &self.terms {
            let mut sum = 0.0;
            let slope = |(&item, weight): (&usize, &f64)| {
                sum += variance(term, item);
                weight / (TAU * (sum + 0.25)).sqrt()
            };
            let slopes: Vec<f64> = top.iter().zip(&term.weights).map(slope).collect();
            for &at in &flips {
                let (below, own) = (slopes[at..].iter().sum::<f64>(), variance(term, top[at]));
                (0..held.len())
                    .for_each(|item| worth[[item, at]] += below * (own - variance(term, item)));
            }
        }
        Some(worth)
    }
}

/// The block's groups that need a tally, and whether each stands for the next one too.
fn kept_of(probabilities: &Matrix, block: &Range<usize>) -> Vec<(usize, bool)> {
    let mut rows = probabilities.rows().into_iter();
    if block.len() == 2 && rows.all(|p| (p[block.start] + p[block.start + 1] - 1.0).abs() < 1e-6) {
        return vec![(block.start, true)];
    }
    block.clone().map(|group| (group, false)).collect()
}

/// One term of the Fourier series, doubled where it stands for its conjugate too.
fn transformed(values: &[f64], root: usize, roots: &[Complex64]) -> Complex64 {
    let (mut sum, mut at) = (Complex64::ZERO, 0);
    for value in values {
        sum += roots[at].conj() * value;
        at = if at + root < roots.len() { at + root } else { at + root - roots.len() };
    }
    sum * (if root == 0 { 1.0 } else { 2.0 } / roots.len() as f64)
}
