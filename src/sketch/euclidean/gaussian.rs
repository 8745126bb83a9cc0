//! The Gaussian sketch.

use super::dense::{Dense, Entries};
use super::operator::{Operator, Parameters, linear_sketch};
use crate::accuracy::Accuracy;
use crate::bounds::law::Law;
use crate::error::Result;
use crate::limits::Limits;
use crate::random::Purpose;
use crate::real::Real;
use crate::store::{Kind, Reader, Stored, Writer};

const ENTRIES: Purpose = Purpose::new("gaussian");

/// A dense matrix of independent `N(0, 1 / output_dim)` entries: the classic random projection.
///
/// [`Subspace`](super::Subspace) makes the same promise at a smaller size, [`Fjlt`](super::Fjlt) is
/// far quicker on long dense inputs, and [`SparseSign`](super::SparseSign) on sparse ones.
///
/// **Promise (proved):** with [`for_points`](Self::for_points), every ratio of sketched to true
/// distance lies in `[1 - epsilon, 1 + epsilon]`, except with probability delta. It holds for any
/// points that were chosen without knowing the seed.
///
/// **Cost:** `input_dim * output_dim` values of memory, and as many multiply-adds a dense point.
///
/// ```
/// use randsketch::{prelude::*, sketch::Gaussian};
///
/// let map = Gaussian::<f32>::for_points(784, 1_000, Accuracy::new(0.2, 0.01)?, 42)?;
/// let sketched = map.sketch_points(&Points::from_vec(vec![1.0; 5 * 784], 784)?)?;
/// assert_eq!((sketched.len(), sketched.dim()), (5, 401));
/// # Ok::<(), randsketch::Error>(())
/// ```
///
/// Indyk and Motwani, *Approximate nearest neighbors*, 1998.
#[derive(Clone)]
pub struct Gaussian<T: Real>(Dense<T>);

impl<T: Real> Gaussian<T> {
    /// A sketch of a given size. [`gaussian_epsilon`](crate::bounds::gaussian_epsilon) tells what
    /// it promises.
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
        Dense::random(parameters, ENTRIES, Entries::Normal, limits).map(Self)
    }

    /// The smallest sketch that keeps every distance among `point_count` points within `accuracy`.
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
            Law::Gaussian.plan(input_dim, point_count, accuracy)?,
            seed,
            limits,
        )
    }
}

linear_sketch!(Gaussian);

impl<T: Real> Stored for Gaussian<T> {
    fn kind() -> Kind {
        Kind::of::<T>("Gaussian")
    }

    fn encode(&self, writer: &mut Writer<'_>) {
        self.0.parameters().encode(writer, ENTRIES);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        let Parameters { input_dim, output_dim, seed } = Parameters::decode(reader, ENTRIES)?;
        Self::new_with_limits(input_dim, output_dim, seed, reader.limits())
    }
}
