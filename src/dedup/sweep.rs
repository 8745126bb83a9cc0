//! Comparing the sets that share a bucket, band after band.
//!
//! A bucket is *settled* by comparing all its pairs that lie in different groups. If those are too
//! many it is *crowded*: each member is compared with a few others only, and the bucket is tried
//! again after the other bands have joined more groups. All the buckets of a band see the groups as
//! they were before it, so the result does not depend on the threads.

use super::Link;
use super::forest::{Forest, Member};
use super::judge::{Judge, Recent, map_jobs};
use super::partition::Partition;
use crate::ann::Banding;
use crate::ann::sets::band_key;
use crate::error::Result;
use crate::kernel::{parallel, zeroed};
use crate::random::GOLDEN;

/// The pairs for each member that a band's bucket may cost: enough for 257 sets in as many groups.
const BAND_BUDGET: u64 = 128;
/// The same for the bucket of a single slot, of which each set has many more.
const SLOT_BUDGET: u64 = 8;
/// The neighbours among which a member of a crowded bucket is compared with the likeliest.
const WINDOW: usize = 4;
/// The bands that are sorted at once.
const WAVE: usize = 16;

/// What a sweep does about crowded buckets.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Crowds {
    Sample,
    Skip,
}

pub(super) struct Sweep<'a> {
    judge: &'a Judge<'a>,
    bands: usize,
    rows: usize,
    budget: u64,
    crowds: Crowds,
    /// The bands that have had their first visit.
    visited: usize,
    /// A bit for each set and band: whether its bucket is crowded.
    crowded: Vec<u8>,
}

impl<'a> Sweep<'a> {
    pub(super) fn by_band(judge: &'a Judge<'a>, banding: Banding) -> Result<Self> {
        Self::new(judge, banding.bands(), banding.rows(), BAND_BUDGET, Crowds::Sample)
    }

    /// Bands of one slot, for the sets that were left crowded. What two of them share beyond the
    /// crowd's common items may fill no whole band, yet nearly always fills some slot.
    pub(super) fn by_slot(judge: &'a Judge<'a>, banding: Banding) -> Result<Self> {
        Self::new(judge, banding.slots(), 1, SLOT_BUDGET, Crowds::Skip)
    }

    fn new(
        judge: &'a Judge<'a>,
        bands: usize,
        rows: usize,
        budget: u64,
        crowds: Crowds,
    ) -> Result<Self> {
        let crowded = zeroed("the crowded buckets", judge.len(), bands.div_ceil(8))?;
        Ok(Self { judge, bands, rows, budget, crowds, visited: 0, crowded })
    }

    /// Links the similar pairs among `members`, and returns those that have a bucket that could not
    /// be settled. It calls `step` after each visit to a band.
    pub(super) fn run(
        mut self,
        members: &[Member],
        forest: &mut Forest,
        step: &mut impl FnMut() -> Result<()>,
    ) -> Result<Vec<Member>> {
        let mut postponed = Vec::new();
        for wave in parallel::blocks(self.bands, WAVE) {
            let partitions = parallel::map(wave.clone(), |band| {
                Partition::new(members, |member| self.key(member, band))
            });
            for (band, partition) in wave.zip(partitions) {
                let crowds = self.settle(&partition?, forest)?;
                self.mark(&crowds, band, true);
                self.visited += 1;
                if self.crowds == Crowds::Sample {
                    self.sample(&crowds, band, forest)?;
                    postponed.push(crowds);
                }
                step()?;
            }
        }
        for (band, crowds) in postponed.into_iter().enumerate() {
            let left = self.settle(&crowds, forest)?;
            self.mark(&crowds, band, false);
            self.mark(&left, band, true);
            step()?;
        }
        let bits =
            |member: Member| &self.crowded[self.bit(member, 0).0..][..self.bands.div_ceil(8)];
        Ok(members
            .iter()
            .copied()
            .filter(|member| bits(*member).iter().any(|bits| *bits != 0))
            .collect())
    }

    fn band(&self, member: Member, band: usize) -> &[u32] {
        &self.judge.slots(member)[band * self.rows..][..self.rows]
    }

    fn key(&self, member: Member, band: usize) -> u64 {
        band_key(GOLDEN, self.band(member, band))
    }

    /// The byte of `crowded` for a set and band, and the bit in it.
    fn bit(&self, member: Member, band: usize) -> (usize, u8) {
        (member as usize * self.bands.div_ceil(8) + band / 8, 1 << (band % 8))
    }

    fn mark(&mut self, buckets: &Partition, band: usize, crowded: bool) {
        for member in buckets.members() {
            let (byte, bit) = self.bit(*member, band);
            self.crowded[byte] = self.crowded[byte] & !bit | if crowded { bit } else { 0 };
        }
    }

    /// Compares two sets of different groups, unless they were both in a settled bucket, and so
    /// have been refused before.
    fn compare(&self, a: Member, b: Member, recent: &mut Recent) -> Option<Link> {
        if !self.judge.may_link(a, b) {
            return None;
        }
        let bands = |member| self.judge.slots(member).chunks_exact(self.rows);
        let refused = bands(a).zip(bands(b)).zip(0..self.visited).any(|((left, right), band)| {
            let (byte, bit) = self.bit(a, band);
            left.iter()
                .zip(right)
                .fold(self.crowded[byte] & bit == 0, |same, (a, b)| same & (a == b))
        });
        if refused { None } else { self.judge.link(a, b, recent) }
    }

    /// Settles each bucket that is within the budget, and returns the others.
    fn settle(&self, partition: &Partition, forest: &mut Forest) -> Result<Partition> {
        let outcomes = map_jobs(partition.runs(), |run, recent| {
            let (mut links, mut crowds, mut rooted) = (Vec::new(), Vec::new(), Vec::new());
            for bucket in partition.buckets_in(run) {
                rooted.clear();
                rooted.extend(bucket.iter().map(|member| (forest.root(*member), *member)));
                rooted.sort_unstable();
                let groups = rooted.chunk_by(|a, b| a.0 == b.0);
                let len = bucket.len() as u64;
                let within = groups.clone().map(|group| (group.len() as u64).pow(2)).sum::<u64>();
                let pairs = (len * len - within) / 2;
                if pairs > self.budget * len {
                    crowds.push(bucket);
                } else if pairs > 0 {
                    self.link_groups(&Vec::from_iter(groups), recent, &mut links);
                }
            }
            (links, crowds)
        })?;
        let mut left = Partition::default();
        for crowd in outcomes.iter().flat_map(|(_, crowds)| crowds) {
            left.push(crowd.iter().copied());
        }
        forest.join(outcomes.into_iter().flat_map(|(links, _)| links));
        Ok(left)
    }

    /// Looks for a link between each two groups of `(root, member)` that are not connected yet.
    fn link_groups(
        &self,
        groups: &[&[(Member, Member)]],
        recent: &mut Recent,
        links: &mut Vec<Link>,
    ) {
        let mut labels = Vec::from_iter(0..groups.len());
        for later in 1..groups.len() {
            for earlier in 0..later {
                let (kept, dropped) = (labels[earlier], labels[later]);
                if kept == dropped {
                    continue;
                }
                let link = groups[later].iter().find_map(|(_, a)| {
                    groups[earlier].iter().find_map(|(_, b)| self.compare(*a, *b, recent))
                });
                if let Some(link) = link {
                    links.push(link);
                    labels
                        .iter_mut()
                        .filter(|label| **label == dropped)
                        .for_each(|label| *label = kept);
                }
            }
        }
    }

    /// Compares each member of a crowd with the crowd's smallest set, which is the nearest to what
    /// they all share, and with one of its neighbours in the order of the next band's key.
    fn sample(&self, crowds: &Partition, band: usize, forest: &mut Forest) -> Result<()> {
        const RUN: usize = 1 << 10;
        let crowds = parallel::map(Vec::from_iter(crowds.buckets()).into_iter(), |crowd| {
            let mut lined_up = crowd.to_vec();
            lined_up.sort_by_cached_key(|member| self.key(*member, (band + 1) % self.bands));
            (lined_up, crowd.iter().copied().min_by_key(|member| self.judge.size(*member)))
        });
        let jobs = crowds.iter().flat_map(|crowd| {
            parallel::blocks(crowd.0.len(), RUN).map(move |places| (crowd, places))
        });
        let links = map_jobs(jobs.collect(), |((lined_up, smallest), places), recent| {
            Vec::from_iter(places.filter_map(|place| {
                let (member, neighbours) =
                    (lined_up[place], &lined_up[place.saturating_sub(WINDOW)..place]);
                let apart = |other: &&Member| forest.root(**other) != forest.root(member);
                let likeliest = || {
                    neighbours
                        .iter()
                        .filter(apart)
                        .max_by_key(|other| self.judge.agreeing(member, **other))
                };
                let link = |other: &Member| self.compare(member, *other, recent);
                smallest
                    .iter()
                    .filter(apart)
                    .chain(std::iter::once_with(likeliest).flatten())
                    .find_map(link)
            }))
        })?;
        forest.join(links.into_iter().flatten());
        Ok(())
    }
}
