//! Search over sparse tags, through inverted lists.

use std::fmt;

use super::lists::Lists;
use crate::ann::{Nearest, Neighbor};
use crate::data::bits::{Tags, check_tag};
use crate::error::{Result, check_size};
use crate::kernel::{parallel, zeroed};
use crate::store::{Kind, Persist, Reader, Stored, Writer};

/// Top-k search over the tags of [`FlyHash`](crate::sketch::FlyHash), through a list of the tags
/// that hold each cell.
///
/// It ranks by the tags alone. For the true nearest points at a stated recall, use
/// [`Index`](crate::ann::Index).
///
/// **Promise (proved):** answers are exact for the tags' own distance, the number of cells that are
/// in one tag only. Equal distances are ordered by id, and a tag's id is its position.
///
/// **Cost:** as much memory as the tags, and an offset a cell. A query reads the lists of its own
/// cells, and one counter a tag.
///
/// ```
/// use randsketch::{ann::TagIndex, prelude::*, sketch::FlyHash};
///
/// let points = Points::from_vec(Vec::from_iter((0..600).map(|i| ((i * i) as f32).sin())), 30)?;
/// let map = FlyHash::new(30, 600, 1)?;
/// let index = TagIndex::new(&map.sketch_points(&points)?)?;
/// assert_eq!(index.search(&map.sketch(points.point(7))?, 3)?[0].id, 7);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone)]
pub struct TagIndex {
    /// By cell.
    lists: Lists,
    winners: usize,
}

impl TagIndex {
    /// Files every tag under its cells.
    ///
    /// # Errors
    /// If there are more than `u32::MAX` tags, or the memory cannot be had.
    pub fn new(tags: &Tags) -> Result<Self> {
        let lists_of = |id, file: &mut dyn FnMut(usize)| {
            tags.tag(id).iter().for_each(|&cell| file(cell as usize));
        };
        let lists = Lists::new(tags.cells(), tags.len(), usize::MAX, || Ok(()), lists_of)?;
        Ok(Self { lists, winners: tags.winners() })
    }

    /// The number of tags.
    pub fn len(&self) -> usize {
        self.lists.entries() / self.winners
    }

    /// Whether there are no tags.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The `count` nearest tags, or all if there are fewer, nearest first.
    ///
    /// # Errors
    /// If `tag` has another length than the stored ones, or is not ascending cells.
    pub fn search(&self, tag: &[u32], count: usize) -> Result<Vec<Neighbor>> {
        self.search_with(&mut self.counters()?, tag, count)
    }

    /// As [`search`](Self::search) for each tag, on all threads.
    ///
    /// # Errors
    /// If they have other numbers of cells or winners than the stored ones.
    pub fn search_batch(&self, tags: &Tags, count: usize) -> Result<Vec<Vec<Neighbor>>> {
        check_size("the tags' number of cells", self.lists.count(), tags.cells())?;
        check_size("the tags' length", self.winners, tags.winners())?;
        let mut results = vec![Vec::new(); tags.len()];
        parallel::try_for_each_with(
            tags.iter().zip(&mut results),
            || self.counters(),
            |shared, (tag, result)| {
                self.search_with(shared, tag, count).map(|found| *result = found)
            },
        )?;
        Ok(results)
    }

    fn counters(&self) -> Result<Vec<u32>> {
        zeroed("the counters", self.len(), 1)
    }

    /// `shared` holds zeros, and is left so.
    fn search_with(&self, shared: &mut [u32], tag: &[u32], count: usize) -> Result<Vec<Neighbor>> {
        const RUN: usize = 64;
        check_tag(tag, self.lists.count(), self.winners)?;
        for &cell in tag {
            self.lists.list(cell as usize).iter().for_each(|&id| shared[id as usize] += 1);
        }
        let distance = |shared: u32| 2.0 * (self.winners - shared as usize) as f64;
        let mut nearest = Nearest::new(count);
        for (run, counters) in shared.chunks_mut(RUN).enumerate() {
            // Ids ascend, so a run whose best only ties with the worst kept is not wanted.
            if distance(counters.iter().fold(0, |most, shared| most.max(*shared))) < nearest.bound()
            {
                for (offset, shared) in counters.iter().enumerate() {
                    nearest.offer((run * RUN + offset) as u64, distance(*shared));
                }
            }
            counters.fill(0);
        }
        Ok(nearest.into_sorted())
    }
}

impl fmt::Debug for TagIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TagIndex")
            .field("len", &self.len())
            .field("cells", &self.lists.count())
            .field("winners", &self.winners)
            .finish_non_exhaustive()
    }
}

impl Persist for TagIndex {}

impl Stored for TagIndex {
    fn kind() -> Kind {
        Kind::named("TagIndex")
    }

    fn encode(&self, writer: &mut Writer<'_>) {
        let (cells, mut values) = (self.lists.count(), vec![0; self.lists.entries()]);
        let mut next = Vec::from_iter((0..values.len()).step_by(self.winners));
        for cell in 0..cells {
            for &id in self.lists.list(cell) {
                values[next[id as usize]] = cell as u32;
                next[id as usize] += 1;
            }
        }
        Tags::new(values, cells, self.winners).encode(writer);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        Self::new(&Tags::decode(reader)?)
    }
}
