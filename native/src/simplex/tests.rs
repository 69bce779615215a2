//! The simplex against brute force, and against optima worked out by hand.

use std::time::{Duration, Instant};

use numpy::ndarray::array;

use super::inverse::Inverse;
use super::{Band, Count, Optimum, Program, Simplex};
use crate::Matrix;

fn solve(program: &Program) -> Optimum {
    Simplex::new(program).solve(Instant::now() + Duration::from_secs(60)).expect("an optimum")
}

fn total(values: &Matrix, optimum: &Optimum) -> f64 {
    optimum.assignments.iter().map(|&(item, position, part)| values[[item, position]] * part).sum()
}

/// One position, a good item that is in the group, and a worse one that is not.
fn two_items(high: f64, price: f64, floor: Option<(Matrix, f64)>) -> Program {
    Program {
        utilities: array![[1.0], [0.4]],
        memberships: array![[1.0], [0.0]],
        weights: vec![1.0],
        counts: vec![Count { position: 0, group: 0, band: Band { low: -1.0, high, price } }],
        floor,
    }
}

fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-9, "{found} is not {expected}");
}

#[test]
fn a_fractional_bound_splits_a_position() {
    let program = two_items(0.25, 2.0, None);
    assert_close(total(&program.utilities, &solve(&program)), 0.25 + 0.75 * 0.4);
}

#[test]
fn a_bound_is_broken_when_that_is_worth_its_price_and_kept_once_the_price_rises() {
    let program = two_items(0.25, 0.5, None);
    let mut simplex = Simplex::new(&program);
    let deadline = Instant::now() + Duration::from_secs(60);
    assert_close(total(&program.utilities, &simplex.solve(deadline).unwrap()), 1.0);
    simplex.set_price(2.0);
    assert_close(total(&program.utilities, &simplex.solve(deadline).unwrap()), 0.55);
}

#[test]
fn the_floor_holds_whatever_a_bound_costs() {
    let program = two_items(0.0, 100.0, Some((array![[1.0], [0.4]], 0.85)));
    assert_close(total(&program.utilities, &solve(&program)), 0.85);
}

#[test]
fn the_margin_is_what_the_next_best_choice_loses() {
    let mut program = two_items(5.0, 2.0, None);
    assert_close(solve(&program).margin, 0.6);
    program.utilities[[1, 0]] = 1.0;
    assert!(solve(&program).margin <= 0.0);
}

#[test]
fn it_gives_up_at_the_deadline() {
    assert!(Simplex::new(&two_items(0.25, 2.0, None)).solve(Instant::now()).is_none());
}

/// With sure members, whole bounds and falling discounts, the LP has an optimum that is a ranking.
#[test]
fn with_known_groups_it_finds_the_best_ranking_that_brute_force_does() {
    let (items, mut state) = (7, 1_u64);
    let mut random = || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 11) as f64 / (1_u64 << 53) as f64
    };
    for _ in 0..200 {
        let gains: Vec<f64> = (0..items).map(|_| random()).collect();
        let member: Vec<f64> = (0..items).map(|at| f64::from(at > 2 && random() < 0.8)).collect();
        let ceilings = [random().round(), 1.0, 1.0 + random().round()];
        let count = |(position, &high)| Count {
            position,
            group: 0,
            band: Band { low: -1.0, high, price: 10.0 },
        };
        let program = Program {
            utilities: Matrix::from_shape_fn((items, 3), |(i, j)| gains[i] / (j + 1) as f64),
            memberships: Matrix::from_shape_fn((items, 1), |(i, _)| member[i]),
            weights: vec![1.0; 3],
            counts: ceilings.iter().enumerate().map(count).collect(),
            floor: None,
        };
        let best = (0..items.pow(3))
            .map(|code| [code % items, code / items % items, code / items / items])
            .filter(|[a, b, c]| a != b && a != c && b != c)
            .filter(|top| {
                (0..3).all(|k| top[..=k].iter().map(|&i| member[i]).sum::<f64>() <= ceilings[k])
            })
            .map(|top| (0..3).map(|j| program.utilities[[top[j], j]]).sum::<f64>())
            .fold(0.0, f64::max);
        assert_close(total(&program.utilities, &solve(&program)), best);
    }
}

#[test]
fn the_inverse_undoes_the_columns_that_were_pivoted_in() {
    let columns = [[2.0, 1.0], [1.0, 3.0]];
    let (mut inverse, mut duals) = (Inverse::default(), [0.0; 2]);
    (0..2).for_each(|_| inverse.grow());
    for (slot, column) in columns.iter().enumerate() {
        let direction = inverse.times(column.iter().copied().enumerate());
        inverse.pivot(slot, &direction, None, 0.0, &mut duals);
    }
    for (slot, column) in columns.iter().enumerate() {
        let unit = inverse.times(column.iter().copied().enumerate());
        (0..2).for_each(|at| assert_close(unit[at], f64::from(at == slot)));
    }
}
