//! Choosing the lists, and the points to hold out from that choice.

use super::Metric;
use super::calibrate::calibrate;
use super::lists::Lists;
use super::probe::Effort;
use super::vectors::Vectors;
use crate::data::Points;
use crate::error::{Error, Result, check_at_most, check_positive};
use crate::kernel::zeroed;
use crate::kmeans::{self, KMeans};
use crate::progress::{Observer, Stage};
use crate::random::{Purpose, Stream};

const PURPOSE: Purpose = Purpose::new("index training");

/// Fewer points than this are scanned exactly.
pub(super) const LEAST_TRAINED: usize = 2_048;

/// The most queries that a calibration uses.
pub(super) const MOST_QUERIES: usize = 4_000;

/// What an index was asked for, and keeps for its next training.
#[derive(Clone)]
pub(super) struct Settings {
    pub(super) metric: Metric,
    pub(super) recall: f64,
    pub(super) neighbors: usize,
    pub(super) seed: u64,
    /// The user's calibration queries, prepared and flat, or none.
    pub(super) queries: Vec<f32>,
}

/// Lists, and the effort that gives them the recall.
#[derive(Clone)]
pub(super) struct Trained {
    pub(super) lists: Lists,
    pub(super) effort: Effort,
    pub(super) recall: f64,
    /// The inserts that are left until the next training.
    pub(super) inserts_left: usize,
}

/// The first half of a training, which needs no copy of the points.
pub(super) struct Partition {
    centroids: Vec<f32>,
    labels: Vec<u32>,
    /// The slots that moved no centroid, and so behave like fresh queries.
    held_out: Vec<usize>,
}

impl Settings {
    pub(super) fn check(dim: usize, recall: f64, neighbors: usize) -> Result<()> {
        /// A calibration keeps this many neighbours for each of its queries.
        const MOST_NEIGHBORS: usize = 10_000;
        check_positive("the dimension", dim)?;
        check_at_most("the dimension", dim, "what an index holds", u32::MAX as usize)?;
        if !(recall > 0.0 && recall <= 1.0) {
            return Err(Error::invalid("recall", recall, "above 0 and at most 1"));
        }
        check_positive("neighbors", neighbors)?;
        check_at_most("neighbors", neighbors, "what a calibration handles", MOST_NEIGHBORS)
    }

    /// Whether `len` points get lists.
    pub(super) fn trains(&self, len: usize) -> bool {
        len >= LEAST_TRAINED && self.recall < 1.0
    }

    /// Enough queries to see about a hundred misses.
    fn query_count(&self) -> usize {
        ((100.0 / (1.0 - self.recall) / self.neighbors as f64) as usize).clamp(1_000, MOST_QUERIES)
    }

    /// Splits prepared points into lists, unless they are to be scanned exactly.
    pub(super) fn partition(
        &self,
        points: &Points<'_, f32>,
        observer: &Observer,
    ) -> Result<Option<Partition>> {
        /// Beyond this many points a list, k-means runs on a sample.
        const ENOUGH: usize = 256;
        /// The points a list in that sample.
        const SAMPLED: usize = 64;
        /// The points that are labelled between two reports.
        const BATCH: usize = 1 << 16;
        let (len, dim) = (points.len(), points.dim());
        if !self.trains(len) {
            return Ok(None);
        }
        // A list of under two blocks of codes would be much padding.
        let count = ((1.25 * (len as f64).sqrt()) as usize).min(len / 128);
        let mut stream = Stream::new(self.seed, PURPOSE, 0);
        let held_out = stream.distinct(
            if self.queries.is_empty() { self.query_count().min(len / 4) } else { 0 },
            len,
        );
        let options = KMeans::new(count)
            .seed(self.seed)
            .tolerance(3e-3)
            .max_iterations(12)
            .max_refinements(0);
        let options = options.observer(observer.clone());

        if len <= ENOUGH * count {
            let mut weights = vec![1.0; len];
            held_out.iter().for_each(|slot| weights[*slot] = 0.0);
            let fit = kmeans::partition(&options.weights(weights), points)?;
            return Ok(Some(Partition {
                centroids: fit.centroids().as_slice().to_vec(),
                labels: fit.labels().to_vec(),
                held_out,
            }));
        }
        let mut slots = stream.distinct(SAMPLED * count, len);
        slots.retain(|slot| held_out.binary_search(slot).is_err());
        let fit = kmeans::partition(&options, &points.gather(&slots)?)?;
        let mut labels = zeroed("the index", len, 1)?;
        for (done, (batch, labels)) in
            points.as_slice().chunks(BATCH * dim).zip(labels.chunks_mut(BATCH)).enumerate()
        {
            observer.report(Stage::Comparing, done, len.div_ceil(BATCH))?;
            labels.copy_from_slice(&fit.predict(&Points::from_slice(batch, dim)?)?);
        }
        Ok(Some(Partition { centroids: fit.centroids().as_slice().to_vec(), labels, held_out }))
    }

    /// The second half of a training: encodes the points, and calibrates.
    pub(super) fn finish(
        &self,
        partition: Partition,
        vectors: &Vectors,
        observer: &Observer,
    ) -> Result<Trained> {
        let Partition { centroids, labels, held_out } = partition;
        let lists = Lists::new(self.metric, self.seed, vectors, centroids, &labels, observer)?;
        let own = held_out.iter().map(|slot| (vectors.point(*slot), Some(vectors.id(*slot))));
        let given = self.queries.chunks_exact(vectors.dim).map(|query| (query, None));
        let queries: Vec<_> = own.chain(given).collect();
        let (effort, recall) =
            calibrate(vectors, &lists, &queries, self.neighbors, self.recall, observer)?;
        Ok(Trained { lists, effort, recall, inserts_left: vectors.len() })
    }

    /// Both halves, on stored points.
    pub(super) fn train(&self, vectors: &Vectors, observer: &Observer) -> Result<Option<Trained>> {
        let partition =
            self.partition(&Points::from_slice(vectors.values(), vectors.dim)?, observer)?;
        partition.map(|partition| self.finish(partition, vectors, observer)).transpose()
    }
}

/// All of `points`, or a uniform sample if there are more than a calibration uses.
pub(super) fn calibration_sample(points: &Points<'_, f32>, seed: u64) -> Result<Vec<f32>> {
    let chosen =
        Stream::new(seed, PURPOSE, 1).distinct(points.len().min(MOST_QUERIES), points.len());
    Ok(points.gather(&chosen)?.into_vec())
}
