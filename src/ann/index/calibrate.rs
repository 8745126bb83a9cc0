//! The least effort at which sample queries show the recall that was asked for.

use statrs::distribution::{ContinuousCDF, Normal};

use super::Search;
use super::lists::Lists;
use super::probe::{Effort, Needs, Probe, gaps};
use super::vectors::Vectors;
use crate::ann::Neighbor;
use crate::error::Result;
use crate::kernel::parallel;
use crate::progress::{Observer, Stage};

/// A sample query, and the id that it must not find if it is a stored point.
pub(super) type Query<'a> = (&'a [f32], Option<u64>);

/// The sample's recall must exceed the target by this many of its standard errors.
const MARGIN: f64 = 2.0;

/// The runs over the sample that look for a lower effort than the first one that is enough.
const TRIALS: usize = 3;

/// The most runs over the sample, after which the thorough effort is used.
const MOST_TRIALS: usize = 10;

/// A reach of 0 could not be scaled up by a query's effort.
const LEAST_REACH: f64 = 0.01;

/// The effort for a recall of `target` among `count` neighbours, and the recall that it had.
pub(super) fn calibrate(
    vectors: &Vectors,
    lists: &Lists,
    queries: &[Query<'_>],
    count: usize,
    target: f64,
    observer: &Observer,
) -> Result<(Effort, f64)> {
    let sample = Sample { vectors, lists, queries, count, observer };
    let truths = sample.each(|query| {
        let found = sample.search(query, Effort::THOROUGH);
        let bound = found.last().map_or(0.0, |last| last.distance);
        let slots = found.iter().filter_map(|neighbor| vectors.ids.slot(neighbor.id));
        let needed = slots.map(|slot| lists.places[slot].list as usize);
        Probe::needs(lists, query.0, bound, needed)
    })?;
    let mut ratios: Vec<f64> = truths.iter().map(Needs::ratio).collect();
    let ratio = *ratios.select_nth_unstable_by(truths.len() / 2, f64::total_cmp).1;
    let mut reaches: Vec<f64> = truths.iter().flat_map(|truth| truth.reaches(ratio)).collect();
    reaches.sort_unstable_by(f64::total_cmp);

    // How far a sample's recall is above what it must be. The spread is at least that of
    // independent misses, so that a sample too small to show a miss proves nothing.
    let least_variance = target * (1.0 - target) / count.min(vectors.len()) as f64;
    let surplus = |recalls: &[f64]| {
        let size = recalls.len() as f64;
        let mean = recalls.iter().sum::<f64>() / size;
        let variance = recalls.iter().map(|recall| (recall - mean).powi(2)).sum::<f64>() / size;
        (mean, mean - target - MARGIN * (variance.max(least_variance) / size).sqrt())
    };
    let mut best = (Effort::THOROUGH, 1.0);
    if surplus(&vec![1.0; queries.len()]).1 < 0.0 {
        return Ok(best);
    }

    // Most neighbours are well inside the k-th, so the codes lose far fewer than this tail.
    let tail = ((1.0 - target) / 2.0).min(0.1);
    let mut confidence =
        Normal::standard().inverse_cdf(1.0 - tail).min(Effort::THOROUGH.confidence);
    // The share of the true neighbours that the reach leaves out.
    let mut left_out = 0.75 * (1.0 - target);
    for trial in 0..MOST_TRIALS {
        let kept = ((1.0 - left_out) * reaches.len() as f64) as usize;
        let effort = Effort {
            reach: reaches[kept.min(reaches.len() - 1)].max(LEAST_REACH),
            ratio,
            confidence,
        };
        if effort == best.0 {
            break;
        }
        let found = sample.each(|query| sample.search(query, effort))?;
        // Any point as near as the true k-th counts, so ties do no harm.
        let hits = |(found, truth): (&Vec<Neighbor>, &Needs)| {
            found.iter().filter(|neighbor| neighbor.distance <= truth.bound).count() as f64
                / truth.count() as f64
        };
        let (recall, surplus) = surplus(&found.iter().zip(&truths).map(hits).collect::<Vec<_>>());
        if surplus >= 0.0 && effort.reach <= best.0.reach {
            best = (effort, recall);
        }
        let close = (0.0..0.1 * (1.0 - target)).contains(&surplus);
        if best.0 != Effort::THOROUGH && (close || trial + 1 >= TRIALS) {
            break;
        }
        left_out += surplus - 0.03 * (1.0 - target);
        if left_out < 0.25 * (1.0 - target) {
            // The codes lose more than they should, so more reach alone would not do.
            confidence = (confidence + 0.5).min(Effort::THOROUGH.confidence);
            left_out = (1.0 - target) / (2 << trial) as f64;
        }
    }
    Ok(best)
}

struct Sample<'a> {
    vectors: &'a Vectors,
    lists: &'a Lists,
    queries: &'a [Query<'a>],
    count: usize,
    observer: &'a Observer,
}

impl Sample<'_> {
    fn search(&self, (query, own): Query<'_>, effort: Effort) -> Vec<Neighbor> {
        let others = |id| Some(id) != own;
        let search = Search::nearest(self.count).filter(&others);
        gaps(self.vectors, self.lists.metric, Some((self.lists, effort)), query, &search)
    }

    /// The result of `work` on every query.
    fn each<R: Send>(&self, work: impl Fn(Query<'_>) -> R + Sync) -> Result<Vec<R>> {
        const BATCH: usize = 256;
        let mut results = Vec::with_capacity(self.queries.len());
        for batch in self.queries.chunks(BATCH) {
            self.observer.report(Stage::Calibrating, results.len(), self.queries.len())?;
            results.extend(parallel::map(batch.iter(), |query| work(*query)));
        }
        Ok(results)
    }
}
