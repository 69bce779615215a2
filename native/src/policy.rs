//! A `noisyrank.Policy`, read from its attributes.

use pyo3::prelude::*;
use pyo3::types::PyDict;

#[derive(FromPyObject)]
pub struct Policy {
    #[pyo3(from_py_with = attributes)]
    pub targets: Vec<Attribute>,
    pub shares: String,
    pub intersections: Vec<Vec<String>>,
    pub top_n: usize,
    pub tolerance: f64,
    pub lower_tolerance: f64,
    pub position_weighted: bool,
    pub method: String,
    pub max_relevance_loss: f64,
    pub budget: Option<f64>,
    pub pinned: usize,
    pub gamma: String,
    pub draws: usize,
    pub relevance: String,
}

pub struct Attribute {
    pub name: String,
    pub groups: usize,
    /// None where the groups are only listed.
    pub shares: Option<Vec<f64>>,
}

fn attributes(targets: &Bound<PyAny>) -> PyResult<Vec<Attribute>> {
    let read = |(name, target): (Bound<PyAny>, Bound<PyAny>)| {
        let shares = match target.cast::<PyDict>() {
            Ok(shares) => Some(shares.values().extract()?),
            Err(_) => target.extract::<Vec<String>>().map(|_| None)?,
        };
        Ok(Attribute { name: name.extract()?, groups: target.len()?, shares })
    };
    targets.cast::<PyDict>()?.iter().map(read).collect()
}
