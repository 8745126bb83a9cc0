//! Factorisations of matrices whose sides are the number of unknowns, on the calling thread.

use faer::diag::DiagMut;
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::svd::{self, ComputeSvdVectors};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{ColMut, Par};
use nalgebra::DMatrix;

use super::{product, view_mut, zeros};
use crate::error::{Error, Result};
use crate::kernel::dense::view_of;
use crate::kernel::{Element, MatrixRef};

fn scratch(needed: StackReq) -> Result<MemBuffer> {
    MemBuffer::try_new(needed).map_err(|_| Error::OutOfMemory {
        what: "a factorisation",
        bytes: needed.size_bytes() as u128,
    })
}

/// The upper triangular `R` with `RᵀR = gram`, if `gram` is positive definite.
pub(crate) fn cholesky<T: Element>(mut gram: DMatrix<T>) -> Result<Option<DMatrix<T>>> {
    let needed = llt::cholesky_in_place_scratch::<T>(gram.nrows(), Par::Seq, Default::default());
    let outcome = llt::cholesky_in_place(
        view_mut(&mut gram),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut scratch(needed)?),
        Default::default(),
    );
    Ok(outcome.ok().map(|_| {
        gram.fill_upper_triangle(T::ZERO, 1);
        gram.transpose_mut();
        gram
    }))
}

/// Replaces `values` by `R⁻¹ values`.
pub(crate) fn solve_upper<T: Element>(upper: &DMatrix<T>, values: &mut DMatrix<T>) {
    solve_upper_triangular_in_place(view_of(upper), view_mut(values), Par::Seq);
}

/// Replaces `values` by `R⁻ᵀ values`.
pub(crate) fn solve_upper_transposed<T: Element>(upper: &DMatrix<T>, values: &mut DMatrix<T>) {
    solve_lower_triangular_in_place(view_of(upper).transpose(), view_mut(values), Par::Seq);
}

/// The thin singular value decomposition `left * diag(values) * rightᵀ`, largest value first.
pub(crate) struct Svd {
    pub(crate) left: DMatrix<f64>,
    pub(crate) values: Vec<f64>,
    pub(crate) right: DMatrix<f64>,
}

impl Svd {
    pub(crate) fn of(matrix: &DMatrix<f64>) -> Result<Self> {
        const WHAT: &str = "the singular value decomposition";
        let (rows, columns) = matrix.shape();
        let size = rows.min(columns);
        let (mut left, mut right) = (zeros(WHAT, rows, size)?, zeros(WHAT, columns, size)?);
        let mut values = vec![0.0; size];
        let thin = ComputeSvdVectors::Thin;
        let needed =
            svd::svd_scratch::<f64>(rows, columns, thin, thin, Par::Seq, Default::default());
        let diagonal: DiagMut<'_, f64> = ColMut::from_slice_mut(&mut values).as_diagonal_mut();
        svd::svd(
            view_of(matrix),
            diagonal,
            Some(view_mut(&mut left)),
            Some(view_mut(&mut right)),
            Par::Seq,
            MemStack::new(&mut scratch(needed)?),
            Default::default(),
        )
        .map_err(|_| Error::NotConverged { what: WHAT })?;
        Ok(Self { left, values, right })
    }

    /// How many values are above `cutoff` times the largest.
    pub(crate) fn rank(&self, cutoff: f64) -> usize {
        self.values.partition_point(|value| *value > cutoff * self.values[0])
    }

    /// The pseudo-inverse of the first `rank` terms, times `targets`.
    pub(crate) fn solve(&self, rank: usize, targets: &DMatrix<f64>) -> Result<DMatrix<f64>> {
        let mut rotated =
            product(MatrixRef::from(self.left.columns(0, rank)).transpose(), targets)?;
        for (mut row, value) in rotated.row_iter_mut().zip(&self.values) {
            row /= *value;
        }
        product(self.right.columns(0, rank), &rotated)
    }
}
