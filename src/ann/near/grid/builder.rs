//! The options of a grid.

use std::marker::PhantomData;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::{Grid, check_expected_cells};
use crate::accuracy::Near;
use crate::ann::near::collection::Collection;
use crate::ann::near::family::Euclidean;
use crate::data::Points;
use crate::error::Result;
use crate::limits::Limits;
use crate::progress::{Observer, Progress};
use crate::real::Real;

/// Builds a [`Grid`]. [`Grid::builder`] makes one.
///
/// ```
/// use randsketch::ann::{Grid, Near};
/// use randsketch::{Limits, Points};
///
/// let points = Points::from_slice(&[0.0, 0.0, 10.0, 10.0], 2)?;
/// let builder = Grid::builder(Near::new(1.0, 1.1, 0.01)?);
/// assert!(builder.build_with_limits(&points, Limits::new(1_000)).is_err());
/// assert!(builder.build(&points)?.cells() > 1_000);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct GridBuilder<T: Real> {
    near: Near,
    observer: Observer,
    element: PhantomData<T>,
}

impl<T: Real> GridBuilder<T> {
    pub(super) fn new(near: Near) -> Self {
        Self { near, observer: Observer::default(), element: PhantomData }
    }

    /// A callback that is told of progress, and can cancel the build.
    pub fn progress(
        self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Observer::new(callback), ..self }
    }

    /// Indexes a copy of `points`, on several threads. Their ids are their positions.
    ///
    /// # Errors
    /// As for [`Grid::new`], or if the callback cancels.
    pub fn build(&self, points: &Points<'_, T>) -> Result<Grid<T>> {
        self.build_with_limits(points, Limits::default())
    }

    /// As [`build`](Self::build), under other limits.
    pub fn build_with_limits(&self, points: &Points<'_, T>, limits: Limits) -> Result<Grid<T>> {
        check_expected_cells(points.len(), points.dim(), self.near, limits)?;
        let points = Collection::new(Euclidean::new(points.dim())?, points)?;
        points.check_resolves(self.near.r())?;
        Grid::filed(Arc::new(points), self.near, limits, &self.observer)
    }
}
