//! From falling scores of any kind to relevance.

use crate::bounds::running_sums;

const BOOST: f64 = 100.0;
const SMALL_BOOST: f64 = 2.5;
const USUAL_STEPS: f64 = 10.0;
const TIER: f64 = 1e4;

pub fn discounts(positions: usize) -> Vec<f64> {
    (2..positions + 2).map(|rank| 1.0 / (rank as f64).log2()).collect()
}

pub fn gains(scores: Vec<f64>) -> Vec<f64> {
    let (most, least) = (scores[0], scores[scores.len() - 1]);
    if most == least {
        return discounts(scores.len());
    }
    let scale = most.abs().max(least.abs());
    let shifted = |score: f64| score / scale - (least / scale).min(0.0);
    scores.into_iter().map(|score| shifted(score) / shifted(most)).collect()
}

/// Stretch gains over [0, 1], in steps that a solver can tell apart.
pub fn strictly_falling(falling: &[f64]) -> Vec<f64> {
    let mut steps = compress_tiers(falling.windows(2).map(|pair| pair[0] - pair[1]).collect());
    let mut start = 0;
    while start < steps.len() {
        let end = start + steps[start..].iter().take_while(|&&step| step == 0.0).count();
        let before = if start == 0 { 1.0 } else { steps[start - 1] };
        let beside = before.min(*steps.get(end).unwrap_or(&1.0));
        steps[start..end].fill(beside / (end - start) as f64 / 100.0);
        start = end + 1;
    }
    let heights = sum_from_bottom(&steps);
    let top = if heights[0] == 0.0 { 1.0 } else { heights[0] };
    heights.into_iter().map(|height| height / top).collect()
}

/// Relevance for the methods that trade it against fairness.
pub struct Relevance<'a> {
    pub normalized_gains: Vec<f64>,
    pub scaled_utilities: Vec<f64>,
    pub span: f64,
    discounts: &'a [f64],
}

impl<'a> Relevance<'a> {
    pub fn of(falling: &[f64], discounts: &'a [f64]) -> Self {
        let boosts = boosts(falling, discounts.len());
        let is_boost = |at: usize| boosts.contains(&at);
        let (mut steps, mut original) = (Vec::new(), 0.0);
        for at in 0..falling.len() - 1 {
            if at == 0 || is_boost(at - 1) {
                original = discounts.iter().zip(falling).map(|(w, g)| w * g.min(falling[at])).sum();
            }
            steps.push((falling[at] - falling[at + 1]) / original);
        }
        let normalized_gains = sum_from_bottom(&steps);
        (0..steps.len()).filter(|&at| is_boost(at)).for_each(|at| steps[at] = 0.0);
        let plain = sum_from_bottom(&steps);
        let above = plain.iter().take_while(|&&height| height > 0.0).count();
        let spread = if above > 0 { plain[(discounts.len() / 2).min(above - 1)] } else { 1.0 };
        let spread = spread.max(1e-100);
        let span = if plain[0] > 0.0 { (plain[0] / spread).min(TIER) } else { 1.0 };
        for (at, step) in steps.iter_mut().enumerate() {
            *step = if is_boost(at) { BOOST * span } else { (*step / spread).min(TIER) };
            *step += 1e-3 / falling.len() as f64;
        }
        Self { normalized_gains, scaled_utilities: sum_from_bottom(&steps), span, discounts }
    }

    /// The fraction of DCG that a ranking gives up.
    pub fn loss(&self, top: &[usize]) -> f64 {
        let places = top.iter().zip(&self.normalized_gains).zip(self.discounts);
        places.map(|((&item, own), weight)| (own - self.normalized_gains[item]) * weight).sum()
    }
}

pub fn allowance(budget: f64) -> f64 {
    if budget < 1.0 { budget + 1e-14 } else { 1e3 }
}

/// The places in the top n that are the last of a run of boosted hits.
fn boosts(falling: &[f64], positions: usize) -> Vec<usize> {
    let median = || {
        sorted(falling.windows(2).map(|pair| pair[0] - pair[1]).collect())[(falling.len() - 2) / 2]
    };
    let is_boost = |&at: &usize| {
        let (above, below) = (falling[at], falling[at + 1]);
        above > SMALL_BOOST * below
            && below > 1e-100
            && (above > BOOST * below || above - below > USUAL_STEPS * median())
    };
    (0..positions - 1).filter(is_boost).collect()
}

fn sum_from_bottom(steps: &[f64]) -> Vec<f64> {
    let mut heights = vec![0.0; steps.len() + 1];
    (0..steps.len()).rev().for_each(|at| heights[at] = heights[at + 1] + steps[at]);
    heights
}

/// Shrink the distance between tiers of steps to `TIER`.
fn compress_tiers(steps: Vec<f64>) -> Vec<f64> {
    let (rising, mut compressed) = (sorted(steps.clone()), steps.clone());
    let below = running_sums(&rising);
    for at in (0..steps.len() - 1).rev() {
        if rising[at + 1] > TIER * below[at] && below[at] > 0.0 {
            let (lower, higher): (Vec<_>, Vec<_>) =
                (0..steps.len()).partition(|&step| steps[step] <= rising[at]);
            let least =
                higher.into_iter().map(|step| compressed[step]).fold(f64::INFINITY, f64::min);
            lower
                .into_iter()
                .for_each(|step| compressed[step] = steps[step] / below[at] * (least / TIER));
        }
    }
    compressed
}

pub fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_unstable_by(f64::total_cmp);
    values
}
