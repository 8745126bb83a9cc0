//! A sketch that is a stored matrix.

use std::borrow::Cow;

use super::operator::{Column, Operator, Parameters, for_each_coordinate};
use crate::error::Result;
use crate::kernel::dense::{Write, multiply_parallel};
use crate::kernel::{
    Aligned, Layout, MatrixRef, View, ViewMut, parallel, precompiled, sparse_row, vector,
};
use crate::limits::{Limits, bytes_of};
use crate::random::{Purpose, Stream};
use crate::real::Real;

/// The matrix, column after column, so that a sparse input reads only the columns that it uses.
#[derive(Clone)]
pub(super) struct Dense<T: Real> {
    parameters: Parameters,
    limits: Limits,
    entries: Aligned<T>,
}

/// The law of a random matrix's entries, each of variance 1 over the length of a column.
#[derive(Clone, Copy)]
pub(super) enum Entries {
    Normal,
    Signs,
}

impl<T: Real> Dense<T> {
    /// A matrix of zeros, if it fits the limits beside `scratch` more bytes.
    pub(super) fn zeroed(parameters: Parameters, scratch: u128, limits: Limits) -> Result<Self> {
        let Parameters { input_dim, output_dim, .. } = parameters;
        let bytes = bytes_of::<T>(output_dim, input_dim).saturating_add(scratch);
        let advice = "use SparseSign or Fjlt, which store no matrix, or pass larger Limits";
        parameters.check_memory("a dense sketch", bytes, limits, advice)?;
        Ok(Self {
            parameters,
            limits,
            entries: Aligned::zeroed("a dense sketch", output_dim, input_dim)?,
        })
    }

    /// A matrix of independent entries.
    pub(super) fn random(
        parameters: Parameters,
        purpose: Purpose,
        entries: Entries,
        limits: Limits,
    ) -> Result<Self> {
        let mut dense = Self::zeroed(parameters, 0, limits)?;
        fill_columns(&mut dense.entries, parameters.output_dim, parameters.seed, purpose, entries);
        Ok(dense)
    }

    pub(super) fn matrix_mut(&mut self) -> ViewMut<'_, T> {
        ViewMut::from_column_major_slice_mut(
            &mut self.entries,
            self.parameters.output_dim,
            self.parameters.input_dim,
        )
    }

    fn stored_column(&self, index: usize) -> &[T] {
        &self.entries[index * self.parameters.output_dim..][..self.parameters.output_dim]
    }
}

precompiled! {
    /// Fills a column-major matrix of `rows` rows. Column `j` is block `j` of the stream.
    pub(super) fn fill_columns<T>(matrix: &mut [T], rows: usize, seed: u64, purpose: Purpose, entries: Entries) = draw;
    fn apply<T>(dense: &Dense<T>, inputs: MatrixRef<'_, T>, outputs: &mut [T]) = multiply;
}

fn draw<T: Real>(matrix: &mut [T], rows: usize, seed: u64, purpose: Purpose, entries: Entries) {
    let (scale, share) = ((rows as f64).sqrt().recip(), parallel::grain(rows.saturating_mul(8)));
    parallel::for_each(matrix.chunks_mut(share * rows).enumerate(), |(part, columns)| {
        for (offset, column) in columns.chunks_exact_mut(rows).enumerate() {
            let mut stream = Stream::new(seed, purpose, (part * share + offset) as u64);
            match entries {
                Entries::Normal => stream.fill_normal(column, scale),
                Entries::Signs => stream.fill_signs(column, scale),
            }
        }
    });
}

fn multiply<T: Real>(dense: &Dense<T>, inputs: MatrixRef<'_, T>, outputs: &mut [T]) {
    let Parameters { input_dim, output_dim, .. } = dense.parameters;
    match inputs.layout() {
        Layout::Dense(inputs) => {
            let matrix = View::from_column_major_slice(&dense.entries, output_dim, input_dim);
            let outputs = ViewMut::from_column_major_slice_mut(outputs, output_dim, inputs.nrows());
            multiply_parallel(outputs, Write::Replace, matrix, inputs.transpose(), T::ONE);
        }
        Layout::SparseRows(csr) => {
            let share = parallel::grain(output_dim.saturating_mul(csr.nnz() / csr.nrows() + 1));
            parallel::for_each(
                outputs.chunks_mut(share * output_dim).enumerate(),
                |(part, outputs)| {
                    for (offset, output) in outputs.chunks_exact_mut(output_dim).enumerate() {
                        let (coordinates, values) = sparse_row(csr, part * share + offset);
                        for (coordinate, value) in coordinates.iter().zip(values) {
                            vector::add_scaled(output, *value, dense.stored_column(*coordinate));
                        }
                    }
                },
            );
        }
        Layout::SparseColumns(csr) => {
            for_each_coordinate(csr, outputs, |coordinate, first, inputs, values, outputs| {
                for (input, value) in inputs.iter().zip(values) {
                    let output = &mut outputs[(input - first) * output_dim..][..output_dim];
                    vector::add_scaled(output, *value, dense.stored_column(coordinate));
                }
            })
        }
    }
}

impl<T: Real> Operator<T> for Dense<T> {
    fn parameters(&self) -> Parameters {
        self.parameters
    }

    fn apply(&self, inputs: MatrixRef<'_, T>, outputs: &mut [T]) -> Result<()> {
        apply(self, inputs, outputs);
        Ok(())
    }

    fn column(&self, index: usize) -> Result<Column<'_, T>> {
        Ok(Column::Dense(Cow::Borrowed(self.stored_column(index))))
    }

    fn limits(&self) -> Limits {
        self.limits
    }
}
