//! From a policy's attributes to the groups that are bounded.

use std::ops::Range;

use crate::Matrix;
use crate::policy::{Attribute, Policy};
use crate::problem::Input;

/// Just under Python's, which words the error.
const MOST_IN_ALL: f64 = 1.0199;

pub struct Groups {
    /// (m, p).
    pub probabilities: Matrix,
    pub shares: Vec<f64>,
    pub blocks: Vec<Range<usize>>,
}

impl Groups {
    /// With the rows in the order of `items`.
    pub fn resolve(input: &Input, items: &[usize], policy: &Policy) -> Option<Self> {
        let given = input.probabilities;
        let width = policy.targets.iter().map(|attribute| attribute.groups).sum();
        if given.dim() != (items.len(), width) || !given.iter().all(is_probability) {
            return None;
        }
        // Each group is the product of some of the given columns.
        let (mut factors, mut shares, mut blocks) = (Vec::new(), Vec::new(), Vec::new());
        for attribute in &policy.targets {
            let block = factors.len()..factors.len() + attribute.groups;
            let total = |item| block.clone().map(|group| given[[item, group]]).sum::<f64>();
            if (0..items.len()).any(|item| total(item) > MOST_IN_ALL) {
                return None;
            }
            let sizes = sizes(attribute, block.clone(), input, policy)?;
            let (total, count) = (sizes.iter().sum::<f64>(), sizes.len() as f64);
            shares.extend(sizes.iter().map(|s| if total > 0.0 { s / total } else { 1.0 / count }));
            factors.extend(block.clone().map(|column| vec![column]));
            blocks.push(block);
        }
        for names in &policy.intersections {
            let mut cells = vec![Vec::new()];
            for name in names {
                let block = &blocks[policy.targets.iter().position(|each| each.name == *name)?];
                let crossed =
                    |cell: Vec<usize>| block.clone().map(move |g| [&cell[..], &[g]].concat());
                cells = cells.into_iter().flat_map(crossed).collect();
            }
            blocks.push(factors.len()..factors.len() + cells.len());
            for cell in cells {
                shares.push(cell.iter().map(|&column| shares[column]).product());
                factors.push(cell);
            }
        }
        let probabilities = Matrix::from_shape_fn((items.len(), factors.len()), |(at, group)| {
            factors[group].iter().map(|&column| given[[items[at], column]]).product()
        });
        Some(Self { probabilities, shares, blocks })
    }

    /// The chance that an item's likeliest group is the wrong one, over the first `attributes`.
    pub fn label_uncertainty(&self, item: usize, attributes: usize) -> f64 {
        let likeliest = |block: &Range<usize>| {
            let chances = block.clone().map(|group| self.probabilities[[item, group]]);
            chances.clone().fold(1.0 - chances.sum::<f64>(), f64::max)
        };
        1.0 - self.blocks[..attributes].iter().map(likeliest).sum::<f64>() / attributes as f64
    }
}

fn sizes(of: &Attribute, block: Range<usize>, input: &Input, policy: &Policy) -> Option<Vec<f64>> {
    match (&of.shares, policy.shares.as_str()) {
        (Some(shares), _) => Some(shares.clone()),
        (_, "equal") => Some(vec![1.0; block.len()]),
        (_, "candidates") => {
            Some(block.map(|g| input.probabilities.column(g).iter().sum()).collect())
        }
        _ => {
            let given = input.collection_shares?;
            let fits =
                given.len() == input.probabilities.ncols() && given.iter().all(is_probability);
            fits.then(|| block.map(|group| given[group]).collect())
        }
    }
}

fn is_probability(value: &f64) -> bool {
    (0.0..=1.0).contains(value)
}
