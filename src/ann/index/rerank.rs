//! True distances, for as few candidates as can be.

use std::ops::Range;

use super::vectors::Vectors;
use super::{Metric, Search};
use crate::ann::{Nearest, Neighbor};
use crate::kernel::search::Candidate;
use crate::kernel::{prefetch, prefetch_all};

/// The best points so far, by their gaps, and the candidates that may yet beat them.
pub(super) struct Reranker<'a> {
    vectors: &'a Vectors,
    metric: Metric,
    query: &'a [f32],
    search: &'a Search<'a>,
    /// The gap of the search's radius.
    widest: f64,
    nearest: Nearest,
    waiting: Vec<Candidate>,
}

impl<'a> Reranker<'a> {
    pub(super) fn new(
        vectors: &'a Vectors,
        metric: Metric,
        query: &'a [f32],
        search: &'a Search<'a>,
    ) -> Self {
        let (widest, nearest) = (metric.gap_of(search.radius), Nearest::new(search.count));
        Self { vectors, metric, query, search, widest, nearest, waiting: Vec::with_capacity(512) }
    }

    /// The gap beyond which no point is wanted.
    #[inline]
    pub(super) fn bound(&self) -> f64 {
        self.nearest.bound().min(self.widest)
    }

    /// Looks at every one of these points.
    pub(super) fn scan(&mut self, slots: Range<usize>) {
        for slot in slots {
            if self.search.filter.is_none_or(|allows| allows(self.vectors.id(slot))) {
                self.measure(slot);
            }
        }
    }

    /// As [`scan`](Self::scan) with no filter, given the squared gaps of the points from `first` on.
    /// Those were summed in another order, so they only rule points out.
    pub(super) fn scan_screened(&mut self, first: usize, squares: &[f32]) {
        let slack = 1.0 + self.query.len() as f32 * f32::EPSILON;
        let mut threshold = slack * self.metric.threshold(self.bound());
        for (slot, square) in (first..).zip(squares) {
            if *square <= threshold {
                self.measure(slot);
                threshold = slack * self.metric.threshold(self.bound());
            }
        }
    }

    /// Takes the candidates that `scan` appends. Those that are likely to tighten the bound are
    /// measured now. The others wait for the final bound, which rules most of them out.
    pub(super) fn admit(&mut self, scan: impl FnOnce(&mut Vec<Candidate>)) {
        let mut waiting = std::mem::take(&mut self.waiting);
        let start = waiting.len();
        scan(&mut waiting);
        if let Some(allows) = self.search.filter {
            waiting
                .extract_if(start.., |candidate| !allows(self.vectors.id(candidate.slot as usize)))
                .for_each(drop);
        }
        // The likely ones go to the end, the best of them last.
        let (threshold, mut likely) = (self.metric.threshold(self.bound()), waiting.len());
        for index in (start..waiting.len()).rev() {
            if waiting[index].estimate <= threshold {
                likely -= 1;
                waiting.swap(index, likely);
            }
        }
        let surplus = (waiting.len() - likely).saturating_sub(self.search.count);
        if surplus > 0 {
            waiting[likely..]
                .select_nth_unstable_by(surplus - 1, |a, b| b.estimate.total_cmp(&a.estimate));
        }
        self.measure_all(&mut waiting[likely + surplus..]);
        waiting.truncate(likely + surplus);
        self.waiting = waiting;
    }

    /// The results, with their gaps as distances.
    pub(super) fn finish(mut self) -> Vec<Neighbor> {
        let (mut waiting, threshold) =
            (std::mem::take(&mut self.waiting), self.metric.threshold(self.bound()));
        waiting.retain(|candidate| candidate.lower <= threshold);
        self.measure_all(&mut waiting);
        self.nearest.into_sorted()
    }

    /// Measures, best estimate first, the candidates that can still be among the results.
    fn measure_all(&mut self, candidates: &mut [Candidate]) {
        /// The bytes that are on their way from memory while a point is measured.
        const AHEAD: usize = 2_048;
        candidates.sort_unstable_by(|a, b| a.estimate.total_cmp(&b.estimate));
        let (ahead, mut fetched) = (AHEAD.div_ceil(size_of_val(self.query)), 0);
        let mut threshold = self.metric.threshold(self.bound());
        for (index, candidate) in candidates.iter().enumerate() {
            while fetched < candidates.len().min(index + ahead + 1) {
                if candidates[fetched].lower <= threshold {
                    let slot = candidates[fetched].slot as usize;
                    prefetch(self.vectors.ids.as_slice(), slot);
                    prefetch_all(self.vectors.point(slot));
                }
                fetched += 1;
            }
            if candidate.lower <= threshold {
                self.measure(candidate.slot as usize);
                threshold = self.metric.threshold(self.bound());
            }
        }
    }

    #[inline]
    fn measure(&mut self, slot: usize) {
        let gap = self.metric.gap(self.query, self.vectors.point(slot));
        if gap <= self.bound() {
            self.nearest.offer(self.vectors.id(slot), gap);
        }
    }
}
