//! Local search: from the original ranking, make the best replacement or swap while one pays.

use std::time::Instant;

use crate::Matrix;
use crate::problem::Contest;
use crate::risk::{Changes, Risk};

const MOVES_PER_POSITION: usize = 4;
const SPARE_MOVES: usize = 75;
const LEAST_GAIN: f64 = 1e-6;
const THRIFT: f64 = 0.1;
const LEAD: f64 = 1e-9;

/// Minimise risk − Σ `rewards`, while Σ `costs` rises by at most `allowed`.
pub struct Goal {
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

pub fn improve(goal: &Goal, deadline: Instant) -> Option<Vec<usize>> {
    let positions = goal.rewards.ncols();
    let mut state = State { top: (0..positions).collect(), gained: 0.0, spent: 0.0 };
    for _ in 0..(MOVES_PER_POSITION * positions).min(positions + SPARE_MOVES) {
        if Instant::now() > deadline {
            return None;
        }
        let mut after = state.moved(goal, 0.0, None)?;
        // Among coin flips, one sure member buys nothing until another balances it: try a pair.
        if after.is_none() {
            let Some(steadying) = goal.risk.steadying(&state.top, &goal.held) else { break };
            let Some(bold) = state.moved(goal, 0.0, Some(&steadying))? else { break };
            after = bold.moved(goal, state.gained - bold.gained, None)?;
        }
        let Some(after) = after else { break };
        state = after;
    }
    Some(state.top)
}

impl State {
    /// After the affordable move of most appeal for what it spends, or `Some(None)` if none has
    /// any. Appeal is gain, less a `debt` to repay, plus a `bonus` for replacements.
    fn moved(&self, goal: &Goal, debt: f64, bonus: Option<&Matrix>) -> Option<Option<Self>> {
        let Changes { replacing, swapping } = goal.risk.changes(&self.top);
        let (top, left) = (&self.top, goal.allowed - self.spent);
        let mut contest = Contest::new();
        for item in (0..goal.held.len()).filter(|&item| !goal.held[item]) {
            let from = top.iter().position(|&ranked| ranked == item);
            for place in (0..from.unwrap_or(top.len())).filter(|&place| !goal.held[place]) {
                let change = |values: &Matrix| {
                    let back = |at| values[[top[place], at]] - values[[item, at]];
                    values[[item, place]] - values[[top[place], place]] + from.map_or(0.0, back)
                };
                let risk = from.map_or(replacing[[item, place]], |from| swapping[[place, from]]);
                let extra = bonus.filter(|_| from.is_none()).map_or(0.0, |b| b[[item, place]]);
                let gain = change(&goal.rewards) - risk;
                let appeal = gain - debt + extra;
                if appeal > LEAST_GAIN && change(&goal.costs) <= left {
                    let spend = change(&goal.costs);
                    let outlay = spend.max(0.0) + (THRIFT * left.min(1.0) + 1e-12);
                    contest.enter(Move { item, place, gain, spend }, appeal / outlay);
                }
            }
        }
        if contest.is_empty() {
            return Some(None);
        }
        let Move { item, place, gain, spend } = contest.winner(LEAD, 0.0)?;
        let mut after: Vec<_> =
            top.iter().map(|&i| if i == item { top[place] } else { i }).collect();
        after[place] = item;
        Some(Some(Self { top: after, gained: self.gained + gain, spent: self.spent + spend }))
    }
}
