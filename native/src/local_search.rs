//! Local search: from the original ranking, make the best replacement or swap while one pays.

use std::time::Instant;

use crate::problem::BestChoice;
use crate::risk::{Changes, Risk};
use crate::{Matrix, row};

const MOVES_PER_POSITION: usize = 4;
const SPARE_MOVES: usize = 75;
const LEAST_GAIN: f64 = 1e-6;
const COST_OFFSET: f64 = 0.1;
const LEAD: f64 = 1e-9;
/// With more pairs of an item and a position, numpy's matrix products are as fast.
const MOST_PAIRS: usize = 50_000;

/// Minimise risk − Σ `rewards`, while Σ `costs` rises by at most `allowed`.
pub struct Objective {
    pub risk: Risk,
    /// (m, n).
    pub rewards: Matrix,
    pub costs: Matrix,
    pub allowed: f64,
    pub held: Vec<bool>,
}

struct State {
    top: Vec<usize>,
    gained: f64,
    spent: f64,
}

#[derive(PartialEq)]
struct Move {
    item: usize,
    place: usize,
    gain: f64,
    spend: f64,
}

pub fn local_search(objective: &Objective, deadline: Instant) -> Option<Vec<usize>> {
    if objective.rewards.len() > MOST_PAIRS {
        return None;
    }
    let positions = objective.rewards.ncols();
    let mut state = State { top: (0..positions).collect(), gained: 0.0, spent: 0.0 };
    for _ in 0..(MOVES_PER_POSITION * positions).min(positions + SPARE_MOVES) {
        if Instant::now() > deadline {
            return None;
        }
        let mut after = state.moved(objective, 0.0, None)?;
        // Among coin flips, one sure member buys nothing until another balances it: try a pair.
        if after.is_none() {
            let Some(variance_gains) = objective.risk.variance_gains(&state.top, &objective.held)
            else {
                break;
            };
            let Some(first_move) = state.moved(objective, 0.0, Some(&variance_gains))? else {
                break;
            };
            after = first_move.moved(objective, state.gained - first_move.gained, None)?;
        }
        let Some(after) = after else { break };
        state = after;
    }
    Some(state.top)
}

impl State {
    /// After the affordable move of the best benefit for its cost, or `Some(None)` if none has
    /// any. Benefit is gain, less a `debt` to repay, plus a `bonus` for replacements.
    fn moved(
        &self,
        objective: &Objective,
        debt: f64,
        bonus: Option<&Matrix>,
    ) -> Option<Option<Self>> {
        let Changes { replacing, swapping } = objective.risk.changes(&self.top);
        let (top, left) = (&self.top, objective.allowed - self.spent);
        let mut choices = BestChoice::new();
        let mut offer = |item, place: usize, gain: f64, spend: f64, extra: f64| {
            if gain - debt + extra > LEAST_GAIN && spend <= left && !objective.held[place] {
                let cost = spend.max(0.0) + (COST_OFFSET * left.min(1.0) + 1e-12);
                choices.enter(Move { item, place, gain, spend }, (gain - debt + extra) / cost);
            }
        };
        let change = |values: &Matrix, item: usize, place: usize| {
            values[[item, place]] - values[[top[place], place]]
        };
        let mut outside: Vec<bool> = objective.held.iter().map(|held| !held).collect();
        for (from, &item) in top.iter().enumerate().filter(|&(from, _)| !objective.held[from]) {
            outside[item] = false;
            for place in 0..from {
                let both = |values| change(values, item, place) + change(values, top[place], from);
                offer(
                    item,
                    place,
                    both(&objective.rewards) - swapping[[place, from]],
                    both(&objective.costs),
                    0.0,
                );
            }
        }
        let earned: Vec<f64> =
            top.iter().enumerate().map(|(at, &item)| objective.rewards[[item, at]]).collect();
        for item in (0..outside.len()).filter(|&item| outside[item]) {
            let places =
                row(&objective.rewards, item).iter().zip(&earned).zip(row(&replacing, item));
            for (place, ((reward, earned), risk)) in places.enumerate() {
                let (gain, extra) =
                    (reward - earned - risk, bonus.map_or(0.0, |b| b[[item, place]]));
                if gain + extra > debt {
                    offer(item, place, gain, change(&objective.costs, item, place), extra);
                }
            }
        }
        if choices.is_empty() {
            return Some(None);
        }
        let Move { item, place, gain, spend } = choices.winner(LEAD, 0.0)?;
        let mut after: Vec<_> =
            top.iter().map(|&i| if i == item { top[place] } else { i }).collect();
        after[place] = item;
        Some(Some(Self { top: after, gained: self.gained + gain, spent: self.spent + spend }))
    }
}
