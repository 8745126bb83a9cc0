//! Deciding whether two sets are linked.

use std::collections::HashMap;
use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use super::forest::Member;
use super::{Link, Method};
use crate::bounds::binomial::assured_events;
use crate::data::sets::{Sets, ascending, is_ascending, jaccard_at_least};
use crate::error::Result;
use crate::kernel::parallel;
use crate::kernel::sets::count_equal;
use crate::sketch::Signatures;

/// The most that the screening of pairs by their signatures adds to the miss rate.
const SCREENING_MISS_RATE: f64 = 1e-9;

pub(super) struct Judge<'a> {
    signatures: &'a Signatures,
    evidence: Evidence<'a>,
    threshold: f64,
    /// A pair whose signatures agree in fewer slots is not looked at further.
    least_agreeing: usize,
}

/// What decides a pair that passes the screening.
#[derive(Clone, Copy)]
enum Evidence<'a> {
    Signatures,
    AscendingSets(&'a Sets<'a>),
    /// Sets that must be sorted to be compared.
    UnsortedSets(&'a Sets<'a>),
}

/// A thread's sorted copies of the sets that it compared last.
#[derive(Default)]
pub(super) struct Recent {
    spans: HashMap<Member, Range<usize>>,
    items: Vec<u64>,
    scratch: Vec<u64>,
}

impl<'a> Judge<'a> {
    /// Links by the exact similarity. Screening may miss pairs at `spare_miss_rate`.
    pub(super) fn exact(
        signatures: &'a Signatures,
        sets: &'a Sets<'a>,
        threshold: f64,
        spare_miss_rate: f64,
    ) -> Self {
        let sorted = parallel::map(sets.runs(1, 4).into_iter(), |mut run| {
            run.all(|index| is_ascending(sets.set(index)))
        });
        let evidence = if sorted.contains(&false) {
            Evidence::UnsortedSets(sets)
        } else {
            Evidence::AscendingSets(sets)
        };
        let miss_rate = spare_miss_rate.clamp(0.0, SCREENING_MISS_RATE);
        let least_agreeing = assured_events(signatures.output_dim(), threshold, miss_rate);
        Self { signatures, evidence, threshold, least_agreeing }
    }

    /// Links by the signatures' estimate.
    pub(super) fn estimating(signatures: &'a Signatures, threshold: f64) -> Self {
        // Rounded down: the division in `link` decides a pair on the boundary.
        let least_agreeing = (threshold * signatures.output_dim() as f64) as usize;
        Self { signatures, evidence: Evidence::Signatures, threshold, least_agreeing }
    }

    pub(super) fn len(&self) -> usize {
        self.signatures.len()
    }

    pub(super) fn method(&self) -> Method {
        match self.evidence {
            Evidence::Signatures => Method::Estimated,
            _ => Method::Verified,
        }
    }

    #[inline]
    pub(super) fn slots(&self, member: Member) -> &[u32] {
        self.signatures.signature(member as usize).slots()
    }

    pub(super) fn is_empty_set(&self, member: Member) -> bool {
        self.signatures.signature(member as usize).is_empty()
    }

    /// The number of items, repeats included, or 0 if only signatures are known.
    pub(super) fn size(&self, member: Member) -> usize {
        match self.evidence {
            Evidence::Signatures => 0,
            Evidence::AscendingSets(sets) | Evidence::UnsortedSets(sets) => {
                sets.set(member as usize).len()
            }
        }
    }

    /// A hash that tells apart different sets with one signature, as far as they are known.
    pub(super) fn fingerprint(&self, member: Member, recent: &mut Recent) -> u64 {
        let sets = self.ascending_pair([member; 2], recent);
        sets.map_or(0, |[set, _]| xxh3_64(bytemuck::cast_slice(set)))
    }

    /// The number of slots in which the signatures agree.
    #[inline]
    pub(super) fn agreeing(&self, a: Member, b: Member) -> usize {
        count_equal(self.slots(a), self.slots(b))
    }

    /// Whether the signatures leave a chance that the pair is linked.
    #[inline]
    pub(super) fn may_link(&self, a: Member, b: Member) -> bool {
        self.agreeing(a, b) >= self.least_agreeing
    }

    pub(super) fn link(&self, a: Member, b: Member, recent: &mut Recent) -> Option<Link> {
        let similarity = match self.ascending_pair([a, b], recent) {
            Some([a, b]) => jaccard_at_least(a, b, self.threshold)?,
            None => Some(self.agreeing(a, b) as f64 / self.signatures.output_dim() as f64)
                .filter(|estimate| *estimate >= self.threshold)?,
        };
        Some(Link { first: a.min(b) as usize, second: a.max(b) as usize, similarity })
    }

    fn ascending_pair<'b>(
        &'b self,
        pair: [Member; 2],
        recent: &'b mut Recent,
    ) -> Option<[&'b [u64]; 2]> {
        match self.evidence {
            Evidence::Signatures => None,
            Evidence::AscendingSets(sets) => {
                Some([sets.set(pair[0] as usize), sets.set(pair[1] as usize)])
            }
            Evidence::UnsortedSets(sets) => Some(recent.ascending_pair(sets, pair)),
        }
    }
}

impl Recent {
    fn ascending_pair(&mut self, sets: &Sets<'_>, pair: [Member; 2]) -> [&[u64]; 2] {
        // Room for a bucket's worth of usual sets, and for a window's worth of any.
        if self.items.len() > 1 << 17 && self.spans.len() > 16 {
            self.items.clear();
            self.spans.clear();
        }
        let spans = pair.map(|member| {
            let span = self.spans.entry(member).or_insert_with(|| {
                let start = self.items.len();
                self.items
                    .extend_from_slice(ascending(sets.set(member as usize), &mut self.scratch));
                start..self.items.len()
            });
            span.clone()
        });
        spans.map(|span| &self.items[span])
    }
}

/// The result of `work` on each job, in order, from all threads.
pub(super) fn map_jobs<J: Send, R: Default + Send>(
    jobs: Vec<J>,
    work: impl Fn(J, &mut Recent) -> R + Sync,
) -> Result<Vec<R>> {
    let mut results = Vec::from_iter(jobs.iter().map(|_| R::default()));
    parallel::try_for_each_with(
        jobs.into_iter().zip(&mut results),
        || Ok(Recent::default()),
        |recent, (job, result)| {
            *result = work(job, recent);
            Ok(())
        },
    )?;
    Ok(results)
}
