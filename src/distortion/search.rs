//! The search for a small sketch that is checked on the caller's points.

use std::ops::ControlFlow;

use super::measure::{Measure, compare_until};
use super::summary::Distortion;
use crate::accuracy::Accuracy;
use crate::bounds::gaussian_dim;
use crate::data::Points;
use crate::error::{Error, Result, check_positive};
use crate::kernel::MatrixRef;
use crate::progress::{Observer, Progress, Stage};
use crate::random::{DEFAULT_SEED, Purpose, Stream};
use crate::real::Real;
use crate::sketch::{LinearSketch, sketch_rows};

const SEEDS: Purpose = Purpose::new("distortion search");
/// A kind of sketch that fails at this many times the Gaussian size does not suit the points.
const MAX_GROWTH: usize = 16;

/// Finds a small sketch that keeps every pair of the given points within epsilon.
///
/// It bisects on the size, tries a few seeds at each, and measures all the pairs. Use it when the
/// points are all in hand; for points yet to come, use a `for_points` constructor.
///
/// **Promise (checked, with no delta):** every ratio of sketched to true distance among *these*
/// points lies in `[1 - epsilon, 1 + epsilon]`, up to the rounding of a distance. A smaller sketch
/// may exist.
///
/// **Cost:** about ten sizes are tried. Each sketch that passes costs one [`Measure`] of all pairs,
/// and one that fails stops at its first bad pair.
///
/// ```
/// use randsketch::{bounds, distortion::SizeSearch, prelude::*, sketch::Fjlt};
///
/// let points = Points::from_vec((0..40 * 1_000).map(|i| (i as f32).sqrt().sin()).collect(), 1_000)?;
/// let found = SizeSearch::new(0.2).run(&points, Fjlt::new)?;
/// assert!(found.distortion.worst() <= 0.2);
/// assert!(found.sketch.output_dim() < bounds::gaussian_dim(40, Accuracy::new(0.2, 0.01)?)?);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SizeSearch {
    epsilon: f64,
    attempts: usize,
    seed: u64,
    observer: Observer,
}

/// A sketch that a [`SizeSearch`] found, and the evidence.
///
/// ```
/// use randsketch::{distortion::SizeSearch, prelude::*, sketch::Subspace};
///
/// let points = Points::from_vec((0..300).map(|i| f64::from(i).sqrt().sin()).collect(), 30)?;
/// let found = SizeSearch::new(0.3).run(&points, Subspace::new)?;
/// let again = Subspace::new(30, found.sketch.output_dim(), found.seed)?;
/// assert_eq!(again.sketch_points(&points)?, found.points);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checked<S, T: Real> {
    /// The sketch.
    pub sketch: S,
    /// The seed that it was made with.
    pub seed: u64,
    /// The sketched points.
    pub points: Points<'static, T>,
    /// Their distortion, over all pairs.
    pub distortion: Distortion,
}

impl SizeSearch {
    /// A search for a sketch that distorts no distance by more than `epsilon`.
    pub fn new(epsilon: f64) -> Self {
        Self { epsilon, attempts: 4, seed: DEFAULT_SEED, observer: Observer::default() }
    }

    /// Sets how many seeds are tried at each size; the default is 4. More find a smaller sketch.
    #[must_use]
    pub fn attempts(mut self, attempts: usize) -> Self {
        self.attempts = attempts;
        self
    }

    /// Sets the seed from which the sketches' seeds are drawn.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Reports [`Progress`], in sketches tried, to a callback, which may cancel.
    #[must_use]
    pub fn progress(
        mut self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.observer = Observer::new(callback);
        self
    }

    /// Searches among the sketches that `make(input_dim, output_dim, seed)` gives, such as
    /// `Subspace::new`. Each row of `points` is a point.
    ///
    /// # Errors
    /// If epsilon is not strictly between 0 and 1, a value is not finite, or `make` fails. If no
    /// sketch passes, up to the points' dimension or 16 times the Gaussian size, the error says how
    /// close the largest came. `Subspace` ends at a rotation, which passes up to rounding.
    pub fn run<'a, T: Real, S: LinearSketch<T>>(
        &self,
        points: impl Into<MatrixRef<'a, T>>,
        make: impl Fn(usize, usize, u64) -> Result<S>,
    ) -> Result<Checked<S, T>> {
        let points = points.into();
        check_positive("the points' dimension", points.ncols())?;
        check_positive("attempts", self.attempts)?;
        // An epsilon that no Gaussian size reaches may still be met by a rotation.
        let gaussian =
            gaussian_dim(points.nrows(), Accuracy::new(self.epsilon, 0.5)?).unwrap_or(usize::MAX);
        let max_dim = points.ncols().min(gaussian.saturating_mul(MAX_GROWTH));
        let most_sizes = (max_dim.ilog2() + MAX_GROWTH.ilog2() + 2) as usize;
        let counter =
            self.observer.counter(Stage::Comparing, most_sizes.saturating_mul(self.attempts));

        let attempt = |dim: usize, seed: u64, give_up_at: f64| -> Result<Checked<S, T>> {
            let sketch = make(points.ncols(), dim, seed)?;
            let sketched = sketch_rows(&sketch, points)?;
            let distortion = compare_until(&Measure::new(), points, &sketched, give_up_at)?;
            Ok(Checked { sketch, seed, points: sketched, distortion })
        };
        let seeds = |dim: usize| Stream::new(self.seed, SEEDS, dim as u64);
        let first_to_pass = |dim: usize| {
            let mut seeds = seeds(dim);
            for _ in 0..self.attempts {
                let tried = attempt(dim, seeds.word(), self.epsilon)?;
                counter.step()?;
                if tried.distortion.worst() <= self.epsilon {
                    return Ok(Some(tried));
                }
            }
            Ok::<_, Error>(None)
        };

        let (mut failed, mut passed) = (0, gaussian.min(max_dim));
        let mut best = loop {
            match first_to_pass(passed)? {
                Some(found) => break found,
                None if passed < max_dim => {
                    (failed, passed) = (passed, max_dim.min(passed.saturating_mul(2)))
                }
                None => {
                    let distortion =
                        attempt(max_dim, seeds(max_dim).word(), f64::INFINITY)?.distortion.worst();
                    return Err(Error::NoSketchFound {
                        epsilon: self.epsilon,
                        max_dim,
                        distortion,
                    });
                }
            }
        };
        while passed - failed > 1 {
            let middle = failed.midpoint(passed);
            match first_to_pass(middle)? {
                Some(found) => (best, passed) = (found, middle),
                None => failed = middle,
            }
        }
        Ok(best)
    }
}
