//! The Rademacher sketch.

use super::dense::{Dense, Entries};
use super::operator::{Operator, Parameters, linear_sketch};
use crate::accuracy::Accuracy;
use crate::bounds::law::Law;
use crate::error::Result;
use crate::limits::Limits;
use crate::random::Purpose;
use crate::real::Real;
use crate::store::{Kind, Reader, Stored, Writer};

const ENTRIES: Purpose = Purpose::new("rademacher");

/// A dense matrix of independent `±1 / sqrt(output_dim)` entries.
///
/// It is quicker to draw than a [`Gaussian`](super::Gaussian) and its entries are the same to the
/// bit on every platform. Its proof is looser, so the same accuracy takes a larger size.
///
/// **Promise (proved):** with [`for_points`](Self::for_points), every ratio of sketched to true
/// distance lies in `[1 - epsilon, 1 + epsilon]`, except with probability delta.
///
/// **Cost:** `input_dim * output_dim` values of memory, and as many multiply-adds a dense point.
///
/// ```
/// use randsketch::{prelude::*, sketch::Rademacher};
///
/// let map = Rademacher::<f64>::new(3, 4, 42)?;
/// assert!(map.sketch(&[0.0, 1.0, 0.0])?.iter().all(|value| value.abs() == 0.5));
/// # Ok::<(), randsketch::Error>(())
/// ```
///
/// Achlioptas, *Database-friendly random projections*, 2003.
#[derive(Clone)]
pub struct Rademacher<T: Real>(Dense<T>);

impl<T: Real> Rademacher<T> {
    /// A sketch of a given size. [`rademacher_epsilon`](crate::bounds::rademacher_epsilon) tells
    /// what it promises.
    ///
    /// # Errors
    /// If a dimension is 0, or the matrix is above the default [`Limits`].
    pub fn new(input_dim: usize, output_dim: usize, seed: u64) -> Result<Self> {
        Self::new_with_limits(input_dim, output_dim, seed, Limits::default())
    }

    /// As [`new`](Self::new), under other limits.
    pub fn new_with_limits(
        input_dim: usize,
        output_dim: usize,
        seed: u64,
        limits: Limits,
    ) -> Result<Self> {
        let parameters = Parameters::new(input_dim, output_dim, seed)?;
        Dense::random(parameters, ENTRIES, Entries::Signs, limits).map(Self)
    }

    /// A sketch that keeps every distance among `point_count` points within `accuracy`.
    ///
    /// # Errors
    /// As for [`new`](Self::new), and if the size needed is above `input_dim`. That error names
    /// the smallest epsilon that would fit.
    pub fn for_points(
        input_dim: usize,
        point_count: usize,
        accuracy: Accuracy,
        seed: u64,
    ) -> Result<Self> {
        Self::for_points_with_limits(input_dim, point_count, accuracy, seed, Limits::default())
    }

    /// As [`for_points`](Self::for_points), under other limits.
    pub fn for_points_with_limits(
        input_dim: usize,
        point_count: usize,
        accuracy: Accuracy,
        seed: u64,
        limits: Limits,
    ) -> Result<Self> {
        Self::new_with_limits(
            input_dim,
            Law::Rademacher.plan(input_dim, point_count, accuracy)?,
            seed,
            limits,
        )
    }
}

linear_sketch!(Rademacher);

impl<T: Real> Stored for Rademacher<T> {
    fn kind() -> Kind {
        Kind::of::<T>("Rademacher")
    }

    fn encode(&self, writer: &mut Writer<'_>) {
        self.0.parameters().encode(writer, ENTRIES);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        let Parameters { input_dim, output_dim, seed } = Parameters::decode(reader, ENTRIES)?;
        Self::new_with_limits(input_dim, output_dim, seed, reader.limits())
    }
}
