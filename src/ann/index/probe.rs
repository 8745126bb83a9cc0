//! One query's way through the lists.
//!
//! Let `B` be the gap to the k-th best point so far, and `D` that to the nearest centroid. A
//! Euclidean query scans each list whose centroid is within `max(D, B / ratio) + reach * B`, which
//! misses nothing at a reach of 2. An inner-product query scans each list that could beat `B` if a
//! point lay `reach` times the list's radius toward the query, which misses nothing at 1. So an easy
//! query scans few lists and a hard one many, and a larger k, a radius or a filter widens the search.

use super::codes::DEVIATION;
use super::lists::Lists;
use super::rerank::Reranker;
use super::vectors::Vectors;
use super::{Metric, Search};
use crate::ann::Neighbor;
use crate::kernel::linalg::norm;
use crate::kernel::prefetch_all;
use crate::kernel::search::{BLOCK, Bounds, Sieve, Table, take_at_most, take_least};

/// A normal error is above this many standard deviations 3 times in a million.
const SURE: f64 = 4.5;

/// How hard a query looks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Effort {
    /// Which lists are scanned; see the module.
    pub(super) reach: f64,
    /// The usual `B / D`, or 1 if that is more. A query with a larger one reaches past the lists
    /// around its own, as a wide radius does.
    pub(super) ratio: f64,
    /// How many standard deviations an estimate is allowed to be too high.
    pub(super) confidence: f64,
}

impl Effort {
    /// Every list that can hold a neighbour, and next to no chance to overlook one there.
    pub(super) const THOROUGH: Self = Self { reach: 2.0, ratio: 1.0, confidence: SURE };

    pub(super) fn scaled(self, factor: f64) -> Self {
        Self {
            reach: (self.reach * factor).min(Self::THOROUGH.reach),
            confidence: self.confidence * factor.powf(0.25),
            ..self
        }
    }
}

/// The results of a prepared query, with their gaps as distances. Without lists it is exact.
pub(super) fn gaps(
    vectors: &Vectors,
    metric: Metric,
    lists: Option<(&Lists, Effort)>,
    query: &[f32],
    search: &Search<'_>,
) -> Vec<Neighbor> {
    if search.count == 0 {
        return Vec::new();
    }
    let mut reranker = Reranker::new(vectors, metric, query, search);
    match lists {
        Some((lists, effort)) => Probe::new(lists, query, effort).run(&mut reranker),
        None => reranker.scan(0..vectors.len()),
    }
    reranker.finish()
}

/// Where a sample query's true neighbours are.
pub(super) struct Needs {
    /// The gap to the last of them.
    pub(super) bound: f64,
    /// The gap to the nearest centroid, under a spatial metric.
    nearest: Option<f64>,
    /// For each neighbour, the gap to its centroid, and how far a reach of 1 goes.
    lists: Vec<(f64, f64)>,
}

impl Needs {
    pub(super) fn count(&self) -> usize {
        self.lists.len()
    }

    /// This query's own [`Effort::ratio`].
    pub(super) fn ratio(&self) -> f64 {
        self.nearest.map_or(1.0, |nearest| {
            if self.bound > nearest { (self.bound / nearest).min(f64::MAX) } else { 1.0 }
        })
    }

    /// The least reach at which each neighbour's list is scanned.
    pub(super) fn reaches(&self, ratio: f64) -> impl Iterator<Item = f64> {
        let free = self.nearest.map_or(self.bound, |nearest| nearest.max(self.bound / ratio));
        self.lists.iter().map(move |&(gap, unit)| {
            if gap > free { ((gap - free) / unit).min(Effort::THOROUGH.reach) } else { 0.0 }
        })
    }
}

/// A list whose centroid's gap from the query is known.
#[derive(Clone, Copy, Debug)]
struct Door {
    list: usize,
    gap: f64,
    /// Lists are scanned in this order: the gap, less the list's allowance.
    rank: f64,
}

pub(super) struct Probe<'a> {
    lists: &'a Lists,
    query: &'a [f32],
    effort: Effort,
    table: Table,
    /// The length of what the table was made from.
    length: f64,
    /// The lists that are known by their codes alone, with bounds on the scores of their ranks.
    unopened: Vec<Bounds>,
    doors: Vec<Door>,
}

impl<'a> Probe<'a> {
    pub(super) fn new(lists: &'a Lists, query: &'a [f32], effort: Effort) -> Self {
        let spatial = lists.metric.is_spatial();
        let mut rotated = vec![0.0; lists.rotation.width()];
        lists.rotation.apply(query, spatial.then_some(&lists.centre), &mut rotated);
        let (table, length) = (Table::new(&rotated), norm(&rotated));
        let mut probe = Self {
            lists,
            query,
            effort,
            table,
            length,
            unopened: Vec::new(),
            doors: Vec::with_capacity(64),
        };

        let sieve = probe.sieve(lists.metric.gap(query, &lists.centre), SURE, f32::INFINITY);
        probe.unopened = lists.directory.bound_all(&probe.table, sieve);
        if !spatial {
            for list in 0..lists.codes.len() {
                let allowance = probe.allowance(list) as f32;
                let bounds = &mut probe.unopened[list / BLOCK];
                bounds.estimates[list % BLOCK] -= allowance;
                bounds.lowers[list % BLOCK] -= allowance;
            }
        }
        probe
    }

    /// The list with the nearest centroid, under a spatial metric.
    pub(super) fn nearest_list(lists: &'a Lists, point: &'a [f32]) -> usize {
        Self::new(lists, point, Effort::THOROUGH).first_door().list
    }

    /// Hands `reranker` the candidates of every list within reach.
    pub(super) fn run(mut self, reranker: &mut Reranker<'_>) {
        let first = self.first_door();
        self.scan(first, reranker);
        // A list at the edge of the reach seldom holds a neighbour, so little doubt is needed there.
        let doubt = ((self.effort.confidence - 2.0) / (SURE - 2.0)).clamp(0.0, 1.0);
        self.open(doubt as f32, self.limit(first, reranker.bound()));
        self.doors.sort_unstable_by(|a, b| a.rank.total_cmp(&b.rank).then(a.list.cmp(&b.list)));
        for (index, door) in self.doors.iter().enumerate() {
            if door.rank > self.limit(first, reranker.bound()) {
                break;
            }
            if let Some(next) = self.doors.get(index + 1) {
                self.lists.codes[next.list].prefetch();
            }
            self.scan(*door, reranker);
        }
    }

    /// What the calibration needs to know of a query whose k-th gap is `bound`.
    pub(super) fn needs(
        lists: &'a Lists,
        query: &'a [f32],
        bound: f64,
        needed: impl Iterator<Item = usize>,
    ) -> Needs {
        let mut probe = Self::new(lists, query, Effort { reach: 1.0, ..Effort::THOROUGH });
        let nearest = lists.metric.is_spatial().then(|| probe.first_door().gap);
        let unit = |list| if nearest.is_some() { bound } else { probe.allowance(list) };
        Needs {
            bound,
            nearest,
            lists: needed.map(|list| (probe.door(list).gap, unit(list))).collect(),
        }
    }

    /// How much nearer than its centroid a list's best point is taken to be, under inner product.
    fn allowance(&self, list: usize) -> f64 {
        if self.lists.metric.is_spatial() {
            return 0.0;
        }
        self.effort.reach * self.length * f64::from(self.lists.radii[list])
    }

    /// The highest rank that is still scanned.
    fn limit(&self, first: Door, bound: f64) -> f64 {
        match self.lists.metric.is_spatial() {
            true if bound == f64::INFINITY => bound,
            // The last factor keeps a centroid that is as near as the first, up to rounding.
            true => {
                (first.gap.max(bound / self.effort.ratio) + self.effort.reach * bound)
                    * (1.0 + 1e-6)
            }
            false => bound + 1e-5 * bound.abs().min(f64::MAX),
        }
    }

    fn door(&self, list: usize) -> Door {
        let gap = self.lists.metric.gap(self.query, self.lists.centroid(list));
        Door { list, gap, rank: gap - self.allowance(list) }
    }

    /// Takes the list of least rank, whatever the effort, so that a stored point finds itself.
    fn first_door(&mut self) -> Door {
        let list = take_least(&mut self.unopened).unwrap_or(0);
        let guess = self.door(list);
        self.doors.push(guess);
        self.open(1.0, guess.rank);
        let ranks = self.doors.iter().map(|door| door.rank).enumerate();
        let first = ranks.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |first| first.0);
        self.doors.swap_remove(first)
    }

    /// Works out the true rank of every list that may rank at most `limit`.
    fn open(&mut self, doubt: f32, limit: f64) {
        let due = take_at_most(&mut self.unopened, doubt, self.lists.metric.threshold(limit));
        for (index, list) in due.iter().enumerate() {
            if let Some(next) = due.get(index + 1) {
                prefetch_all(self.lists.centroid(*next));
            }
            self.doors.push(self.door(*list));
        }
    }

    /// The sieve for codes of residuals from a point that is `gap` from the query.
    fn sieve(&self, gap: f64, confidence: f64, threshold: f32) -> Sieve {
        let metric = self.lists.metric;
        let deviation = f64::from(DEVIATION) * if metric.is_spatial() { gap } else { self.length };
        // The table's rounding is all the error that a point has against itself.
        let noise = SURE * f64::from(self.table.noise());
        let margin = ((confidence * deviation).powi(2) + noise * noise).sqrt();
        Sieve { base: metric.score(gap) as f32, margin: margin.min(1e19) as f32, threshold }
    }

    fn scan(&self, door: Door, reranker: &mut Reranker<'_>) {
        let (metric, bound) = (self.lists.metric, reranker.bound());
        if metric.is_spatial()
            && door.gap > (f64::from(self.lists.radii[door.list]) + bound) * 1.001
        {
            return;
        }
        let sieve = self.sieve(door.gap, self.effort.confidence, metric.threshold(bound));
        reranker.admit(|kept| self.lists.codes[door.list].scan(&self.table, sieve, kept));
    }
}
