//! Matrices with a known spectrum, and the check of a decomposition against it.

use rand::seq::SliceRandom;
use randsketch::lowrank::TruncatedSvd;
use randsketch::nalgebra::{DMatrix, DVector};
use randsketch::nalgebra_sparse::{CooMatrix, CsrMatrix};
use randsketch::{MatrixRef, Real};

use crate::support::{generator, normals, real, wide};
use crate::{assert_orthonormal, excess, rounding};

/// A name, and the value at each index among so many.
pub type Spectrum = (&'static str, fn(f64, f64) -> f64);

pub const SPECTRA: [Spectrum; 14] = [
    ("slow: i^(-1/2)", |i, _| (i + 1.0).powf(-0.5)),
    ("very slow: i^(-1/10)", |i, _| (i + 1.0).powf(-0.1)),
    ("no gaps: squares evenly spaced", |i, n| (1.0 - i / n).sqrt()),
    ("geometric: 0.9^i", |i, _| 0.9_f64.powf(i)),
    ("steep: 0.3^i", |i, _| 0.3_f64.powf(i)),
    ("flat", |_, _| 1.0),
    ("one value 10^4 times the slow rest", |i, _| if i == 0.0 { 1e4 } else { i.powf(-0.3) }),
    ("one value 1% above a narrow bulk", |i, n| if i == 0.0 { 1.01 } else { 1.0 - 0.01 * i / n }),
    (
        "25 equal values above a slow rest",
        |i, _| if i < 25.0 { 1.1 } else { (i - 24.0).powf(-0.2) },
    ),
    ("70 values within 0.1%, then a gap", |i, n| {
        if i < 70.0 { 1.0 - 1e-5 * i } else { 0.9 - 0.5 * i / n }
    }),
    ("steps of 20 equal values", |i, _| 0.8_f64.powf((i / 20.0).floor())),
    ("rank 7", |i, _| if i < 7.0 { 7.0 - i } else { 0.0 }),
    ("rank 20, all equal", |i, _| f64::from(i < 20.0)),
    ("all zeros", |_, _| 0.0),
];

/// A matrix, and its singular values up to the rounding of its entries.
pub struct Planted<T: Real> {
    pub values: Vec<f64>,
    pub sparse: CsrMatrix<T>,
    dense: Option<DMatrix<T>>,
    exact: CsrMatrix<f64>,
}

/// An orthogonal matrix of shuffled random blocks.
fn rotation(size: usize, seed: u64) -> CsrMatrix<f64> {
    const BLOCK: usize = 3;
    let (mut rows, mut columns): (Vec<_>, Vec<_>) = (0..size).map(|index| (index, index)).unzip();
    rows.shuffle(&mut generator(seed));
    columns.shuffle(&mut generator(seed + 1));
    let mut entries = CooMatrix::new(size, size);
    let draws = normals::<f64>(size * BLOCK + BLOCK * BLOCK, seed);
    for ((rows, columns), draws) in
        rows.chunks(BLOCK).zip(columns.chunks(BLOCK)).zip(draws.chunks(BLOCK * BLOCK))
    {
        let block = DMatrix::from_iterator(
            rows.len(),
            rows.len(),
            draws.iter().copied().take(rows.len().pow(2)),
        )
        .qr()
        .q();
        for (index, value) in block.iter().enumerate() {
            entries.push(rows[index % rows.len()], columns[index / rows.len()], *value);
        }
    }
    CsrMatrix::from(&entries)
}

impl<T: Real> Planted<T> {
    pub fn sparse((rows, columns): (usize, usize), spectrum: fn(f64, f64) -> f64) -> Self {
        let side = rows.min(columns);
        let values: Vec<f64> = (0..side).map(|index| spectrum(index as f64, side as f64)).collect();
        let mut middle = CooMatrix::new(rows, columns);
        values.iter().enumerate().for_each(|(index, value)| middle.push(index, index, *value));
        let exact = rotation(rows, 1) * CsrMatrix::from(&middle) * rotation(columns, 3);
        let narrow = exact.values().iter().map(|value| real(*value)).collect();
        let sparse =
            CsrMatrix::try_from_pattern_and_values(exact.pattern().clone(), narrow).unwrap();
        Self { values, sparse, dense: None, exact }
    }

    /// A reflection on each side fills every entry.
    pub fn dense(shape: (usize, usize), spectrum: fn(f64, f64) -> f64) -> Self {
        let planted = Self::sparse(shape, spectrum);
        let mut dense = DMatrix::from(&planted.exact);
        for seed in [5, 6] {
            let normal = DVector::from_vec(normals::<f64>(dense.nrows(), seed)).normalize();
            dense = (&dense - 2.0 * &normal * normal.tr_mul(&dense)).transpose();
        }
        Self { exact: CsrMatrix::from(&dense), dense: Some(dense.map(real)), ..planted }
    }

    pub fn view(&self) -> MatrixRef<'_, T> {
        self.dense.as_ref().map_or((&self.sparse).into(), MatrixRef::from)
    }

    pub fn norm(&self) -> f64 {
        self.tail(0)
    }

    /// The least error at a rank.
    pub fn tail(&self, rank: usize) -> f64 {
        self.values[rank..].iter().map(|value| value * value).sum::<f64>().sqrt()
    }

    fn times(&self, vectors: &DMatrix<f64>) -> DMatrix<f64> {
        match &self.dense {
            Some(_) => DMatrix::from(&self.exact) * vectors,
            None => &self.exact * vectors,
        }
    }

    /// The Frobenius error of `svd`, entry by entry.
    pub fn error_of(&self, svd: &TruncatedSvd<T>) -> f64 {
        let middle = DMatrix::from_diagonal(&DVector::from_column_slice(svd.values()).map(wide));
        (svd.left().map(wide) * middle * svd.right().map(wide).transpose()
            - DMatrix::from(&self.exact))
        .norm()
    }

    /// Checks what holds of every result, and returns its worst error as a share of the tolerance.
    #[track_caller]
    pub fn judge(&self, svd: &TruncatedSvd<T>, tolerance: f64) -> f64 {
        assert!(svd.converged() && svd.values().is_sorted_by(|a, b| a >= b), "{svd:?}");
        assert_orthonormal(svd.left());
        assert_orthonormal(svd.right());
        let right = svd.right().map(wide);
        assert!(right.column_iter().all(|vector| vector[vector.iamax()] > 0.0));
        let images = self.times(&right);
        let values = svd.values().iter().map(|value| wide(*value));
        for ((image, left), value) in
            images.column_iter().zip(svd.left().map(wide).column_iter()).zip(values.clone())
        {
            assert!((left.dot(&image) - value).abs() <= 100.0 * rounding::<T>() * self.values[0]);
        }
        let lengths = images.column_iter().map(|image| image.norm());
        excess::<T>(lengths, &self.values, tolerance).max(excess::<T>(
            values,
            &self.values,
            tolerance,
        ))
    }
}
