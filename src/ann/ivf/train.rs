//! Choosing the lists by k-means, and the points to hold out from that choice.

use super::centroids::mean;
use super::lists::Lists;
use super::originals::Originals;
use super::settings::{Settings, TRAINING, list_count};
use crate::error::Result;
use crate::kernel::{parallel, zeroed};
use crate::kmeans::{self, KMeans};
use crate::progress::{Observer, Stage};
use crate::random::Stream;

/// Centroids, and each point's nearest.
#[derive(Clone)]
pub(crate) struct Partition {
    pub(super) centroids: Vec<f32>,
    pub(super) labels: Vec<u32>,
    /// The slots that moved no centroid, and so behave like fresh queries.
    pub(super) held_out: Vec<usize>,
}

impl Partition {
    /// Splits the points, unless they are too few to get lists.
    pub(crate) fn new(
        settings: &Settings,
        points: Originals<'_>,
        observer: &Observer,
    ) -> Result<Option<Self>> {
        /// Beyond this many points a list, k-means runs on a sample.
        const ENOUGH: usize = 256;
        /// The points a list in that sample.
        const SAMPLED: usize = 64;
        /// The points that are labelled between two reports.
        const BATCH: usize = 1 << 14;
        let len = points.slots().len();
        if !settings.has_lists(len) {
            return Ok(None);
        }
        let (count, mut stream) = (list_count(len), Stream::new(settings.seed, TRAINING, 0));
        let held_out = if settings.queries.is_empty() { settings.sample_size(len) } else { 0 };
        let held_out = stream.distinct(held_out, len);
        if count == 1 {
            return Ok(Some(Self { held_out, ..Self::whole(points, settings.dim) }));
        }
        let options = KMeans::new(count).seed(settings.seed).observer(observer.clone());
        let options = options.tolerance(3e-3).max_iterations(12).max_refinements(0);

        if len <= ENOUGH * count {
            let mut weights = vec![1.0; len];
            held_out.iter().for_each(|slot| weights[*slot] = 0.0);
            let fit = kmeans::partition(&options.weights(weights), &points.range(0..len)?)?;
            let (centroids, labels) = (fit.centroids().as_slice().to_vec(), fit.labels().to_vec());
            return Ok(Some(Self { centroids, labels, held_out }));
        }
        let mut slots = stream.distinct(SAMPLED * count, len);
        slots.retain(|slot| held_out.binary_search(slot).is_err());
        let fit = kmeans::partition(&options, &points.gather(&slots)?)?;
        let mut labels = zeroed("the index", len, 1)?;
        for (done, slots) in parallel::blocks(len, BATCH).enumerate() {
            observer.report(Stage::Comparing, done, len.div_ceil(BATCH))?;
            labels[slots.clone()].copy_from_slice(&fit.predict(&points.range(slots)?)?);
        }
        Ok(Some(Self { centroids: fit.centroids().as_slice().to_vec(), labels, held_out }))
    }

    /// One list, around the mean. It is made and encoded on the calling thread.
    pub(super) fn whole(points: Originals<'_>, dim: usize) -> Self {
        let centroids = mean(points.slots().map(|slot| points.point(slot)), dim);
        Self { centroids, labels: vec![0; points.slots().len()], held_out: Vec::new() }
    }

    pub(super) fn encode(
        &self,
        settings: &Settings,
        points: Originals<'_>,
        observer: &Observer,
    ) -> Result<Lists> {
        Lists::new(settings, points, self.centroids.clone(), &self.labels, observer)
    }
}
