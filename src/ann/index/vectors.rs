//! The stored points and their ids. A *slot* is a point's place among them.

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};

use hashbrown::HashTable;

use crate::error::{Error, Result, check_at_most};
use crate::kernel::{parallel, zeroed};
use crate::limits::bytes_of;
use crate::random::mix;

/// Ids by slot, and slots by id.
#[derive(Clone)]
pub(super) struct Ids {
    ids: Vec<u64>,
    slots: HashTable<u32>,
    /// Keeps chosen ids from colliding. No result depends on it.
    key: u64,
}

impl Ids {
    pub(super) fn new(ids: Vec<u64>) -> Result<Self> {
        let mut table = Self { ids, slots: HashTable::new(), key: RandomState::new().hash_one(0) };
        table.reserve_slots(table.ids.len())?;
        for slot in 0..table.ids.len() {
            table.check_absent(table.ids[slot])?;
            table.link(slot);
        }
        Ok(table)
    }

    pub(super) fn as_slice(&self) -> &[u64] {
        &self.ids
    }

    pub(super) fn slot(&self, id: u64) -> Option<usize> {
        self.slots
            .find(mix(id ^ self.key), |slot| self.ids[*slot as usize] == id)
            .map(|slot| *slot as usize)
    }

    fn check_absent(&self, id: u64) -> Result<()> {
        self.slot(id).map_or(Ok(()), |_| Err(Error::DuplicateId { id }))
    }

    fn reserve_slots(&mut self, more: usize) -> Result<()> {
        let count = self.slots.len() + more;
        check_at_most("the number of points", count, "what an index holds", u32::MAX as usize)?;
        let (ids, key) = (&self.ids, self.key);
        self.slots
            .try_reserve(more, |slot| mix(ids[*slot as usize] ^ key))
            .map_err(|_| Error::OutOfMemory { what: "the ids", bytes: bytes_of::<u64>(count, 1) })
    }

    fn link(&mut self, slot: usize) {
        let hash = |slot: &u32| mix(self.ids[*slot as usize] ^ self.key);
        self.slots.insert_unique(hash(&(slot as u32)), slot as u32, hash);
    }

    fn unlink(&mut self, slot: usize) {
        if let Ok(entry) =
            self.slots.find_entry(mix(self.ids[slot] ^ self.key), |other| *other as usize == slot)
        {
            entry.remove();
        }
    }
}

/// Prepared points, with no gaps between their slots.
#[derive(Clone)]
pub(super) struct Vectors {
    pub(super) dim: usize,
    pub(super) ids: Ids,
    values: Vec<f32>,
}

impl Vectors {
    /// Takes one point of `values` for each id.
    pub(super) fn new(dim: usize, ids: Ids, values: Cow<'_, [f32]>) -> Result<Self> {
        const PART: usize = 1 << 20;
        let values = match values {
            Cow::Owned(values) => values,
            Cow::Borrowed(values) => {
                let mut copy = zeroed("the points", values.len(), 1)?;
                parallel::for_each(
                    copy.chunks_mut(PART).zip(values.chunks(PART)),
                    |(copy, part)| copy.copy_from_slice(part),
                );
                copy
            }
        };
        Ok(Self { dim, ids, values })
    }

    pub(super) fn len(&self) -> usize {
        self.ids.ids.len()
    }

    pub(super) fn values(&self) -> &[f32] {
        &self.values
    }

    #[inline]
    pub(super) fn point(&self, slot: usize) -> &[f32] {
        &self.values[slot * self.dim..][..self.dim]
    }

    #[inline]
    pub(super) fn id(&self, slot: usize) -> u64 {
        self.ids.ids[slot]
    }

    /// Puts a point in the next slot, or changes nothing.
    pub(super) fn push(&mut self, id: u64, point: &[f32]) -> Result<()> {
        self.ids.check_absent(id)?;
        self.ids.reserve_slots(1)?;
        grow("the ids", &mut self.ids.ids, 1)?;
        grow("the points", &mut self.values, point.len())?;
        self.values.extend_from_slice(point);
        self.ids.ids.push(id);
        self.ids.link(self.len() - 1);
        Ok(())
    }

    /// Removes the point in `slot`, and moves the last point there.
    pub(super) fn swap_remove(&mut self, slot: usize) {
        let last = self.len() - 1;
        self.ids.unlink(slot);
        self.ids.unlink(last);
        self.ids.ids.swap_remove(slot);
        if slot != last {
            self.ids.link(slot);
        }
        self.values.copy_within(last * self.dim.., slot * self.dim);
        self.values.truncate(last * self.dim);
    }

    /// Gives back the memory of removed points.
    pub(super) fn shrink(&mut self) {
        self.values.shrink_to_fit();
    }
}

/// Makes room for `more` values. The spare room is a sixteenth, where a `Vec` would double.
pub(super) fn grow<T>(what: &'static str, values: &mut Vec<T>, more: usize) -> Result<()> {
    if values.capacity() - values.len() >= more {
        return Ok(());
    }
    let more = more.max(values.len() / 16);
    values
        .try_reserve_exact(more)
        .map_err(|_| Error::OutOfMemory { what, bytes: bytes_of::<T>(more, 1) })
}
