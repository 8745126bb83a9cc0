//! Test matrices, and answers from `nalgebra`'s direct factorisations.

use randsketch::lsq::LeastSquares;
use randsketch::nalgebra::{DMatrix, DVector};
use randsketch::nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};
use randsketch::sketch::SparseSign;
use randsketch::{Accuracy, MatrixRef, Real};

use crate::support::{normals, real, wide};

pub fn accuracy(epsilon: f64, delta: f64) -> Accuracy {
    Accuracy::new(epsilon, delta).unwrap()
}

pub fn gaussian(rows: usize, columns: usize, seed: u64) -> DMatrix<f64> {
    gaussian_of(rows, columns, seed)
}

pub fn gaussian_of<T: Real>(rows: usize, columns: usize, seed: u64) -> DMatrix<T> {
    DMatrix::from_vec(rows, columns, normals(rows * columns, seed))
}

pub fn orthonormal(rows: usize, columns: usize, seed: u64) -> DMatrix<f64> {
    gaussian(rows, columns, seed).qr().q()
}

/// A square matrix whose singular values fall evenly, on a log scale, from 1 to `1 / condition`.
pub fn graded(size: usize, condition: f64, seed: u64) -> DMatrix<f64> {
    let values =
        DVector::from_fn(size, |index, _| condition.powf(-(index as f64) / (size - 1) as f64));
    DMatrix::from_diagonal(&values) * orthonormal(size, size, seed)
}

/// About `per_row` normal entries in each row.
pub fn sparse(rows: usize, columns: usize, per_row: usize, seed: u64) -> CsrMatrix<f64> {
    let mut entries = CooMatrix::new(rows, columns);
    for (index, pair) in normals::<f64>(2 * rows * per_row, seed).chunks(2).enumerate() {
        entries.push(index / per_row, (pair[0].to_bits() >> 8) as usize % columns, pair[1]);
    }
    CsrMatrix::from(&entries)
}

pub fn convert<T: Real, U: Real>(matrix: &DMatrix<T>) -> DMatrix<U> {
    matrix.map(|value| real(wide(value)))
}

pub fn vector<T: Real>(values: &[T]) -> DMatrix<f64> {
    DMatrix::from_iterator(values.len(), 1, values.iter().copied().map(wide))
}

pub fn relative_error(actual: &DMatrix<f64>, expected: &DMatrix<f64>) -> f64 {
    (actual - expected).norm() / expected.norm()
}

/// The answer of Householder QR.
pub fn by_qr<T: Real>(a: &DMatrix<T>, b: &DMatrix<T>) -> DMatrix<T> {
    let (qr, mut rotated) = (a.clone().qr(), b.clone());
    qr.q_tr_mul(&mut rotated);
    qr.r().solve_upper_triangular(&rotated.rows(0, a.ncols())).unwrap()
}

/// The answer of least norm for a matrix of known rank, by an SVD.
pub fn by_svd(a: &DMatrix<f64>, b: &DMatrix<f64>, rank: usize) -> DMatrix<f64> {
    let svd = faer::MatRef::from_column_major_slice(a.as_slice(), a.nrows(), a.ncols())
        .thin_svd()
        .unwrap();
    let left =
        DMatrix::from_fn(rank, a.nrows(), |index, row| svd.U()[(row, index)] / svd.S()[index]);
    DMatrix::from_fn(a.ncols(), rank, |row, index| svd.V()[(row, index)]) * (left * b)
}

/// A solver that takes the sketched route, even on a matrix small enough to solve directly.
pub fn preconditioned<T: Real>(rows: usize, columns: usize, seed: u64) -> LeastSquares<T> {
    LeastSquares::new()
        .preconditioner(SparseSign::with_nonzeros(rows, 12 * columns + 20, 4, seed).unwrap())
}

/// Calls `test` with `matrix` by columns, by rows, strided, and sparse both ways.
pub fn in_every_layout<T: Real>(matrix: &DMatrix<T>, mut test: impl FnMut(MatrixRef<'_, T>)) {
    let (rows, columns) = matrix.shape();
    let turned = matrix.transpose();
    test(matrix.into());
    test(MatrixRef::from_row_major(turned.as_slice(), rows, columns).unwrap());
    if !matrix.is_empty() {
        let spread = DMatrix::from_fn(2 * rows, columns, |row, column| matrix[(row / 2, column)]);
        test(spread.view_with_steps((0, 0), (rows, columns), (1, 0)).into());
    }
    test((&CsrMatrix::from(matrix)).into());
    test((&CscMatrix::from(matrix)).into());
}
