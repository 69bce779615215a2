//! An accelerator for the two methods of `noisyrank.rerank`. Each module follows the Python module
//! of its name, where the reasons are given. New behaviour belongs in Python, and comes as data.
//!
//! It must give Python's order or none. So wherever rounding errors could decide a choice, or
//! anything is out of the ordinary, a function returns `None`, and Python does the work.

mod bounds;
mod groups;
mod local_search;
mod lp;
mod noise_resilient;
mod policy;
mod problem;
mod random;
mod relevance;
mod risk;
mod risk_aware;
mod rounding;
mod simplex;
mod supply;

use std::panic::{AssertUnwindSafe, catch_unwind};

use pyo3::prelude::*;

use crate::problem::{Input, Problem};

type Matrix = numpy::ndarray::Array2<f64>;

/// Loops over a slice are several times as fast as over an array's view.
fn row(matrix: &Matrix, at: usize) -> &[f64] {
    matrix.row(at).to_slice().expect("our matrices are stored by row")
}

/// The order of all the items, and the outcome.
fn rerank(input: Input, policy: &policy::Policy) -> Option<(Vec<isize>, &'static str)> {
    let method = match policy.method.as_str() {
        "noise_resilient" => noise_resilient::noise_resilient,
        "risk_aware" => risk_aware::risk_aware,
        _ => return None,
    };
    let problem = Problem::new(input, policy)?;
    let (top, feasible) = method(&problem)?;
    let outcome = match feasible {
        false => "relaxed",
        true if top == problem.original() => "already_fair",
        true => "reranked",
    };
    let rest = (0..problem.items.len()).filter(|item| !top.contains(item));
    let order = top.iter().copied().chain(rest).map(|item| problem.items[item] as isize);
    Some((order.collect(), outcome))
}

#[pymodule]
mod noisyrank_native {
    use std::time::{Duration, Instant};

    use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};

    use super::*;

    /// Raised with `noisyrank._kernel`'s whenever a method's orders, or these arguments, change.
    #[pymodule_export]
    const INTERFACE: u32 = 2;

    #[pyfunction]
    #[pyo3(name = "rerank")]
    #[allow(clippy::too_many_arguments)]
    fn rerank_arrays<'py>(
        scores: PyReadonlyArray1<'py, f64>,
        probabilities: PyReadonlyArray2<'py, f64>,
        policy: policy::Policy,
        seed: u64,
        collection_shares: Option<PyReadonlyArray1<'py, f64>>,
        time_limit: f64,
        unknown: Option<PyReadonlyArray1<'py, bool>>,
        pinned: usize,
        prices: Option<PyReadonlyArray1<'py, f64>>,
        open_sides: Option<PyReadonlyArray2<'py, bool>>,
    ) -> Option<(Bound<'py, PyArray1<isize>>, &'static str)> {
        let limit = Duration::try_from_secs_f64(time_limit.min(1e9)).ok()?;
        let input = Input {
            scores: scores.as_array(),
            probabilities: probabilities.as_array(),
            collection_shares: collection_shares.as_ref().map(|shares| shares.as_array()),
            unknown: unknown.as_ref().map(|mask| mask.as_array()),
            pinned,
            prices: prices.map(|prices| prices.as_array().to_vec()),
            open_sides: open_sides.map(|sides| sides.as_array().to_owned()),
            seed,
            deadline: Instant::now() + limit,
        };
        let work = || catch_unwind(AssertUnwindSafe(|| rerank(input, &policy))).ok().flatten();
        let (order, outcome) = scores.py().detach(work)?;
        Some((order.into_pyarray(scores.py()), outcome))
    }
}
