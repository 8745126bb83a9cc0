//! Kernels for least squares and matrix products, on matrices in any layout.

mod cgls;
mod columns;
mod design;
mod factor;
mod householder;
mod image;
mod normal;
mod norms;
mod pass;
mod product;
mod qr;
mod select;
mod sparse;
mod svd;
mod sweep;
#[cfg(test)]
mod testing;

use std::any::Any;

pub(crate) use cgls::{Cgls, Lanes, Norms};
pub(crate) use columns::column_norms;
pub(crate) use design::{Design, Means, PARTS, Scaled, as_double};
pub(crate) use factor::{cholesky, solve_upper, solve_upper_transposed};
pub(crate) use householder::{Reflections, absorb_diagonal, triangularize};
pub(crate) use image::image;
use nalgebra::DMatrix;
pub(crate) use norms::{norm, row_norms, scale_for};
pub(crate) use pass::{Need, Pass, Precision, residual_pass};
pub(crate) use product::{is_transpose, product, product_into, product_terms, stored};
pub(crate) use qr::Qr;
pub(crate) use select::{Weighted, select_rows, to_dense};
pub(crate) use svd::Svd;

use super::{View, ViewMut};
use crate::error::Result;
use crate::kernel::zeroed;
use crate::real::Real;

/// A matrix of zeros.
pub(crate) fn zeros<T: Real>(
    what: &'static str,
    rows: usize,
    columns: usize,
) -> Result<DMatrix<T>> {
    Ok(DMatrix::from_vec(rows, columns, zeroed(what, rows, columns)?))
}

/// `matrix` in `f64`.
pub(crate) fn widen<T: Real>(mut matrix: DMatrix<T>) -> Result<DMatrix<f64>> {
    if let Some(same) = (&mut matrix as &mut dyn Any).downcast_mut::<DMatrix<f64>>() {
        return Ok(std::mem::take(same));
    }
    let mut wide = zeros("a matrix in f64", matrix.nrows(), matrix.ncols())?;
    wide.zip_apply(&matrix, |wide, value| *wide = value.widen());
    Ok(wide)
}

/// One column as a slice.
pub(crate) fn column<T>(matrix: &DMatrix<T>, index: usize) -> &[T] {
    &matrix.data.as_slice()[index * matrix.nrows()..][..matrix.nrows()]
}

/// One column as a mutable slice.
pub(crate) fn column_mut<T>(matrix: &mut DMatrix<T>, index: usize) -> &mut [T] {
    let rows = matrix.nrows();
    &mut matrix.data.as_mut_slice()[index * rows..][..rows]
}

fn view_mut<T: Real>(matrix: &mut DMatrix<T>) -> ViewMut<'_, T> {
    let (rows, columns) = matrix.shape();
    ViewMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

/// Which entries of a dense matrix are adjacent in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Order {
    Rows,
    Columns,
    Strided,
}

impl Order {
    fn of<T>(matrix: View<'_, T>) -> Self {
        match (matrix.row_stride(), matrix.col_stride()) {
            (1, 1) if matrix.ncols() > matrix.nrows() => Self::Rows,
            (1, _) => Self::Columns,
            (_, 1) => Self::Rows,
            _ => Self::Strided,
        }
    }
}

/// A row of a matrix in [`Order::Rows`].
#[inline(always)]
fn run<T>(matrix: View<'_, T>, row: usize) -> &[T] {
    super::dense::row_slice(matrix, row).expect("the entries of a row are adjacent")
}

/// A column of a column-major matrix.
#[inline(always)]
fn run_mut<T>(column: faer::ColMut<'_, T>) -> &mut [T] {
    column.try_as_col_major_mut().expect("the entries of a column are adjacent").as_slice_mut()
}
