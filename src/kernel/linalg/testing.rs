//! One matrix in every layout, for the kernels' tests.

use nalgebra::DMatrix;
use nalgebra_sparse::CsrMatrix;

use crate::kernel::MatrixRef;
use crate::kernel::testing::small_integers;
use crate::real::Real;

pub(super) fn integers<T: Real>(rows: usize, columns: usize, seed: u64) -> DMatrix<T> {
    DMatrix::from_vec(rows, columns, small_integers(rows * columns, seed))
}

/// Calls `test` with `matrix` by columns, by rows, strided, and sparse both ways.
pub(super) fn in_every_layout<T: Real>(
    matrix: &DMatrix<T>,
    mut test: impl FnMut(MatrixRef<'_, T>),
) {
    let (rows, columns) = matrix.shape();
    let turned = matrix.transpose();
    let spread = DMatrix::from_fn(2 * rows, columns, |row, column| matrix[(row / 2, column)]);
    test(matrix.into());
    test(MatrixRef::from(&turned).transpose());
    test(spread.view_with_steps((0, 0), (rows, columns), (1, 0)).into());
    test((&CsrMatrix::from(matrix)).into());
    test(MatrixRef::from(&CsrMatrix::from(&turned)).transpose());
}
