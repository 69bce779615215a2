//! The risk-aware method: the least risk that a budget of relevance can buy.

use crate::Matrix;
use crate::bounds::{Bounds, EPSILON, outer, running_sums};
use crate::local_search::{Objective, local_search};
use crate::problem::{Problem, dot};
use crate::relevance::{Relevance, allowance};
use crate::risk::Risk;
use crate::supply::Supply;

const RATE: f64 = 0.2;

/// The top n, and whether it meets the bounds.
pub fn risk_aware(problem: &Problem) -> Option<(Vec<usize>, bool)> {
    let (policy, discounts) = (problem.policy, &problem.discounts);
    let priced = problem.prices.is_some();
    if !priced && surely_fair(problem)? {
        return Some((problem.original(), true));
    }

    let supply = Supply::of(&problem.groups, &problem.unknown, discounts.len());
    let relevance = Relevance::of(&problem.gains, discounts);
    let risk = Risk::of(&supply.probabilities, &problem.groups.blocks, &band(problem, &supply))?;
    let rate = RATE * 0.05 / policy.max_relevance_loss.max(0.05) / discounts.iter().sum::<f64>();
    let extra =
        if priced { problem.price_rewards(&supply) } else { incumbency_bonus(problem, &supply) };
    let objective = Objective {
        risk,
        rewards: outer(&relevance.scaled_utilities, discounts) * rate + extra,
        costs: -outer(&relevance.normalized_gains, discounts),
        allowed: allowance(policy.max_relevance_loss),
        held: problem.held(true, !priced),
    };
    let top = local_search(&objective, problem.deadline)?;
    let counts = problem.bounds.counts_of(&top, &problem.groups.probabilities);
    let nearly_met = problem.bounds.outside(&counts).all(|outside| outside <= 0.5);
    Some((top, nearly_met))
}

fn band(problem: &Problem, supply: &Supply) -> Bounds {
    let weights = vec![1.0; problem.discounts.len()];
    let due = outer(&running_sums(&weights), &problem.groups.shares);
    let (upper, lower) =
        (due.map(|due| (due - EPSILON).ceil()), due.map(|due| (due + EPSILON).floor()));
    supply.attainable(&Bounds { upper, lower, weights }.one_sided(&problem.open_sides))
}

/// What it is worth to leave the members of very small groups where the engine put them, (m, n).
fn incumbency_bonus(problem: &Problem, supply: &Supply) -> Matrix {
    let positions = problem.discounts.len();
    let owed = |&share: &f64| if share * (positions as f64) < 1.0 - EPSILON { share } else { 0.0 };
    let owed: Vec<f64> = problem.groups.shares.iter().map(owed).collect();
    let depths = problem.discounts.iter().enumerate().map(|(at, weight)| weight * (at + 1) as f64);
    let from_last = running_sums(&depths.rev().collect::<Vec<_>>());
    let total = from_last[positions - 1] * problem.groups.blocks.len() as f64;
    let mut bonus = Matrix::zeros((problem.items.len(), positions));
    for item in 0..positions {
        let own = dot(supply.probabilities.row(item), &owed) / total;
        (0..positions)
            .for_each(|at| bonus[[item, at]] = from_last[positions - 1 - at.max(item)] * own);
    }
    bonus
}

/// Whether the bounds hold, and would to the nearest item at one standard deviation.
fn surely_fair(problem: &Problem) -> Option<bool> {
    let (bounds, chances) = (&problem.bounds, &problem.groups.probabilities);
    let counts = bounds.counts_of(&problem.original(), chances);
    if bounds.relaxed(chances, problem.policy)?.violation(&counts) > 0.0 {
        return Some(false);
    }
    let variance =
        |at, group| chances[[at, group]] * (1.0 - chances[[at, group]]) * bounds.weights[at];
    let deviations = bounds.counts(variance).map(|variance| variance.sqrt() - 0.5);
    let depths = running_sums(&bounds.weights);
    let holds = |(at, deviation): ((usize, usize), &f64)| {
        let [high, low] =
            [deviation, &-deviation].map(|by| (counts[at] + by).clamp(0.0, depths[at.0]));
        high <= bounds.upper[at] && low >= bounds.lower[at]
    };
    Some(
        deviations.indexed_iter().all(holds)
            || deviations.iter().all(|&deviation| deviation <= 0.0),
    )
}
