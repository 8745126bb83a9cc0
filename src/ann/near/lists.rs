//! Fixed lists of ids in one flat buffer, where an id may be in many lists.

use crate::error::{Result, check_at_most};
use crate::kernel::zeroed;
use crate::limits::bytes_of;

#[derive(Clone)]
pub(super) struct Lists {
    /// Where each list starts, and where the last one ends.
    offsets: Vec<usize>,
    ids: Vec<u32>,
}

impl Lists {
    /// The memory that `count` lists of `entries` ids in all take.
    pub(super) fn bytes_for(count: usize, entries: usize) -> u128 {
        bytes_of::<usize>(count.saturating_add(1), 1) + bytes_of::<u32>(entries, 1)
    }

    /// `count` ascending lists of the ids in `0..len`. `lists_of(id, file)` calls `file` with each
    /// list that `id` belongs to. It is called twice for each id, to count and then to fill.
    pub(super) fn new(
        count: usize,
        len: usize,
        mut lists_of: impl FnMut(usize, &mut dyn FnMut(usize)),
    ) -> Result<Self> {
        check_at_most("the number of points", len, "the largest 32-bit id", u32::MAX as usize)?;
        let mut offsets: Vec<usize> = zeroed("the lists", count.saturating_add(1), 1)?;
        (0..len).for_each(|id| lists_of(id, &mut |list| offsets[list] += 1));
        let mut end = 0;
        for offset in &mut offsets {
            end += *offset;
            *offset = end;
        }
        // Filling each list from its end leaves its offset at its start.
        let mut ids = zeroed("the lists", end, 1)?;
        for id in (0..len).rev() {
            lists_of(id, &mut |list| {
                offsets[list] -= 1;
                ids[offsets[list]] = id as u32;
            });
        }
        Ok(Self { offsets, ids })
    }

    /// The number of lists.
    pub(super) fn count(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The number of ids in all the lists.
    pub(super) fn entries(&self) -> usize {
        self.ids.len()
    }

    #[inline]
    pub(super) fn list(&self, index: usize) -> &[u32] {
        &self.ids[self.offsets[index]..self.offsets[index + 1]]
    }
}
