//! Truncated SVD and principal components.

#[path = "../support/mod.rs"]
mod support;

mod options;
mod pca;
mod planted;
mod tolerance;
mod within;

use std::io::Read;

use flate2::read::GzDecoder;
use randsketch::Real;
use randsketch::nalgebra::DMatrix;
use support::{real, wide};

/// The gap between 1 and the next `T`.
fn rounding<T: Real>() -> f64 {
    wide(T::default_epsilon())
}

/// The rounding of a decomposition with `rank` values, relative to the largest.
fn noise<T: Real>(rank: usize) -> f64 {
    // The crate holds a full decomposition of n rows to 16 √(n + 16) roundings. One of the projected
    // matrix, of up to about 3 rank + 200 rows, is followed by one of the result.
    let small_factors = 32.0 * (3.0 * rank as f64 + 216.0).sqrt() * f64::EPSILON;
    small_factors.max(100.0 * rounding::<T>())
}

/// The 1,000 embedded images, one in each row.
fn images<T: Real>() -> DMatrix<T> {
    let (packed, mut bytes) =
        (include_bytes!("../../examples/data/fashion-images.idx.gz"), Vec::new());
    GzDecoder::new(&packed[..]).read_to_end(&mut bytes).unwrap();
    DMatrix::from_row_iterator(1_000, 784, bytes[16..].iter().map(|byte| real(f64::from(*byte))))
}

/// The singular values by a direct SVD that shares nothing with the crate's methods.
fn true_values(matrix: &DMatrix<f64>) -> Vec<f64> {
    let (rows, columns) = matrix.shape();
    faer::MatRef::from_column_major_slice(matrix.as_slice(), rows, columns)
        .singular_values()
        .unwrap()
}

/// `matrix` less its column means.
fn centred<T: Real>(matrix: &DMatrix<T>) -> DMatrix<f64> {
    let mut centred = matrix.map(wide);
    for mut column in centred.column_iter_mut() {
        column.add_scalar_mut(-column[0]);
        column.add_scalar_mut(-column.mean());
    }
    centred
}

#[track_caller]
fn assert_orthonormal<T: Real>(vectors: &DMatrix<T>) {
    let (vectors, count) = (vectors.map(wide), vectors.ncols());
    let skew = (vectors.transpose() * &vectors - DMatrix::identity(count, count)).amax();
    assert!(skew <= noise::<T>(count), "{:?}: {skew:e} from orthonormal", vectors.shape());
}

/// The worst error of the `found` values, as a share of what the promise allows.
fn excess<T: Real>(
    found: impl ExactSizeIterator<Item = f64>,
    truth: &[f64],
    tolerance: f64,
) -> f64 {
    let next = truth.get(found.len()).map_or(0.0, |next| next * next);
    let noise = noise::<T>(found.len()) * truth[0];
    let share = |(found, value): (f64, &f64)| {
        let allowed = (tolerance * next).max(noise * (2.0 * value + noise));
        if found == *value { 0.0 } else { (found * found - value * value).abs() / allowed }
    };
    found.zip(truth).map(share).max_by(f64::total_cmp).unwrap()
}
