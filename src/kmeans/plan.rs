//! Which sketch a run uses, and the oblivious sketches of the points.

use std::sync::Arc;

use super::space::{Buffers, Space};
use super::{KMeans, Method};
use crate::accuracy::Accuracy;
use crate::bounds::gaussian_dim;
use crate::data::Points;
use crate::error::{Result, check_positive, check_size};
use crate::kernel::{parallel, zeroed};
use crate::limits::Limits;
use crate::progress::{Observer, Stage};
use crate::real::Real;
use crate::sketch::{Gaussian, LinearSketch, SparseSign, sketch_rows};

/// The most dimensions that a default sketch has.
const DEFAULT_DIM: usize = 64;

/// Where the clustering is done before it is refined.
pub(super) enum Plan<T: Real> {
    /// Nowhere else: Lloyd's iteration runs on the points.
    Exact,
    /// On a sketch of this many dimensions that is turned toward the points.
    Turned(usize),
    /// On this sketch, whose distortion is at most `epsilon` if there is one.
    Oblivious { sketch: Arc<dyn LinearSketch<T>>, epsilon: Option<f64> },
}

impl<T: Real> Plan<T> {
    pub(super) fn new(options: &KMeans<T>, space: &Space<'_, T>, limits: Limits) -> Result<Self> {
        if let Some(sketch) = &options.sketch {
            check_size("the points' dimension", sketch.input_dim(), space.dim())?;
            check_positive("the sketch's output_dim", sketch.output_dim())?;
            return Ok(Self::Oblivious { sketch: sketch.clone(), epsilon: None });
        }
        if let Some(accuracy) = options.accuracy {
            return Self::proved(accuracy, options, space, limits);
        }
        let dim = if options.clusters <= 16 { DEFAULT_DIM / 2 } else { DEFAULT_DIM };
        let helps = space.dim() > 2 * dim && space.len() > 4 * dim && options.clusters > 1;
        Ok(if options.exact || options.initial.is_some() || !helps {
            Self::Exact
        } else if space.sparse().is_some() {
            Self::Oblivious { sketch: Arc::new(sparse_sketch(space, options.seed)?), epsilon: None }
        } else {
            Self::Turned(dim)
        })
    }

    /// A Gaussian sketch that keeps every distance, if that is less work than the points are.
    fn proved(
        accuracy: Accuracy,
        options: &KMeans<T>,
        space: &Space<'_, T>,
        limits: Limits,
    ) -> Result<Self> {
        /// The steps of a usual run, and how many of them are left after a sketch.
        const STEPS: (f64, f64) = (30.0, 3.0);
        // An epsilon too small for any sketch is met by the points themselves.
        let Ok(dim) = gaussian_dim(space.len(), accuracy) else { return Ok(Self::Exact) };
        let stored = space.sparse().map_or(space.dim(), |values| values.len() / space.len()) as f64;
        // A step with few clusters is bound by reading the points.
        let per_step = options.clusters.max(32) as f64 * options.restarts as f64;
        let sketched = dim as f64 * (stored + STEPS.0 * per_step) + STEPS.1 * per_step * stored;
        if sketched >= STEPS.0 * per_step * stored {
            return Ok(Self::Exact);
        }
        let sketch = Arc::new(Gaussian::new_with_limits(space.dim(), dim, options.seed, limits)?);
        Ok(Self::Oblivious { sketch, epsilon: Some(accuracy.epsilon()) })
    }

    pub(super) fn method(&self) -> Method {
        match self {
            Self::Exact => Method::Exact,
            Self::Turned(dim) => Method::Turned { dim: *dim },
            Self::Oblivious { sketch, .. } => Method::Oblivious { dim: sketch.output_dim() },
        }
    }

    pub(super) fn error_bound(&self) -> Option<f64> {
        match self {
            Self::Exact => Some(0.0),
            Self::Turned(_) => None,
            Self::Oblivious { epsilon, .. } => *epsilon,
        }
    }
}

/// The default sketch of sparse points.
pub(super) fn sparse_sketch<T: Real>(space: &Space<'_, T>, seed: u64) -> Result<SparseSign<T>> {
    SparseSign::new(space.dim(), DEFAULT_DIM.min(space.dim()), seed)
}

/// The sketches of all the points. Dense points are centred first, so that an offset costs no digits.
pub(super) fn sketch_all<T: Real>(
    sketch: &dyn LinearSketch<T>,
    space: &Space<'_, T>,
    observer: &Observer,
) -> Result<Points<'static, T>> {
    let dim = sketch.output_dim();
    if space.sparse().is_some() {
        observer.report(Stage::Sketching, 0, 1)?;
        return sketch_rows(sketch, space.matrix());
    }
    let mut values = zeroed("the sketches", space.len(), dim)?;
    let size = ((1 << 21) / space.dim()).max(64);
    let blocks = parallel::blocks(space.len(), size);
    let (total, mut buffers) = (blocks.len(), Buffers::default());
    for (done, (rows, target)) in
        blocks.zip(values.chunks_mut(size.saturating_mul(dim))).enumerate()
    {
        observer.report(Stage::Sketching, done, total)?;
        let points = space.read(rows, &mut buffers.rows)?;
        target
            .copy_from_slice(sketch_flat(sketch, space, points, &mut buffers.centred)?.as_slice());
    }
    Points::from_vec(values, dim)
}

/// The sketches of flat `points`, in the frame of [`sketch_all`].
pub(super) fn sketch_flat<T: Real>(
    sketch: &dyn LinearSketch<T>,
    space: &Space<'_, T>,
    points: &[T],
    buffer: &mut Vec<T>,
) -> Result<Points<'static, T>> {
    let centred = Points::from_slice(space.centred(points, buffer)?, space.dim())?;
    sketch_rows(sketch, (&centred).into())
}
