//! Sparse points, read a band at a time however they are stored.

use std::ops::Range;

use nalgebra_sparse::CsrMatrix;

use crate::error::Result;
use crate::kernel::{Csr, Layout, MatrixRef, sparse_row, turn_columns};
use crate::real::Real;

/// The stored values of sparse points, unless there are so many that dense blocks are the faster way
/// to read them.
pub(super) fn sparse_values<T: Real>(points: MatrixRef<'_, T>) -> Option<&[T]> {
    match points.layout() {
        Layout::Dense(_) => None,
        Layout::SparseRows(csr) | Layout::SparseColumns(csr) => {
            (csr.nnz() / points.nrows().max(1) < points.ncols() / 4).then(|| csr.values())
        }
    }
}

/// The points to read at a time, which is a multiple of `block`.
pub(super) fn band<T: Real>(points: MatrixRef<'_, T>, block: usize) -> usize {
    const MOST_BANDS: usize = 16;
    match (points.layout(), sparse_values(points)) {
        // Turning a band visits every coordinate, so a band should have several times as many entries.
        (Layout::SparseColumns(_), Some(values)) => {
            let bands = (values.len() / points.ncols() / 8).clamp(1, MOST_BANDS);
            points.nrows().div_ceil(bands).next_multiple_of(block)
        }
        _ => block,
    }
}

/// Consecutive sparse points, as rows.
pub(super) enum SparseBand<'a, T: Real> {
    Borrowed(Csr<'a, T>),
    /// A copy, whose first row holds the point `first`.
    Turned {
        rows: CsrMatrix<T>,
        first: usize,
    },
}

impl<'a, T: Real> SparseBand<'a, T> {
    /// The given points, if they are worked on as sparse ones.
    pub(super) fn of(points: MatrixRef<'a, T>, band: Range<usize>) -> Result<Option<Self>> {
        Ok(match (points.layout(), sparse_values(points)) {
            (Layout::SparseRows(csr), Some(_)) => Some(Self::Borrowed(csr)),
            (Layout::SparseColumns(csr), Some(_)) => {
                Some(Self::Turned { first: band.start, rows: turn_columns(csr, band)? })
            }
            _ => None,
        })
    }

    /// The ascending coordinates and the values of a point in the band.
    #[inline]
    pub(super) fn point(&self, point: usize) -> (&[usize], &[T]) {
        match self {
            Self::Borrowed(rows) => sparse_row(*rows, point),
            Self::Turned { rows, first } => sparse_row(rows, point - first),
        }
    }
}
