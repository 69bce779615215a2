//! What a window can give each group.

use crate::Matrix;
use crate::bounds::{Bounds, EPSILON, outer, running_sums};
use crate::groups::Groups;
use crate::relevance::sorted;

const NEGLIGIBLE: f64 = 0.02;
const PLAUSIBLE: f64 = 0.2;

pub struct Supply<'a> {
    /// P, with each group's negligible probabilities replaced by their mean, (m, p).
    pub probabilities: Matrix,
    /// The most members that any k candidates hold, (n, p).
    members: Matrix,
    groups: &'a Groups,
}

impl<'a> Supply<'a> {
    pub fn of(groups: &'a Groups, unknown: &[bool], positions: usize) -> Self {
        let mut members = Matrix::zeros((positions, groups.shares.len()));
        let (mut limits, mut means) = (Vec::new(), Vec::new());
        for (group, chances) in groups.probabilities.columns().into_iter().enumerate() {
            let known = || chances.iter().zip(unknown).filter(|each| !each.1).map(|each| *each.0);
            let mut candidates = sorted(known().filter(|&chance| chance >= PLAUSIBLE).collect());
            let mut best = 0.0;
            for held in members.column_mut(group) {
                best += candidates.pop().unwrap_or(0.0);
                *held = (best + 0.5).floor();
            }
            let short = best == 0.0 || best + 0.5 < positions as f64 * groups.shares[group];
            let limit = if short { PLAUSIBLE } else { NEGLIGIBLE };
            let negligible = || known().filter(|&chance| chance < limit);
            means.push(negligible().sum::<f64>() / negligible().count().max(1) as f64);
            limits.push(limit);
        }
        Self {
            probabilities: average_negligible(groups, unknown, &limits, &means),
            members,
            groups,
        }
    }

    /// The bounds, once the places that a group cannot fill have gone to the others.
    pub fn attainable(&self, bounds: &Bounds) -> Bounds {
        let (depths, shares) = (running_sums(&bounds.weights), &self.groups.shares);
        let most =
            self.members.map(|&held| if held > 0.0 { depths[held as usize - 1] } else { 0.0 });
        let mut due = outer(&depths, shares);
        for block in &self.groups.blocks {
            let short = |depth| block.clone().any(|g| most[[depth, g]] < due[[depth, g]] - EPSILON);
            if (0..depths.len()).any(short) {
                for (depth, &places) in depths.iter().enumerate() {
                    let most: Vec<f64> = block.clone().map(|group| most[[depth, group]]).collect();
                    let parts = redistribute(places, &shares[block.clone()], &most);
                    block.clone().zip(parts).for_each(|(group, part)| due[[depth, group]] = part);
                }
            }
        }
        let mut attainable = bounds.clone();
        attainable.upper.zip_mut_with(&due, |upper, due| *upper = upper.max((due - 1e-4).ceil()));
        attainable
            .lower
            .zip_mut_with(&most, |lower, most| *lower = lower.min((most + EPSILON).floor()));
        attainable
    }
}

/// A known chance below its group's limit becomes that group's mean. The row's total stays.
fn average_negligible(groups: &Groups, unknown: &[bool], limits: &[f64], means: &[f64]) -> Matrix {
    let mut averaged = groups.probabilities.clone();
    for (mut row, unknown) in averaged.rows_mut().into_iter().zip(unknown) {
        let is_negligible = |chance: f64, group: usize| !unknown && chance < limits[group];
        for block in &groups.blocks {
            let (mut spare, mut rest) = (0.0, 0.0);
            for group in block.clone() {
                match row[group] {
                    chance if is_negligible(chance, group) => spare += chance - means[group],
                    chance => rest += chance,
                }
            }
            for group in block.clone() {
                let stretched = row[group] * (1.0 + spare / f64::max(rest, NEGLIGIBLE));
                let chance =
                    if is_negligible(row[group], group) { means[group] } else { stretched };
                row[group] = ((chance * 1e9).round_ties_even() / 1e9).clamp(0.0, 1.0);
            }
        }
    }
    averaged
}

/// Share places by `shares`, giving no group more than its `most`.
fn redistribute(places: f64, shares: &[f64], most: &[f64]) -> Vec<f64> {
    let (mut full, groups) = (vec![false; most.len()], 0..most.len());
    loop {
        let left = places - groups.clone().filter(|&g| full[g]).map(|g| most[g]).sum::<f64>();
        let open: f64 = groups.clone().filter(|&g| !full[g]).map(|g| shares[g] + EPSILON).sum();
        let due = |g: usize| if full[g] { most[g] } else { left / open * (shares[g] + EPSILON) };
        let filled: Vec<bool> =
            groups.clone().map(|g| full[g] || due(g) > most[g] + EPSILON).collect();
        if filled == full || !filled.contains(&false) {
            return groups.map(due).collect();
        }
        full = filled;
    }
}
