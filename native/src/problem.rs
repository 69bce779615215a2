//! One ranking problem, as both methods see it.

use std::time::Instant;

use numpy::ndarray::{Array2, ArrayView1, ArrayView2};

use crate::Matrix;
use crate::bounds::Bounds;
use crate::groups::Groups;
use crate::policy::Policy;
use crate::relevance::{discounts, gains};
use crate::supply::Supply;

/// The caller's arguments, unchecked.
pub struct Input<'a> {
    pub scores: ArrayView1<'a, f64>,
    pub probabilities: ArrayView2<'a, f64>,
    pub collection_shares: Option<ArrayView1<'a, f64>>,
    pub unknown: Option<ArrayView1<'a, bool>>,
    pub pinned: usize,
    pub prices: Option<Vec<f64>>,
    pub open_sides: Option<Array2<bool>>,
    pub seed: u64,
    pub deadline: Instant,
}

/// Items are numbered by falling score.
pub struct Problem<'a> {
    /// What the caller numbers each.
    pub items: Vec<usize>,
    pub gains: Vec<f64>,
    pub groups: Groups,
    pub unknown: Vec<bool>,
    pub bounds: Bounds,
    /// DCG's weight of each position.
    pub discounts: Vec<f64>,
    pub policy: &'a Policy,
    /// Each group's exposure, each group's first place, and unsure documents.
    pub prices: Option<Vec<f64>>,
    /// Two rows: the groups that have no ceiling, and those that have no floor.
    pub open_sides: Option<Array2<bool>>,
    pub seed: u64,
    pub deadline: Instant,
    pinned: usize,
}

impl<'a> Problem<'a> {
    pub fn new(input: Input, policy: &'a Policy) -> Option<Self> {
        let Input { scores, unknown, pinned, seed, deadline, .. } = input;
        let masked = unknown.is_none_or(|mask| mask.len() == scores.len());
        if scores.len() < 2 || !masked || !scores.iter().all(|score| score.is_finite()) {
            return None;
        }
        let mut items: Vec<usize> = (0..scores.len()).collect();
        items.sort_by(|&a, &b| (scores[b] + 0.0).total_cmp(&(scores[a] + 0.0))); // −0 ties with 0.
        let groups = Groups::resolve(&input, &items, policy)?;
        let positions = policy.top_n.min(items.len());
        Some(Self {
            gains: match policy.relevance.as_str() {
                "score" => gains(items.iter().map(|&item| scores[item]).collect()),
                _ => discounts(items.len()),
            },
            unknown: items.iter().map(|&item| unknown.is_some_and(|mask| mask[item])).collect(),
            bounds: Bounds::of(&groups.shares, positions, policy).one_sided(&input.open_sides),
            discounts: discounts(positions),
            pinned: pinned.max(policy.pinned).min(positions),
            prices: input.prices,
            open_sides: input.open_sides,
            items,
            groups,
            policy,
            seed,
            deadline,
        })
    }

    pub fn original(&self) -> Vec<usize> {
        (0..self.discounts.len()).collect()
    }

    /// The items that keep their places: the pinned ones, and those asked for.
    pub fn held(&self, unknown: bool, first: bool) -> Vec<bool> {
        let fixed = self.pinned.max(usize::from(first));
        self.unknown.iter().enumerate().map(|(at, &own)| at < fixed || unknown && own).collect()
    }

    /// What the prices pay for each item at each position, (m, n).
    pub fn price_rewards(&self, supply: &Supply) -> Matrix {
        let mut earned = Matrix::zeros((self.items.len(), self.discounts.len()));
        let Some(prices) = &self.prices else { return earned };
        let (exposure, rest) = prices.split_at(self.groups.shares.len());
        let (first, unsure) = rest.split_at(exposure.len());
        let attention: f64 = self.discounts.iter().sum();
        for (item, mut row) in earned.rows_mut().into_iter().enumerate() {
            let paid = |prices| dot(supply.probabilities.row(item), prices);
            let label_uncertainty = self.groups.label_uncertainty(item, self.policy.targets.len());
            let worth = paid(exposure)
                + unsure[0] * if self.unknown[item] { 0.0 } else { label_uncertainty };
            row.iter_mut().zip(&self.discounts).for_each(|(each, w)| *each = worth * w / attention);
            row[0] += paid(first);
        }
        earned
    }
}

/// Put items with equal probabilities back in score order.
pub fn restore_ties(top: &[usize], probabilities: &Matrix, held: &[bool]) -> Option<Vec<usize>> {
    let mut taken = held.to_vec();
    let first_alike = |&item: &usize| {
        if held[item] {
            return Some(item);
        }
        let own = probabilities.row(item);
        let alike = |other| own.iter().eq(probabilities.row(other));
        let first = (0..taken.len()).find(|&other| !taken[other] && alike(other))?;
        taken[first] = true;
        Some(first)
    };
    top.iter().map(first_alike).collect()
}

pub fn dot<'a>(left: impl IntoIterator<Item = &'a f64>, right: &[f64]) -> f64 {
    left.into_iter().zip(right).map(|(a, b)| a * b).sum()
}

/// Finds the best of some choices, and notices if another comes too close to tell them apart.
pub struct BestChoice<T> {
    best: Option<T>,
    first: f64,
    second: f64,
}

impl<T: PartialEq> BestChoice<T> {
    pub fn new() -> Self {
        Self { best: None, first: f64::NEG_INFINITY, second: f64::NEG_INFINITY }
    }

    pub fn enter(&mut self, choice: T, value: f64) {
        if value <= self.second || self.best.as_ref() == Some(&choice) {
        } else if value > self.first {
            (self.best, self.second, self.first) = (Some(choice), self.first, value);
        } else {
            self.second = value;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.best.is_none()
    }

    /// The best, if it leads by this fraction of its value and of `scale`.
    pub fn winner(self, lead: f64, scale: f64) -> Option<T> {
        self.best.filter(|_| self.first - self.second > lead * (self.first.abs() + scale))
    }
}
