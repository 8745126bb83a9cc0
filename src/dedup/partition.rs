//! Sorting sets into buckets by a key.

use std::ops::Range;

use super::forest::Member;
use crate::error::Result;
use crate::limits::reserve;

/// Buckets of two or more sets, one after another.
#[derive(Default)]
pub(super) struct Partition {
    members: Vec<Member>,
    ends: Vec<u32>,
}

impl Partition {
    /// The `members`, which ascend, that share their key with another. The key's low bits make room
    /// for the member, so unequal keys meet by chance, at worst once in 2^32.
    pub(super) fn new(members: &[Member], key: impl Fn(Member) -> u64) -> Result<Self> {
        let low = (u64::from(members.last().copied().unwrap_or(0)) + 1).next_power_of_two() - 1;
        let mut words = Vec::new();
        reserve("a band's keys", &mut words, members.len())?;
        words.extend(members.iter().map(|member| key(*member) & !low | u64::from(*member)));
        words.sort_unstable();
        let mut partition = Self::default();
        for bucket in words.chunk_by(|a, b| a ^ b <= low).filter(|bucket| bucket.len() > 1) {
            partition.push(bucket.iter().map(|word| (word & low) as Member));
        }
        Ok(partition)
    }

    pub(super) fn push(&mut self, bucket: impl IntoIterator<Item = Member>) {
        self.members.extend(bucket);
        self.ends.push(self.members.len() as u32);
    }

    /// The members of all the buckets.
    pub(super) fn members(&self) -> &[Member] {
        &self.members
    }

    fn start(&self, bucket: usize) -> usize {
        bucket.checked_sub(1).map_or(0, |before| self.ends[before] as usize)
    }

    pub(super) fn buckets(&self) -> impl Iterator<Item = &[Member]> {
        self.buckets_in(0..self.ends.len())
    }

    pub(super) fn buckets_in(&self, run: Range<usize>) -> impl Iterator<Item = &[Member]> {
        run.map(|bucket| &self.members[self.start(bucket)..self.ends[bucket] as usize])
    }

    /// Runs of buckets that are each worth handing to a thread.
    pub(super) fn runs(&self) -> Vec<Range<usize>> {
        const MEMBERS: usize = 256;
        let mut runs = Vec::new();
        let mut first = 0;
        for (bucket, end) in self.ends.iter().enumerate() {
            if *end as usize - self.start(first) >= MEMBERS || bucket + 1 == self.ends.len() {
                runs.push(first..bucket + 1);
                first = bucket + 1;
            }
        }
        runs
    }
}
