//! The paper's algorithm: relax the bounds, solve the LP, round dependently.

use crate::Matrix;
use crate::bounds::{Bounds, outer};
use crate::lp::{Subproblem, is_feasible};
use crate::problem::{BestChoice, Problem, restore_ties};
use crate::relevance::{Relevance, allowance, strictly_falling};
use crate::rounding::draw_rankings;
use crate::supply::Supply;

const RELAXED_BUDGET: f64 = 0.1;
const PENALTY: f64 = 2.0;
const RATE: f64 = 0.04;
const LEAD: f64 = 1e-13;

/// The top n, and whether the bounds could be met.
pub fn noise_resilient(problem: &Problem) -> Option<(Vec<usize>, bool)> {
    let probabilities = &problem.groups.probabilities;
    let bounds = problem.bounds.relaxed(probabilities, problem.policy)?;
    if problem.prices.is_none() {
        if bounds.violation_of(&problem.original(), probabilities) == 0.0 {
            return Some((problem.original(), true));
        }
        if let Some(top) = within_bounds(problem, &bounds)? {
            return Some((top, true));
        }
    }
    least_violation(problem, &bounds)
}

/// The paper's ranking, or `Some(None)` if there is none that the budget covers.
fn within_bounds(problem: &Problem, bounds: &Bounds) -> Option<Option<Vec<usize>>> {
    let (probabilities, held) = (&problem.groups.probabilities, problem.held(false, false));
    let utilities = outer(&strictly_falling(&problem.gains), &problem.discounts);
    let free = Subproblem::of(&held, probabilities, bounds, problem.deadline);
    let Some(fractions) = free.solve_if_feasible(&utilities)? else { return Some(None) };
    let mut draws = draw_rankings(&fractions, problem.seed, problem.policy.draws)?;
    if let Some(budget) = problem.policy.budget {
        let relevance = Relevance::of(&problem.gains, &problem.discounts);
        let gains = outer(&relevance.normalized_gains, &problem.discounts);
        let least = total(&gains, &problem.original()) - allowance(budget);
        let spare = gains.iter().zip(&fractions).map(|(g, part)| g * part).sum::<f64>() - least;
        draws.retain(|top| total(&gains, top) >= least);
        if spare.abs() < 1e-9 {
            return None;
        } else if draws.is_empty() || spare < 0.0 {
            return Some(None);
        }
    }
    let millionths =
        |top: &Vec<_>| (bounds.violation_of(top, probabilities) * 1e6).round_ties_even();
    let violations: Vec<f64> = draws.iter().map(millionths).collect();
    let least = violations.iter().copied().fold(f64::INFINITY, f64::min);
    let mut choices = BestChoice::new();
    for (top, _) in draws.iter().zip(violations).filter(|(_, violation)| *violation == least) {
        choices.enter(top, total(&utilities, top));
    }
    restore_ties(choices.winner(LEAD, 1.0)?, probabilities, &held).map(Some)
}

/// The same LP with soft bounds, and with a constraint that keeps it inside the budget.
fn least_violation(problem: &Problem, bounds: &Bounds) -> Option<(Vec<usize>, bool)> {
    let (policy, original, priced) = (problem.policy, problem.original(), problem.prices.is_some());
    let supply = Supply::of(&problem.groups, &problem.unknown, original.len());
    let probabilities = &supply.probabilities;
    let attainable = supply.attainable(&problem.bounds).relaxed(probabilities, policy)?;
    if !priced && attainable.violation_of(&original, probabilities) == 0.0 {
        return Some((original, false));
    }

    let relevance = Relevance::of(&problem.gains, &problem.discounts);
    let allowed = allowance(policy.budget.unwrap_or(RELAXED_BUDGET));
    let utilities = outer(&relevance.scaled_utilities, &problem.discounts)
        + problem.price_rewards(&supply) / RATE;
    let (held, price) = (problem.held(priced, false), PENALTY * relevance.span);
    let normalized_gains = outer(&relevance.normalized_gains, &problem.discounts);
    let free = Subproblem::of(&held, probabilities, &attainable, problem.deadline);
    let fractions = free.solve_penalized(&utilities, price, &normalized_gains, allowed + 1e-8)?;
    let mut draws = draw_rankings(&fractions, problem.seed, policy.draws)?;
    if draws.iter().any(|top| relevance.loss(top) > allowed) {
        draws
            .retain_mut(|top| repair_budget(top, &free.positions, held.len(), &relevance, allowed));
        draws.push(original);
    }
    let mut choices = BestChoice::new();
    for top in &draws {
        choices.enter(
            top,
            total(&utilities, top) - price * attainable.violation_of(top, probabilities),
        );
    }
    let top = choices.winner(10.0 * LEAD, price)?;
    match priced {
        true => Some((top.clone(), is_feasible(&fractions, probabilities, bounds)?)),
        false => Some((restore_ties(top, probabilities, &held)?, false)),
    }
}

/// Move a ranking's promoted items down, a place at a time. False if it stays over the budget.
fn repair_budget(
    top: &mut [usize],
    free: &[usize],
    items: usize,
    relevance: &Relevance,
    allowed: f64,
) -> bool {
    let mut queue: Vec<usize> = free.iter().map(|&position| top[position]).collect();
    queue.extend(free.iter().filter(|item| !top.contains(item)));
    queue.resize(2 * free.len(), items);
    for turn in 0..queue.len() {
        if relevance.loss(top) <= allowed {
            break;
        }
        queue[turn % 2..].chunks_exact_mut(2).for_each(<[usize]>::sort_unstable);
        free.iter().zip(&queue).for_each(|(&position, &item)| top[position] = item);
    }
    relevance.loss(top) <= allowed
}

fn total(values: &Matrix, top: &[usize]) -> f64 {
    top.iter().enumerate().map(|(position, &item)| values[[item, position]]).sum()
}
