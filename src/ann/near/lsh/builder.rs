//! The options of an LSH index.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Lsh;
use super::plan::{LshPlan, Planner};
use crate::ann::Near;
use crate::ann::family::HashFamily;
use crate::ann::near::collection::{Collection, prepare_point};
use crate::error::Result;
use crate::limits::Limits;
use crate::progress::{Observer, Progress};
use crate::random::DEFAULT_SEED;

/// Plans and builds an [`Lsh`]. [`Lsh::builder`] makes one.
///
/// Points are anything that iterates over borrowed points: `&BitVectors`, `&Points`, `sets.iter()`.
///
/// ```
/// use randsketch::ann::{Lsh, Near, family::Euclidean};
/// use randsketch::Points;
///
/// let points = Points::from_vec(Vec::from_iter((0..8_000).map(|i| ((i * i) as f32).sin())), 8)?;
/// let builder = Lsh::builder(Euclidean::new(8)?, Near::new(0.1, 2.0, 0.01)?).seed(7);
/// let plan = builder.plan(&points)?;
/// assert!(plan.bytes < 1 << 20);
/// assert_eq!(builder.build(&points)?.plan(), plan);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct LshBuilder<F> {
    family: F,
    near: Near,
    seed: u64,
    observer: Observer,
}

impl<F: HashFamily> LshBuilder<F> {
    pub(super) fn new(family: F, near: Near) -> Self {
        Self { family, near, seed: DEFAULT_SEED, observer: Observer::default() }
    }

    /// The seed of the hash functions.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// A callback that is told how many points are hashed, and can cancel the build.
    pub fn progress(
        self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Observer::new(callback), ..self }
    }

    /// The plan that [`build`](Self::build) would follow. It measures a sample of at most 65,536
    /// pairs to learn how crowded the points are, and copies nothing.
    ///
    /// # Errors
    /// If `c * r` is not below the metric's greatest distance, a sampled point is refused by the
    /// family, or every plan that beats a scan is above the default [`Limits`].
    pub fn plan<'a>(&self, points: impl IntoIterator<Item = &'a F::Point>) -> Result<LshPlan> {
        self.plan_with_limits(points, Limits::default())
    }

    /// As [`plan`](Self::plan), under other limits.
    pub fn plan_with_limits<'a>(
        &self,
        points: impl IntoIterator<Item = &'a F::Point>,
        limits: Limits,
    ) -> Result<LshPlan> {
        let (planner, points) = (Planner::new(&self.family, self.near)?, Vec::from_iter(points));
        let point = |index| prepare_point(&self.family, points[index], index);
        let crowd = planner.sampled_crowd(points.len(), self.seed, |a, b| {
            Ok(self.family.distance(&*point(a)?, &*point(b)?))
        })?;
        planner.plan(points.len(), &crowd, limits)
    }

    /// The plan for `point_count` points in the worst case, where all lie just beyond `c * r`. Real
    /// points usually need far less.
    ///
    /// # Errors
    /// As for [`plan`](Self::plan).
    pub fn plan_for(&self, point_count: usize) -> Result<LshPlan> {
        self.plan_for_with_limits(point_count, Limits::default())
    }

    /// As [`plan_for`](Self::plan_for), under other limits.
    pub fn plan_for_with_limits(&self, point_count: usize, limits: Limits) -> Result<LshPlan> {
        let planner = Planner::new(&self.family, self.near)?;
        planner.plan(point_count, &planner.worst_crowd(), limits)
    }

    /// Indexes a copy of `points`, on all threads. Their ids are their positions.
    ///
    /// # Errors
    /// As for [`plan`](Self::plan); if any point is refused by the family, or is so large that
    /// rounding swamps `r`; or if the callback cancels.
    pub fn build<'a>(&self, points: impl IntoIterator<Item = &'a F::Point>) -> Result<Lsh<F>> {
        self.build_with_limits(points, Limits::default())
    }

    /// As [`build`](Self::build), under other limits, which also hold for later insertions.
    pub fn build_with_limits<'a>(
        &self,
        points: impl IntoIterator<Item = &'a F::Point>,
        limits: Limits,
    ) -> Result<Lsh<F>> {
        self.near.check_range(self.family.max_distance())?;
        let points = Arc::new(Collection::new(self.family.clone(), points)?);
        points.check_resolves(self.near.r())?;
        let (ids, room) = ((0..points.len() as u64).collect(), points.len());
        let settings = super::Settings { near: self.near, seed: self.seed, limits };
        Lsh::planned(points, ids, room, settings, &self.observer)
    }
}
