//! What a query asks for.

use std::fmt;

use super::Metric;
use crate::error::{Error, Result};

/// What [`Index::search_with`](super::Index::search_with) looks for: a number of neighbours or all
/// within a radius, perhaps among some of the ids, perhaps with another effort.
///
/// ```
/// use randsketch::{Points, ann::{Index, Metric, Search}};
///
/// let points = Points::from_slice(&[0.0, 1.0, 2.0, 3.0], 1)?;
/// let index = Index::builder(Metric::Euclidean).build(&points)?;
/// let odd = |id| id % 2 == 1;
/// let found = index.search_with(&[0.0], Search::within(2.5).filter(&odd))?;
/// assert_eq!((found.len(), found[0].id), (1, 1));
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Copy)]
#[must_use]
pub struct Search<'a> {
    pub(super) count: usize,
    pub(super) radius: f64,
    pub(super) effort: f64,
    pub(super) filter: Option<&'a (dyn Fn(u64) -> bool + Sync)>,
}

impl<'a> Search<'a> {
    /// The `count` nearest points, or all of them if there are fewer.
    pub fn nearest(count: usize) -> Self {
        Self { count, radius: f64::INFINITY, effort: 1.0, filter: None }
    }

    /// The points whose distance is at most `radius`. Under [`Metric::InnerProduct`] that means a
    /// product of at least `-radius`.
    pub fn within(radius: f64) -> Self {
        Self { radius, ..Self::nearest(usize::MAX) }
    }

    /// Looks only at the ids that `allows`. The search widens until it has enough of them.
    pub fn filter(self, allows: &'a (dyn Fn(u64) -> bool + Sync)) -> Self {
        Self { filter: Some(allows), ..self }
    }

    /// Scales how far the search looks. The default, 1, gives the calibrated recall; 0.5 is faster,
    /// 2 misses less, and infinity scans every point exactly.
    pub fn effort(self, effort: f64) -> Self {
        Self { effort, ..self }
    }

    pub(super) fn check(&self, metric: Metric) -> Result<()> {
        if self.effort.is_nan() || self.effort <= 0.0 {
            return Err(Error::invalid("effort", self.effort, "above 0"));
        }
        if self.radius.is_nan() || (self.radius < 0.0 && metric.is_spatial()) {
            let requirement = if metric.is_spatial() { "at least 0" } else { "a number" };
            return Err(Error::invalid("radius", self.radius, requirement));
        }
        Ok(())
    }
}

impl fmt::Debug for Search<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Search")
            .field("count", &self.count)
            .field("radius", &self.radius)
            .field("effort", &self.effort)
            .field("filtered", &self.filter.is_some())
            .finish()
    }
}
