//! Finding the NaN or infinity that an error should name.
//!
//! A linear map carries a non-finite input to its output, so hot paths check their smaller output
//! and come here only to learn the cause.

use crate::error::{Error, Position, Result};
use crate::kernel::vector::first_non_finite;
use crate::kernel::{Csr, Layout, MatrixRef, View, dense, parallel};
use crate::real::Real;

/// What the rows and columns of a matrix mean to the caller, and so how an error names an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// The only row is a vector.
    Vector,
    /// Each row is a point.
    Points,
    /// A plain matrix.
    Matrix,
    /// The transpose of the caller's matrix.
    Transposed,
}

impl Shape {
    pub(crate) fn position(self, row: usize, column: usize) -> Position {
        match self {
            Self::Vector => Position::Coordinate(column),
            Self::Points => Position::Point { point: row, coordinate: column },
            Self::Matrix => Position::Entry { row, column },
            Self::Transposed => Position::Entry { row: column, column: row },
        }
    }
}

/// Requires every coordinate of one vector to be finite.
pub(crate) fn check_finite_vector<T: Real>(operand: &'static str, values: &[T]) -> Result<()> {
    match first_non_finite(values) {
        Some(index) => Err(Error::NonFinite {
            operand,
            position: Position::Coordinate(index),
            value: values[index].widen(),
        }),
        None => Ok(()),
    }
}

/// Requires every entry to be finite, and names the first in storage order that is not.
pub(crate) fn check_finite<T: Real>(
    operand: &'static str,
    matrix: MatrixRef<'_, T>,
    shape: Shape,
) -> Result<()> {
    let turn = |(column, row, value)| (row, column, value);
    let found = match matrix.layout() {
        Layout::Dense(view) if is_column_major(view) => find_dense(view.transpose()).map(turn),
        Layout::Dense(view) => find_dense(view),
        Layout::SparseRows(csr) => find_sparse(csr),
        Layout::SparseColumns(csr) => find_sparse(csr).map(turn),
    };
    match found {
        Some((row, column, value)) => Err(Error::NonFinite {
            operand,
            position: shape.position(row, column),
            value: value.widen(),
        }),
        None => Ok(()),
    }
}

/// The error for a result that is not finite although its input is.
pub(crate) fn overflow<T: Real>(operand: &'static str, position: Position) -> Error {
    Error::Overflow { operand, position, type_name: T::NAME }
}

fn is_column_major<T>(view: View<'_, T>) -> bool {
    view.row_stride() == 1 && (view.col_stride() != 1 || view.ncols() == 1)
}

fn find_dense<T: Real>(view: View<'_, T>) -> Option<(usize, usize, T)> {
    if view.ncols() == 0 {
        return None;
    }
    let in_row = |row| {
        let column = match dense::row_slice(view, row) {
            Some(values) => first_non_finite(values),
            None => view.row(row).iter().position(|value| !value.is_finite()),
        }?;
        Some((row, column, view[(row, column)]))
    };
    let bands = parallel::blocks(view.nrows(), parallel::grain(view.ncols()));
    parallel::map(bands, |mut rows| rows.find_map(in_row)).into_iter().flatten().next()
}

fn find_sparse<T: Real>(csr: Csr<'_, T>) -> Option<(usize, usize, T)> {
    let (offsets, columns, values) = csr.csr_data();
    let index = first_non_finite(values)?;
    Some((offsets.partition_point(|&offset| offset <= index) - 1, columns[index], values[index]))
}
