//! The inverse of a simplex basis, for the system `A x − y = 0`.
//!
//! Each row r has a variable y[r] of its own. While that is basic, the inverse's column r is a
//! unit vector, and is not stored. So a pivot costs nothing for the constraints that do not bind.

enum Column {
    /// y[r] is basic, in this slot.
    Unit(usize),
    Dense(Vec<f64>),
}

#[derive(Default)]
pub struct Inverse {
    columns: Vec<Column>,
}

impl Inverse {
    /// Add a row that no basic x is in. Its y takes the new slot.
    pub fn grow(&mut self) {
        for column in &mut self.columns {
            if let Column::Dense(entries) = column {
                entries.push(0.0);
            }
        }
        self.columns.push(Column::Unit(self.columns.len()));
    }

    /// B⁻¹ a, by slot, for the entries (row, value) of a.
    pub fn times(&self, entries: impl Iterator<Item = (usize, f64)>) -> Vec<f64> {
        let mut product = vec![0.0; self.columns.len()];
        for (row, value) in entries {
            match &self.columns[row] {
                Column::Unit(slot) => product[*slot] -= value,
                Column::Dense(column) => add(&mut product, value, column),
            }
        }
        product
    }

    /// Add c B⁻¹ to `duals`, for c by slot.
    pub fn add_priced(&self, costs: &[f64], duals: &mut [f64]) {
        for (dual, column) in duals.iter_mut().zip(&self.columns) {
            *dual += match column {
                Column::Unit(slot) => -costs[*slot],
                Column::Dense(column) => column.iter().zip(costs).map(|(a, b)| a * b).sum(),
            };
        }
    }

    /// Put in `slot` the variable whose column is B `direction`, and whose reduced profit is `gain`.
    /// `own` is its row, if it is a y. The duals follow.
    pub fn pivot(
        &mut self,
        slot: usize,
        direction: &[f64],
        own: Option<usize>,
        gain: f64,
        duals: &mut [f64],
    ) {
        for (column, dual) in self.columns.iter_mut().zip(duals) {
            if matches!(column, Column::Unit(at) if *at == slot) {
                let mut entries = vec![0.0; direction.len()];
                entries[slot] = -1.0;
                *column = Column::Dense(entries);
            }
            let Column::Dense(entries) = column else { continue };
            if entries[slot].abs() > 1e-14 {
                let factor = entries[slot] / direction[slot];
                add(entries, -factor, direction);
                entries[slot] = factor;
                *dual += gain * factor;
            }
        }
        if let Some(row) = own {
            self.columns[row] = Column::Unit(slot);
        }
    }
}

pub fn add(total: &mut [f64], factor: f64, values: &[f64]) {
    for (sum, value) in total.iter_mut().zip(values) {
        *sum += factor * value;
    }
}
