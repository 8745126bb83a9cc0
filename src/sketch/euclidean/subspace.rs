//! Projection onto a uniformly random subspace.

use super::dense::{Dense, Entries, fill_columns};
use super::operator::{Operator, Parameters, linear_sketch};
use crate::accuracy::Accuracy;
use crate::bounds::law::Law;
use crate::error::{Result, check_at_most};
use crate::kernel::orthonormal::orthonormal_basis;
use crate::kernel::{ViewMut, zeroed};
use crate::limits::{Limits, bytes_of};
use crate::random::Purpose;
use crate::real::Real;
use crate::store::{Kind, Reader, Stored, Writer};

const ENTRIES: Purpose = Purpose::new("subspace");

/// The projection onto a uniformly random subspace, scaled by `sqrt(input_dim / output_dim)`.
///
/// Its rows are orthogonal, so it needs the fewest dimensions of all the sketches, most of all when
/// the output is a good share of the input. At full size it is a rotation, so it serves any
/// accuracy. Pick another when `input_dim` is too large for a QR factorisation.
///
/// **Promise (proved):** with [`for_points`](Self::for_points), every ratio of sketched to true
/// distance lies in `[1 - epsilon, 1 + epsilon]`, except with probability delta.
///
/// **Cost:** as a [`Gaussian`](super::Gaussian), once it is made. Making it takes
/// `O(input_dim * output_dim²)` time and a second copy of the matrix, in `f64`.
///
/// ```
/// use randsketch::{prelude::*, sketch::Subspace};
///
/// // A Gaussian sketch needs 401 dimensions for this.
/// let map = Subspace::<f32>::for_points(784, 1_000, Accuracy::new(0.2, 0.01)?, 42)?;
/// assert_eq!(map.output_dim(), 264);
/// # Ok::<(), randsketch::Error>(())
/// ```
///
/// Johnson and Lindenstrauss, *Extensions of Lipschitz mappings into a Hilbert space*, 1984.
#[derive(Clone)]
pub struct Subspace<T: Real>(Dense<T>);

impl<T: Real> Subspace<T> {
    /// A sketch of a given size. [`subspace_epsilon`](crate::bounds::subspace_epsilon) tells what
    /// it promises.
    ///
    /// # Errors
    /// If a dimension is 0, `output_dim` is above `input_dim`, or the matrix and its working copy
    /// are above the default [`Limits`].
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
        check_at_most("output_dim", output_dim, "input_dim", input_dim)?;
        let mut dense = Dense::zeroed(parameters, bytes_of::<f64>(input_dim, output_dim), limits)?;
        let mut normals = zeroed("a dense sketch", input_dim, output_dim)?;
        fill_columns(&mut normals, input_dim, seed, ENTRIES, Entries::Normal);
        let normals = ViewMut::from_column_major_slice_mut(&mut normals, input_dim, output_dim);
        let scale = (input_dim as f64 / output_dim as f64).sqrt();
        orthonormal_basis(normals, dense.matrix_mut().transpose_mut(), scale)?;
        Ok(Self(dense))
    }

    /// The smallest sketch that keeps every distance among `point_count` points within `accuracy`.
    /// If no smaller one does, it is a rotation.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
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
            Law::Subspace { input_dim }.plan(input_dim, point_count, accuracy)?,
            seed,
            limits,
        )
    }
}

linear_sketch!(Subspace);

impl<T: Real> Stored for Subspace<T> {
    fn kind() -> Kind {
        Kind::of::<T>("Subspace")
    }

    fn encode(&self, writer: &mut Writer<'_>) {
        self.0.parameters().encode(writer, ENTRIES);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        let Parameters { input_dim, output_dim, seed } = Parameters::decode(reader, ENTRIES)?;
        Self::new_with_limits(input_dim, output_dim, seed, reader.limits())
    }
}
