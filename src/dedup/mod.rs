//! Groups of near-duplicate sets.

mod copies;
mod forest;
mod groups;
mod judge;
mod partition;
mod sweep;

use std::ops::ControlFlow;

use forest::Forest;
pub use groups::{Groups, Link, Method};
use judge::Judge;
use sweep::Sweep;

use crate::ann::Banding;
use crate::data::sets::{Sets, ascending, jaccard_at_least};
use crate::error::Result;
use crate::progress::{Observer, Progress, Stage};
use crate::random::DEFAULT_SEED;
use crate::sketch::{MinHash, Signatures};

/// Finds the groups of near-duplicates among many sets, such as the shingles of documents.
///
/// Two sets are linked if their Jaccard similarity is at least the threshold, and a group is all
/// that links connect, so two members of one group may be less alike than that. An empty set is
/// never linked. For sets that arrive one at a time, use a [`SetIndex`](crate::ann::SetIndex).
///
/// **Promise, proved** for ideal hash functions: [`run`](Self::run) checks every link by the exact
/// similarity, so none is false. A pair at the threshold ends in one group except with probability
/// `miss_rate`, 1% by default, and a more similar pair is missed far less often. That holds unless
/// both are among the result's [`crowded`](Groups::crowded) sets, which are usually none; for those
/// it is **empirical**. Pairs that have most of their items in common tend to be missed together.
///
/// Time is linear in the items, plus one sort of the sets for each band, however many of them
/// resemble each other. Memory is the signatures, 396 bytes a set at a threshold of 0.8, under 16
/// bytes for each set and band, and the links.
///
/// ```
/// use randsketch::{dedup::Dedup, text::Shingler};
///
/// let sets = Shingler::words(2)?.shingle_texts(&[
///     "It was the best of times, it was the worst of times, it was the age of wisdom",
///     "Call me Ishmael.",
///     "it was the best of times; it was the worst of times; it was the age of folly",
/// ])?;
/// let groups = Dedup::new(0.8).seed(1).run(&sets)?;
/// assert_eq!(groups.representative(2), 0);
/// assert!(groups.kept().eq([0, 1]));
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Dedup {
    threshold: f64,
    miss_rate: f64,
    seed: u64,
    observer: Observer,
}

impl Dedup {
    /// Links sets whose Jaccard similarity is at least `threshold`, which must be above 0 and at
    /// most 1.
    pub fn new(threshold: f64) -> Self {
        Self { threshold, miss_rate: 0.01, seed: DEFAULT_SEED, observer: Observer::default() }
    }

    /// The chance that a pair exactly at the threshold is missed. The default is 0.01.
    pub fn miss_rate(self, miss_rate: f64) -> Self {
        Self { miss_rate, ..self }
    }

    /// The seed of the signatures that [`run`](Self::run) makes. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// A callback that is told of progress, and may cancel the work.
    pub fn progress(
        self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Observer::new(callback), ..self }
    }

    /// Groups `sets`, checking each link exactly.
    ///
    /// # Errors
    /// If the threshold or the miss rate is out of range, if there are 2^32 sets or more, if memory
    /// runs out, or if the callback cancels.
    pub fn run(&self, sets: &Sets<'_>) -> Result<Groups> {
        let banding = Banding::new(self.threshold, self.miss_rate)?;
        // A signature costs a set about as much as one exact comparison for every 16 slots.
        if sets.len() <= banding.slots().min(512) / 8 {
            return self.compare_all_pairs(sets);
        }
        let minhash = MinHash::new(banding.slots(), self.seed)?;
        let signatures = Signatures::of(&minhash, sets, &self.observer)?;
        let spare_miss_rate = self.miss_rate - banding.miss_rate();
        self.group(&Judge::exact(&signatures, sets, self.threshold, spare_miss_rate), banding)
    }

    /// Groups sets by their signatures alone, for a corpus whose sets do not fit in memory.
    ///
    /// A link is then an estimate that reaches the threshold. With `k` slots an estimate has a
    /// standard deviation of `√(J (1 - J) / k)`, 0.025 at `J = 0.8` and `k = 256`. Pairs within a
    /// few of those of the threshold fall on either side, and a pair exactly at it is linked about
    /// half of the time.
    ///
    /// # Errors
    /// As [`run`](Self::run), and if the signatures are too short for the miss rate.
    ///
    /// ```
    /// use randsketch::{dedup::Dedup, prelude::*, sketch::MinHash};
    ///
    /// let minhash = MinHash::new(256, 0)?;
    /// let mut signatures = minhash.sketch_sets(&Sets::new())?;
    /// for batch in [[0..100, 500..600], [900..1_000, 1..101]] {
    ///     signatures.append(&minhash.sketch_sets(&batch.map(Vec::from_iter).iter().collect())?)?;
    /// }
    /// assert_eq!(Dedup::new(0.8).run_signatures(&signatures)?.representative(3), 0);
    /// # Ok::<(), randsketch::Error>(())
    /// ```
    pub fn run_signatures(&self, signatures: &Signatures) -> Result<Groups> {
        let banding = Banding::fitting(signatures.output_dim(), self.threshold, self.miss_rate)?;
        self.group(&Judge::estimating(signatures, self.threshold), banding)
    }

    fn group(&self, judge: &Judge<'_>, banding: Banding) -> Result<Groups> {
        let mut forest = Forest::new(judge.len())?;
        let (mut done, total) = (0, 2 * banding.bands() + banding.slots());
        let mut step = || {
            done += 1;
            self.observer.report(Stage::Comparing, done, total)
        };
        let distinct = copies::link(judge, &mut forest)?;
        let crowded = Sweep::by_band(judge, banding)?.run(&distinct, &mut forest, &mut step)?;
        if !crowded.is_empty() {
            Sweep::by_slot(judge, banding)?.run(&crowded, &mut forest, &mut step)?;
        }
        Ok(Groups::new(forest, crowded.len(), judge.method()))
    }

    fn compare_all_pairs(&self, sets: &Sets<'_>) -> Result<Groups> {
        let mut forest = Forest::new(sets.len())?;
        let mut scratch = vec![Vec::new(); sets.len()];
        let sets =
            Vec::from_iter(sets.iter().zip(&mut scratch).map(|(set, copy)| ascending(set, copy)));
        for second in 0..sets.len() {
            self.observer.report(Stage::Comparing, second, sets.len())?;
            forest.join((0..second).filter_map(|first| {
                let similarity = jaccard_at_least(sets[first], sets[second], self.threshold)?;
                Some(Link { first, second, similarity })
            }));
        }
        Ok(Groups::new(forest, 0, Method::AllPairs))
    }
}
