//! The top-k index: k-means lists of one-bit codes, re-ranked by true distances.

mod builder;
mod calibrate;
mod codes;
mod exact;
mod lists;
mod metric;
mod probe;
mod rerank;
mod rotation;
mod saved;
mod search;
mod train;
mod vectors;

use std::fmt;

pub use builder::IndexBuilder;
use lists::Lists;
pub use metric::Metric;
use metric::Operand;
use probe::Effort;
pub use search::Search;
use train::{Settings, Trained};
use vectors::Vectors;

use super::Neighbor;
use crate::data::Points;
use crate::error::{Error, Result, check_size};
use crate::kernel::parallel;
use crate::progress::Observer;

/// Finds a query's nearest points among many `f32` points, at the recall that you ask for.
///
/// The points are split into lists by k-means, and each is also kept as one bit a dimension. A
/// query scans the codes of the lists near it, and takes a true distance only where a code's error
/// bound leaves doubt. For bits or sets, or for a proved answer to "is anything within r?", see
/// [`Lsh`](super::Lsh).
///
/// **Promise.** Returned distances are true ones, and a search for k points returns k if there are
/// that many. The recall is **empirical**: the build finds the least effort at which 1,000 to 4,000
/// held-out points, or your own [queries](IndexBuilder::calibration_queries), reach it with two
/// standard errors to spare. It is an average, over queries like those, for
/// [`neighbors`](IndexBuilder::neighbors) results and no filter. Under 2,048 points, every search
/// is exact.
///
/// **Cost.** A build is one k-means run with about √n clusters. The index holds a copy of the
/// points, and about d/8 + 40 bytes more for each. Searching takes `&self`, from any number of
/// threads.
///
/// ```
/// use randsketch::{Points, ann::{Index, Metric}};
///
/// let values = (0..5_000 * 20).map(|at| (at as f32).powf(1.3).sin()).collect();
/// let points = Points::from_vec(values, 20)?;
/// let mut index = Index::builder(Metric::Euclidean).recall(0.99).seed(1).build(&points)?;
/// assert!(index.measured_recall() >= 0.99);
/// assert_eq!(index.search(points.point(7), 10)?[0].id, 7);
///
/// index.insert(9_000, &[5.0; 20])?;
/// assert_eq!(index.search(&[4.0; 20], 1)?[0].id, 9_000);
/// assert!(index.remove(9_000));
/// # Ok::<(), randsketch::Error>(())
/// ```
///
/// The codes are those of Gao and Long, *RaBitQ*, 2024.
#[derive(Clone)]
pub struct Index {
    settings: Settings,
    vectors: Vectors,
    trained: Option<Trained>,
}

/// How an [`Index`] answers its queries at present.
///
/// ```
/// use randsketch::ann::{Index, IndexMethod, Metric};
///
/// assert_eq!(Index::builder(Metric::Euclidean).build_empty(8)?.method(), IndexMethod::Exact);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum IndexMethod {
    /// By the true distance to every point.
    Exact,
    /// By the codes of the lists near the query.
    #[non_exhaustive]
    Codes {
        /// How many lists there are.
        lists: usize,
    },
}

impl Index {
    /// Starts the options of an index under `metric`.
    pub fn builder(metric: Metric) -> IndexBuilder {
        IndexBuilder::new(metric)
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.vectors.len()
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of coordinates in each point.
    pub fn dim(&self) -> usize {
        self.vectors.dim
    }

    /// The metric.
    pub fn metric(&self) -> Metric {
        self.settings.metric
    }

    /// How queries are answered.
    pub fn method(&self) -> IndexMethod {
        self.in_use().map_or(IndexMethod::Exact, |trained| IndexMethod::Codes {
            lists: trained.lists.codes.len(),
        })
    }

    /// The recall that the last training measured on its sample of queries, or 1 if searches are
    /// exact.
    pub fn measured_recall(&self) -> f64 {
        self.in_use().map_or(1.0, |trained| trained.recall)
    }

    /// The point with this id. Under [`Metric::Cosine`] it has been scaled to length 1.
    pub fn get(&self, id: u64) -> Option<&[f32]> {
        self.vectors.ids.slot(id).map(|slot| self.vectors.point(slot))
    }

    /// Every id, in no particular order.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = u64> {
        self.vectors.ids.as_slice().iter().copied()
    }

    /// The `count` nearest points to `query`, nearest first.
    ///
    /// # Errors
    /// If the query has the wrong length, or would be refused as a point.
    pub fn search(&self, query: &[f32], count: usize) -> Result<Vec<Neighbor>> {
        self.search_with(query, Search::nearest(count))
    }

    /// As [`search`](Self::search), with a radius, a filter or another effort.
    pub fn search_with(&self, query: &[f32], search: Search<'_>) -> Result<Vec<Neighbor>> {
        search.check(self.metric())?;
        check_size("the query's length", self.dim(), query.len())?;
        let query = self.metric().prepare(Operand { name: "the query", point: None }, query)?;
        let found = probe::gaps(&self.vectors, self.metric(), self.lists(&search), &query, &search);
        Ok(self.with_distances(found, &search))
    }

    /// The result of [`search`](Self::search) for each query, on all threads.
    pub fn search_batch(
        &self,
        queries: &Points<'_, f32>,
        count: usize,
    ) -> Result<Vec<Vec<Neighbor>>> {
        self.search_batch_with(queries, Search::nearest(count))
    }

    /// The result of [`search_with`](Self::search_with) for each query, on all threads.
    pub fn search_batch_with(
        &self,
        queries: &Points<'_, f32>,
        search: Search<'_>,
    ) -> Result<Vec<Vec<Neighbor>>> {
        /// The queries that a thread takes at a time, if they each go their own way through the lists.
        const RUN: usize = 4;
        let (metric, lists) = (self.metric(), self.lists(&search));
        search.check(metric)?;
        check_size("the queries' dimension", self.dim(), queries.dim())?;
        let size = if lists.is_some() { RUN } else { exact::run_size(queries.len()) };
        let mut results = vec![Vec::new(); queries.len()];
        let runs = parallel::blocks(queries.len(), size).zip(results.chunks_mut(size));
        parallel::try_for_each(runs, |(run, results)| {
            let prepare = |index| {
                let operand = Operand { name: "the queries", point: Some(index) };
                metric.prepare(operand, queries.point(index))
            };
            let run = run.map(prepare).collect::<Result<Vec<_>>>()?;
            let alone = |query: &[f32]| probe::gaps(&self.vectors, metric, lists, query, &search);
            let found = match lists {
                Some(_) => run.iter().map(|query| alone(query)).collect(),
                None => exact::gaps(&self.vectors, metric, &run.concat(), &search),
            };
            for (result, found) in results.iter_mut().zip(found) {
                *result = self.with_distances(found, &search);
            }
            Ok(())
        })?;
        Ok(results)
    }

    /// Adds a point. The index trains itself when it reaches 2,048 points, and again after about
    /// as many inserts as it had points, so now and then an insert takes as long as a build.
    ///
    /// # Errors
    /// If the id is in the index, or the point has the wrong length or would be refused by
    /// [`IndexBuilder::build`].
    pub fn insert(&mut self, id: u64, point: &[f32]) -> Result<()> {
        check_size("the point's length", self.dim(), point.len())?;
        let point = self.metric().prepare(Operand { name: "the point", point: None }, point)?;
        self.vectors.push(id, &point)?;
        let outcome = match &mut self.trained {
            Some(trained) if trained.inserts_left > 1 => {
                trained.lists.push(&point).map(|()| trained.inserts_left -= 1)
            }
            _ => self
                .settings
                .train(&self.vectors, &Observer::default())
                .map(|trained| self.trained = trained),
        };
        outcome.inspect_err(|_| self.vectors.swap_remove(self.vectors.len() - 1))
    }

    /// Removes a point, and returns whether it was there.
    pub fn remove(&mut self, id: u64) -> bool {
        let Some(slot) = self.vectors.ids.slot(id) else { return false };
        self.vectors.swap_remove(slot);
        if let Some(trained) = &mut self.trained {
            trained.lists.swap_remove(slot);
            // New points never come to outnumber by much those that the lists were chosen for.
            trained.inserts_left = trained.inserts_left.min(self.vectors.len());
        }
        true
    }

    /// Chooses new lists for the points as they are now, calibrates again, and gives back the
    /// memory of removed points. Call it after many removals, or inserts of a new kind.
    ///
    /// # Errors
    /// If memory runs out.
    pub fn retrain(&mut self) -> Result<()> {
        self.trained = self.settings.train(&self.vectors, &Observer::default())?;
        self.vectors.shrink();
        Ok(())
    }

    /// As [`retrain`](Self::retrain), with other options, such as another recall or a progress
    /// callback. They replace all the earlier ones.
    ///
    /// # Errors
    /// If the metric differs, an option is out of range, or the callback cancels.
    pub fn retrain_with(&mut self, options: &IndexBuilder) -> Result<()> {
        let settings = options.settings(self.dim())?;
        if settings.metric != self.metric() {
            let (left, right) = (format!("{:?}", self.metric()), format!("{:?}", settings.metric));
            return Err(Error::Incompatible { what: "metric", left, right });
        }
        self.trained = settings.train(&self.vectors, &options.observer)?;
        self.settings = settings;
        self.vectors.shrink();
        Ok(())
    }

    /// The lists, unless removals have left few enough points to scan.
    fn in_use(&self) -> Option<&Trained> {
        self.trained.as_ref().filter(|_| self.settings.trains(self.len()))
    }

    /// The lists and the effort for `search`, unless it is an exact scan.
    fn lists(&self, search: &Search<'_>) -> Option<(&Lists, Effort)> {
        let trained = self.in_use().filter(|_| search.effort.is_finite())?;
        Some((&trained.lists, trained.effort.scaled(search.effort)))
    }

    /// Turns the gaps of a query's results into the metric's distances.
    fn with_distances(&self, mut found: Vec<Neighbor>, search: &Search<'_>) -> Vec<Neighbor> {
        for neighbor in &mut found {
            neighbor.distance = self.metric().distance_of(neighbor.distance);
        }
        found.retain(|neighbor| neighbor.distance <= search.radius);
        found.sort_by(Neighbor::order);
        found
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index")
            .field("metric", &self.metric())
            .field("len", &self.len())
            .field("dim", &self.dim())
            .field("method", &self.method())
            .field("measured_recall", &self.measured_recall())
            .finish()
    }
}
