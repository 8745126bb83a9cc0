//! The points' ids. A *slot* is a point's place among them; there are no gaps between slots.

use std::hash::{BuildHasher, RandomState};

use hashbrown::HashTable;

use crate::error::{Error, Result, check_at_most, check_size};
use crate::kernel::zeroed;
use crate::limits::{bytes_of, grow};
use crate::random::mix;

/// Ids by slot, and slots by id.
#[derive(Clone)]
pub(crate) struct Ids {
    ids: Vec<u64>,
    slots: HashTable<u32>,
    /// Keeps chosen ids from colliding. No result depends on it.
    key: u64,
}

impl Ids {
    pub(crate) fn new(ids: Vec<u64>) -> Result<Self> {
        let mut table = Self { ids, slots: HashTable::new(), key: RandomState::new().hash_one(0) };
        table.reserve_slots(table.ids.len())?;
        for slot in 0..table.ids.len() {
            table.check_absent(table.ids[slot])?;
            table.link(slot);
        }
        Ok(table)
    }

    /// The positions of `len` points, as their ids.
    pub(crate) fn positions(len: usize) -> Result<Self> {
        let mut ids = zeroed("the ids", len, 1)?;
        ids.iter_mut().zip(0..).for_each(|(id, position)| *id = position);
        Self::new(ids)
    }

    /// The caller's own id for each of `len` points.
    pub(crate) fn given(ids: &[u64], len: usize) -> Result<Self> {
        check_size("the number of ids", len, ids.len())?;
        Self::new(ids.to_vec())
    }

    pub(crate) fn as_slice(&self) -> &[u64] {
        &self.ids
    }

    pub(crate) fn slot(&self, id: u64) -> Option<usize> {
        self.slots
            .find(mix(id ^ self.key), |slot| self.ids[*slot as usize] == id)
            .map(|slot| *slot as usize)
    }

    pub(crate) fn len(&self) -> usize {
        self.ids.len()
    }

    #[inline]
    pub(crate) fn id(&self, slot: usize) -> u64 {
        self.ids[slot]
    }

    /// Puts `ids` in the next slots, or changes nothing.
    pub(crate) fn extend(&mut self, ids: &[u64]) -> Result<()> {
        let len = self.len();
        self.reserve_slots(ids.len())?;
        grow("the ids", &mut self.ids, ids.len())?;
        for id in ids {
            self.check_absent(*id).inspect_err(|_| self.truncate(len))?;
            self.ids.push(*id);
            self.link(self.len() - 1);
        }
        Ok(())
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        (len..self.len()).for_each(|slot| self.unlink(slot));
        self.ids.truncate(len);
    }

    /// Removes the id in `slot`, and moves the last id there.
    pub(crate) fn swap_remove(&mut self, slot: usize) {
        let last = self.len() - 1;
        self.unlink(slot);
        self.unlink(last);
        self.ids.swap_remove(slot);
        if slot != last {
            self.link(slot);
        }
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
