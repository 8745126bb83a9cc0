//! The options of an index.

use std::fmt;
use std::ops::ControlFlow;

use super::train::{Settings, calibration_sample};
use super::vectors::{Ids, Vectors};
use super::{Index, Metric};
use crate::data::Points;
use crate::error::{Result, check_positive, check_size};
use crate::kernel::zeroed;
use crate::progress::{Observer, Progress};
use crate::random::DEFAULT_SEED;

/// The options of an [`Index`], from [`Index::builder`]. None is required.
///
/// ```
/// use randsketch::ann::{Index, Metric};
///
/// let mut index = Index::builder(Metric::Cosine).recall(0.99).neighbors(5).build_empty(2)?;
/// index.insert(70, &[1.0, 0.0])?;
/// assert_eq!(index.search(&[2.0, 0.1], 5)?[0].id, 70);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct IndexBuilder {
    metric: Metric,
    recall: f64,
    neighbors: usize,
    seed: u64,
    queries: Option<Points<'static, f32>>,
    pub(super) observer: Observer,
}

impl IndexBuilder {
    pub(super) fn new(metric: Metric) -> Self {
        Self {
            metric,
            recall: 0.95,
            neighbors: 10,
            seed: DEFAULT_SEED,
            queries: None,
            observer: Observer::default(),
        }
    }

    /// The share of the true nearest neighbours that a search should find, on average over queries.
    /// The default is 0.95. At 1, every search is an exact scan.
    pub fn recall(self, recall: f64) -> Self {
        Self { recall, ..self }
    }

    /// The number of neighbours that the recall is measured for. The default is 10.
    pub fn neighbors(self, neighbors: usize) -> Self {
        Self { neighbors, ..self }
    }

    /// Calibrates on these queries rather than on held-out points. Give about 1,000 whenever your
    /// queries are unlike your points; fewer make the index more cautious, and so slower. It keeps
    /// up to 4,000 of them for later trainings.
    pub fn calibration_queries(self, queries: &Points<'_, f32>) -> Self {
        Self { queries: Some(queries.to_static()), ..self }
    }

    /// Seeds the lists, the rotation and the choice of held-out points.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Calls `callback` between the steps of a build; it may cancel it. The index does not keep it.
    pub fn progress(
        self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Observer::new(callback), ..self }
    }

    /// Indexes a copy of `points`, with their positions as ids.
    ///
    /// # Errors
    /// If an option is out of range, a value is not finite, a point is zero under
    /// [`Metric::Cosine`] or longer than 10¹⁷ under another metric, or the callback cancels.
    pub fn build(&self, points: &Points<'_, f32>) -> Result<Index> {
        let mut ids = zeroed("the ids", points.len(), 1)?;
        ids.iter_mut().zip(0..).for_each(|(id, position)| *id = position);
        self.assemble(points, ids)
    }

    /// As [`build`](Self::build), with your own id for each point. They must differ.
    pub fn build_with_ids(&self, points: &Points<'_, f32>, ids: &[u64]) -> Result<Index> {
        check_size("the number of ids", points.len(), ids.len())?;
        self.assemble(points, ids.to_vec())
    }

    /// An index for points of `dim` coordinates that grows by [`Index::insert`].
    pub fn build_empty(&self, dim: usize) -> Result<Index> {
        self.build(&Points::from_slice(&[], dim)?)
    }

    fn assemble(&self, points: &Points<'_, f32>, ids: Vec<u64>) -> Result<Index> {
        let (dim, observer) = (points.dim(), &self.observer);
        let (settings, ids) = (self.settings(dim)?, Ids::new(ids)?);
        let prepared = self.metric.prepare_all("the points", points)?;
        // k-means has given its memory back before the points are copied.
        let partition = settings.partition(&Points::from_slice(&prepared, dim)?, observer)?;
        let vectors = Vectors::new(dim, ids, prepared)?;
        let trained = partition
            .map(|partition| settings.finish(partition, &vectors, observer))
            .transpose()?;
        Ok(Index { settings, vectors, trained })
    }

    /// The options, checked for points of `dim` coordinates.
    pub(super) fn settings(&self, dim: usize) -> Result<Settings> {
        let Self { metric, recall, neighbors, seed, .. } = *self;
        Settings::check(dim, recall, neighbors)?;
        let mut queries = Vec::new();
        if let Some(given) = &self.queries {
            check_size("the calibration queries' dimension", dim, given.dim())?;
            check_positive("the number of calibration queries", given.len())?;
            let prepared = metric.prepare_all("the calibration queries", given)?;
            queries = calibration_sample(&Points::from_slice(&prepared, dim)?, seed)?;
        }
        Ok(Settings { metric, recall, neighbors, seed, queries })
    }
}

impl fmt::Debug for IndexBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IndexBuilder")
            .field("metric", &self.metric)
            .field("recall", &self.recall)
            .field("neighbors", &self.neighbors)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
