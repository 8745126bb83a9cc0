//! k-means on sketches. Start at [`KMeans`].

mod assign;
mod clustering;
mod fit;
mod lloyd;
mod means;
mod nearby;
mod plan;
mod saved;
mod seeding;
mod shift;
mod space;
mod sparse;
mod turned;
mod weights;

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

pub use clustering::{Clustering, Method};
pub(crate) use fit::partition;

use crate::accuracy::Accuracy;
use crate::data::Points;
use crate::error::Result;
use crate::kernel::MatrixRef;
use crate::limits::Limits;
use crate::progress::{Observer, Progress};
use crate::random::DEFAULT_SEED;
use crate::real::Real;
use crate::sketch::LinearSketch;

/// Splits dense or sparse points into clusters with a low sum of squared distances.
///
/// It sketches the points, clusters the sketches by greedy k-means++ and Lloyd's iteration, takes
/// the means of those clusters in the original space, and refines them there until the
/// [`tolerance`](Self::tolerance) is met. The default sketch has up to 64 dimensions and, for dense
/// points, is turned toward the data. Points with few dimensions are clustered as they are.
///
/// **Promise.** Labels and cost are exact for the returned centroids, up to the rounding of one
/// distance. Like every practical k-means, it finds a local optimum; that its cost matches that of
/// unsketched Lloyd is **empirical**. With an [`accuracy`](Self::accuracy) it is **proved** that the
/// sketch keeps the cost of every partition.
///
/// **Cost.** For n points of d dimensions and k clusters: O(64 n d) to sketch, at most O(64 n k) a step on
/// the sketch, and at most O(n d k) for each of a few steps on the points. Memory is the sketches, a
/// few numbers a point and a few copies of the centroids.
///
/// ```
/// use randsketch::{Points, kmeans::KMeans};
///
/// // 300 points of 200 dimensions, in three groups.
/// let values = (0..300 * 200).map(|at| (at / 200 % 3 * 10 + at % 7 % 2) as f32).collect();
/// let fit = KMeans::new(3).seed(1).fit(&Points::from_vec(values, 200)?)?;
/// assert_eq!(fit.sizes(), [100; 3]);
/// assert_eq!(fit.labels()[0], fit.labels()[3]);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct KMeans<T: Real> {
    clusters: usize,
    seed: u64,
    accuracy: Option<Accuracy>,
    sketch: Option<Arc<dyn LinearSketch<T>>>,
    exact: bool,
    initial: Option<Points<'static, T>>,
    restarts: usize,
    tolerance: f64,
    max_iterations: usize,
    max_refinements: Option<usize>,
    weights: Option<Vec<f64>>,
    observer: Observer,
}

impl<T: Real> KMeans<T> {
    /// Looks for `clusters` clusters.
    pub fn new(clusters: usize) -> Self {
        Self {
            clusters,
            seed: DEFAULT_SEED,
            accuracy: None,
            sketch: None,
            exact: false,
            initial: None,
            restarts: 1,
            tolerance: 3e-4,
            max_iterations: 300,
            max_refinements: None,
            weights: None,
            observer: Observer::default(),
        }
    }

    /// Seeds the sketch and the starting centroids.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Uses a Gaussian sketch that keeps the cost of every partition within a factor
    /// `(1 ± epsilon)²`, except with probability delta. If that sketch would be more work than the
    /// points themselves, none is used.
    pub fn accuracy(self, accuracy: Accuracy) -> Self {
        Self { accuracy: Some(accuracy), ..self }
    }

    /// Uses your own sketch, for which nothing is promised.
    pub fn sketch(self, sketch: impl LinearSketch<T> + 'static) -> Self {
        Self { sketch: Some(Arc::new(sketch)), ..self }
    }

    /// Runs every Lloyd step on the points themselves.
    pub fn exact(self) -> Self {
        Self { exact: true, ..self }
    }

    /// Starts from these centroids, one for each cluster. Unless you also ask for a sketch, none is
    /// used, so the result costs no more than they do.
    pub fn initial_centroids(self, centroids: &Points<'_, T>) -> Self {
        Self { initial: Some(centroids.to_static()), ..self }
    }

    /// Runs from this many starts, on one sketch, and keeps the lowest true cost. The default is 1.
    pub fn restarts(self, restarts: usize) -> Self {
        Self { restarts, ..self }
    }

    /// Stops once moving every centroid to its cluster's mean would save at most this share of the
    /// cost. The default is 0.0003; with 0 the run goes on until no point changes cluster.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Limits the Lloyd steps on the sketch, and again those on the points. The default is 300.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Sets another limit for the steps on the points that follow those on a sketch. With 0 the
    /// centroids are the means of the clusters that the sketch gave.
    pub fn max_refinements(self, max_refinements: usize) -> Self {
        Self { max_refinements: Some(max_refinements), ..self }
    }

    /// Counts each point this many times. A point of weight 0 gets a label and moves no centroid.
    pub fn weights(self, weights: impl AsRef<[f64]>) -> Self {
        Self { weights: Some(weights.as_ref().to_vec()), ..self }
    }

    /// Calls `callback` between steps; it may cancel the run.
    pub fn progress(
        self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.observer(Observer::new(callback))
    }

    pub(crate) fn observer(self, observer: Observer) -> Self {
        Self { observer, ..self }
    }

    /// Clusters the rows of `points`, which are read in place.
    ///
    /// # Errors
    /// If there are no clusters or more than points, a value is not finite, squared distances leave
    /// the range of `T`, a weight is negative, options conflict, or the callback cancels. Centroids
    /// are dense, so for sparse points they must fit the default [`Limits`].
    pub fn fit<'a>(&self, points: impl Into<MatrixRef<'a, T>>) -> Result<Clustering<T>> {
        self.fit_with_limits(points, Limits::default())
    }

    /// As [`fit`](Self::fit), with other limits on the centroids of sparse points and on the sketch
    /// for an accuracy.
    pub fn fit_with_limits<'a>(
        &self,
        points: impl Into<MatrixRef<'a, T>>,
        limits: Limits,
    ) -> Result<Clustering<T>> {
        fit::fit(self, points.into(), limits)
    }
}

impl<T: Real> fmt::Debug for KMeans<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KMeans")
            .field("clusters", &self.clusters)
            .field("seed", &self.seed)
            .field("accuracy", &self.accuracy)
            .field("sketch", &self.sketch)
            .field("restarts", &self.restarts)
            .field("tolerance", &self.tolerance)
            .field("max_iterations", &self.max_iterations)
            .finish_non_exhaustive()
    }
}
