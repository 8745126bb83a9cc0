//! Every linear sketch, by name, so that one test can run over them all.

use randsketch::Result;
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::prelude::*;
use randsketch::sketch::{Fjlt, Gaussian, Rademacher, Sampling, SparseSign, Subspace};

use crate::support::{normals, real};

pub type Map<T> = Box<dyn LinearSketch<T>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Gaussian,
    Rademacher,
    Subspace,
    Sampling,
    SparseSign,
    CountSketch,
    Fjlt,
}

impl Kind {
    pub const ALL: [Self; 7] = [
        Self::Gaussian,
        Self::Rademacher,
        Self::Subspace,
        Self::Sampling,
        Self::SparseSign,
        Self::CountSketch,
        Self::Fjlt,
    ];
    /// The kinds that have `for_points`.
    pub const PLANNED: [Self; 5] =
        [Self::Gaussian, Self::Rademacher, Self::Subspace, Self::SparseSign, Self::Fjlt];

    pub fn sized<T: Real>(self, input_dim: usize, output_dim: usize, seed: u64) -> Result<Map<T>> {
        Ok(match self {
            Self::Gaussian => Box::new(Gaussian::new(input_dim, output_dim, seed)?),
            Self::Rademacher => Box::new(Rademacher::new(input_dim, output_dim, seed)?),
            Self::Subspace => Box::new(Subspace::new(input_dim, output_dim, seed)?),
            Self::Sampling => Box::new(Sampling::new(input_dim, output_dim, seed)?),
            Self::SparseSign => Box::new(SparseSign::new(input_dim, output_dim, seed)?),
            Self::CountSketch => Box::new(SparseSign::count_sketch(input_dim, output_dim, seed)?),
            Self::Fjlt => Box::new(Fjlt::new(input_dim, output_dim, seed)?),
        })
    }

    pub fn planned<T: Real>(
        self,
        input_dim: usize,
        count: usize,
        accuracy: Accuracy,
        seed: u64,
    ) -> Result<Map<T>> {
        Ok(match self {
            Self::Gaussian => Box::new(Gaussian::for_points(input_dim, count, accuracy, seed)?),
            Self::Rademacher => Box::new(Rademacher::for_points(input_dim, count, accuracy, seed)?),
            Self::Subspace => Box::new(Subspace::for_points(input_dim, count, accuracy, seed)?),
            Self::SparseSign => Box::new(SparseSign::for_points(input_dim, count, accuracy, seed)?),
            Self::Fjlt => Box::new(Fjlt::for_points(input_dim, count, accuracy, seed)?),
            Self::Sampling | Self::CountSketch => unreachable!("{self:?} makes no promise"),
        })
    }
}

/// One sketch of each kind, and where the input allows, the planned forms with their extra rounds
/// and entries.
pub fn every_map<T: Real>(input_dim: usize, output_dim: usize, seed: u64) -> Vec<Map<T>> {
    let accuracy = Accuracy::new(0.35, 0.001).unwrap();
    let planned = [Kind::Fjlt, Kind::SparseSign].into_iter().filter(|_| input_dim >= 64);
    let planned = planned.map(|kind| kind.planned(input_dim, 2, accuracy, seed));
    Kind::ALL
        .into_iter()
        .map(|kind| kind.sized(input_dim, output_dim, seed))
        .chain(planned)
        .map(Result::unwrap)
        .collect()
}

/// A random matrix in which about two entries in three are zero.
pub fn patchy<T: Real>(rows: usize, columns: usize, seed: u64) -> DMatrix<T> {
    let values = normals::<f64>(rows * columns, seed).into_iter();
    DMatrix::from_iterator(
        rows,
        columns,
        values.map(|value| real(if value.abs() < 1.0 { 0.0 } else { value })),
    )
}

pub fn to_csr<T: Real>(matrix: &DMatrix<T>) -> CsrMatrix<T> {
    CsrMatrix::from(matrix)
}
