//! Dependent rounding: `_decomposition.py` and `_rounding.py`, coin for coin.

use crate::Matrix;
use crate::random::Coins;

const EPSILON: f64 = 1e-6;
const NONE: usize = usize::MAX;

/// A position's items, and how much of each is left there.
type Place = Vec<(usize, f64)>;

/// Rankings, one after another, and the weight that each of them has.
struct Term {
    rankings: Vec<usize>,
    weight: f64,
}

/// The different rankings that come of rounding `draws` times.
pub fn draw_rankings(fractions: &Matrix, seed: u64, draws: usize) -> Option<Vec<Vec<usize>>> {
    let ((items, positions), mut terms) = (fractions.dim(), decompose(fractions)?);
    let (mut factors, mut tosses) = (Coins::new(seed), vec![0.0; positions]);
    let mut place_of = vec![NONE; items];
    terms.iter_mut().for_each(|term| term.rankings = term.rankings.repeat(draws));
    while terms.len() > 1 {
        let half = terms.len() / 2;
        let rights: Vec<Term> = terms.drain(half..2 * half).collect();
        for (left, right) in terms.iter_mut().zip(rights) {
            let chance = left.weight / (left.weight + right.weight);
            let pairs = left.rankings.chunks_mut(positions).zip(right.rankings.chunks(positions));
            for (left, right) in pairs {
                tosses.fill_with(|| factors.toss());
                merge(left, right, |place| tosses[place] >= chance, &mut place_of);
            }
            left.weight += right.weight;
        }
    }
    let mut drawn: Vec<&[usize]> = terms[0].rankings.chunks(positions).collect();
    drawn.sort_unstable();
    drawn.dedup();
    Some(drawn.into_iter().map(Vec::from).collect())
}

/// Write a fractional ranking, (m, n), as a mixture of rankings.
/// None if some part is so near to dust that Python's might be on the other side of it.
fn decompose(fractions: &Matrix) -> Option<Vec<Term>> {
    let is_doubtful = |part: &f64| (EPSILON / 10.0..EPSILON * 10.0).contains(part);
    let (items, positions) = fractions.dim();
    let mut left = pad_to_square(fractions);
    let (mut item_at, mut position_of) = (vec![NONE; left.len()], vec![NONE; items]);
    let mut vacant: Vec<usize> = (0..left.len()).collect();
    let (mut terms, mut doubtful) = (Vec::new(), fractions.iter().any(is_doubtful));
    while vacant.drain(..).all(|at| augment(at, &left, &mut item_at, &mut position_of)) {
        let matched = left.iter().zip(&item_at).flat_map(|(place, &item)| {
            place.iter().filter(move |entry| entry.0 == item).map(|entry| entry.1)
        });
        let weight = matched.fold(f64::INFINITY, f64::min);
        terms.push(Term { rankings: item_at[..positions].to_vec(), weight });
        for (position, place) in left.iter_mut().enumerate() {
            let item = item_at[position];
            place.retain_mut(|(each, part)| {
                *part -= if *each == item { weight } else { 0.0 };
                doubtful |= is_doubtful(part);
                let spent = *each == item && *part <= EPSILON;
                if spent {
                    (item_at[position], position_of[item]) = (NONE, NONE);
                    vacant.push(position);
                }
                !spent
            });
        }
    }
    (!doubtful).then_some(terms)
}

/// Extra positions hold the unranked part of every item.
fn pad_to_square(fractions: &Matrix) -> Vec<Place> {
    let used = fractions.rows().into_iter().enumerate().filter(|(_, row)| row.sum() > EPSILON);
    let used: Vec<_> = used.collect();
    let mut places = vec![Place::new(); used.len()];
    let (mut extra, mut room) = (fractions.ncols(), 1.0);
    for (item, row) in used {
        for (position, &part) in row.iter().enumerate().filter(|(_, part)| **part > EPSILON) {
            places[position].push((item, part));
        }
        let mut idle = 1.0 - row.sum();
        while idle > EPSILON && extra < places.len() {
            let part = idle.min(room);
            places[extra].push((item, part));
            (idle, room) = (idle - part, room - part);
            if room <= EPSILON {
                (extra, room) = (extra + 1, 1.0);
            }
        }
    }
    places
}

/// Match a vacant position along the shortest augmenting path, if there is one.
fn augment(start: usize, left: &[Place], item_at: &mut [usize], position_of: &mut [usize]) -> bool {
    let mut reached_from = vec![NONE; position_of.len()];
    let mut queue = std::collections::VecDeque::from([start]);
    while let Some(position) = queue.pop_front() {
        for &(mut item, _) in &left[position] {
            if reached_from[item] != NONE {
                continue;
            }
            reached_from[item] = position;
            if position_of[item] != NONE {
                queue.push_back(position_of[item]);
                continue;
            }
            while item != NONE {
                position_of[item] = reached_from[item];
                std::mem::swap(&mut item_at[reached_from[item]], &mut item);
            }
            return true;
        }
    }
    false
}

/// Each alternating path is settled by the coin at its end, and each cycle by its first.
fn merge(left: &mut [usize], right: &[usize], turns: impl Fn(usize) -> bool, at: &mut [usize]) {
    left.iter().enumerate().for_each(|(place, &item)| at[item] = place);
    let name = |start: usize| {
        let (mut place, mut least) = (start, start);
        loop {
            match at[right[place]] {
                NONE => return place,
                next if next == start => return least,
                next => (place, least) = (next, least.min(next)),
            }
        }
    };
    let turned: Vec<usize> = (0..left.len())
        .filter(|&place| left[place] != right[place] && turns(name(place)))
        .collect();
    left.iter().for_each(|&item| at[item] = NONE);
    turned.into_iter().for_each(|place| left[place] = right[place]);
}
