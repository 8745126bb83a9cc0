//! Sums of a few coordinates each, and the choice of the largest.
//!
//! A batch puts one point in each lane. Every lane adds in the order that a single point does, so
//! the two agree to the bit at every level.

use fearless_simd::prelude::*;

use super::set_bits;
use crate::error::Result;
use crate::kernel::vector::load;
use crate::kernel::{Element, Vector, parallel, with_simd, zeroed};
use crate::limits::bytes_of;

/// The points in a tile.
pub(crate) const TILE: usize = 16;
/// The cells that are summed side by side.
const CHAINS: usize = 8;

/// Which coordinates each cell sums.
#[derive(Clone)]
pub(crate) struct Wiring {
    /// For each group of cells, the first coordinate of every cell, then the second, and so on.
    /// The last group is filled up with cells that read coordinate 0 and never compete.
    sources: Vec<[u32; CHAINS]>,
    cells: usize,
    fan_in: usize,
}

impl Wiring {
    /// The memory that a wiring takes.
    pub(crate) fn bytes_for(cells: usize, fan_in: usize) -> u128 {
        bytes_of::<[u32; CHAINS]>(cells.div_ceil(CHAINS), fan_in)
    }

    /// `choose(cell)` gives the `fan_in` coordinates of a cell.
    pub(crate) fn new(
        cells: usize,
        fan_in: usize,
        choose: impl Fn(usize) -> Vec<usize> + Sync,
    ) -> Result<Self> {
        let mut sources: Vec<[u32; CHAINS]> = zeroed("the cells", cells.div_ceil(CHAINS), fan_in)?;
        let groups = parallel::blocks(cells, CHAINS).zip(sources.chunks_mut(fan_in));
        parallel::for_each(groups, |(cells, steps)| {
            for (chain, cell) in cells.enumerate() {
                for (step, coordinate) in steps.iter_mut().zip(choose(cell)) {
                    step[chain] = coordinate as u32;
                }
            }
        });
        Ok(Self { sources, cells, fan_in })
    }

    /// Writes over `tag` the cells whose sums of `point` are largest.
    pub(crate) fn tag<T: Element>(&self, point: &[T], tag: &mut [u32]) {
        let mut contest = Contest::new(tag.len());
        for (group, steps) in self.sources.chunks_exact(self.fan_in).enumerate() {
            let mut sums = [T::ZERO; CHAINS];
            for step in steps {
                sums.iter_mut().zip(step).for_each(|(sum, source)| *sum += point[*source as usize]);
            }
            for (cell, sum) in (group * CHAINS..self.cells).zip(sums) {
                if sum > contest.floor {
                    contest.enter(cell, sum);
                }
            }
        }
        contest.finish(tag);
    }

    /// As [`tag`](Self::tag) for up to [`TILE`] points, whose tags have `winners` cells each. `tile`
    /// holds the first coordinate of every point, then the second, and so on.
    pub(crate) fn tag_tile<T: Element>(
        &self,
        tile: &[[T; TILE]],
        winners: usize,
        tags: &mut [u32],
    ) {
        with_simd!(simd => self.tag_tile_in(simd, tile, winners, tags));
    }

    #[inline(always)]
    fn tag_tile_in<S: Simd, T: Element>(
        &self,
        simd: S,
        tile: &[[T; TILE]],
        winners: usize,
        tags: &mut [u32],
    ) {
        let lanes = Vector::<T, S>::LEN;
        for (first, tags) in (0..TILE).step_by(lanes).zip(tags.chunks_mut(lanes * winners)) {
            let mut contests = vec![Contest::<T>::new(winners); tags.len() / winners];
            // A lane with no point has a floor that no sum is above.
            let mut floors = [T::narrow(f64::INFINITY); TILE];
            floors[..contests.len()].fill(T::narrow(f64::NEG_INFINITY));
            for (group, steps) in self.sources.chunks_exact(self.fan_in).enumerate() {
                let mut sums = [Vector::<T, S>::splat(simd, T::ZERO); CHAINS];
                for step in steps {
                    for (sum, source) in sums.iter_mut().zip(step) {
                        *sum += load(simd, &tile[*source as usize][first..]);
                    }
                }
                for (cell, sum) in (group * CHAINS..self.cells).zip(sums) {
                    for lane in set_bits(sum.simd_gt(load(simd, &floors)).to_bitmask()) {
                        contests[lane].enter(cell, sum[lane]);
                        floors[lane] = contests[lane].floor;
                    }
                }
            }
            for (contest, tag) in contests.into_iter().zip(tags.chunks_exact_mut(winners)) {
                contest.finish(tag);
            }
        }
    }
}

/// The largest of the sums that it has been shown, in ascending order of cell. A tie goes to the
/// lower cell.
#[derive(Clone)]
struct Contest<T> {
    winners: usize,
    /// Each is a sum, as an integer that rises as the sum falls, above its cell. One integer is
    /// compared without a branch, where a pair is not.
    entries: Vec<i128>,
    /// A later sum that is not above this cannot win.
    floor: T,
}

impl<T: Element> Contest<T> {
    fn new(winners: usize) -> Self {
        Self { winners, entries: Vec::new(), floor: T::narrow(f64::NEG_INFINITY) }
    }

    #[inline]
    fn enter(&mut self, cell: usize, sum: T) {
        let rank = reorder((-sum.widen()).to_bits() as i64);
        self.entries.push(i128::from(rank) << 64 | cell as i128);
        if self.entries.len() == 2 * self.winners {
            self.eliminate();
        }
    }

    #[inline(never)]
    fn eliminate(&mut self) {
        let last = (*self.entries.select_nth_unstable(self.winners - 1).1 >> 64) as i64;
        self.floor = T::narrow(-f64::from_bits(reorder(last) as u64));
        self.entries.truncate(self.winners);
    }

    fn finish(mut self, tag: &mut [u32]) {
        self.eliminate();
        tag.iter_mut().zip(self.entries).for_each(|(cell, entry)| *cell = entry as u32);
        tag.sort_unstable();
    }
}

/// Turns the bits of a float into an integer of the same order, and back.
#[inline(always)]
fn reorder(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{at_every_level, small_integers};

    fn match_a_full_sort<T: Element>() {
        let dim = 23;
        let choose = |cell: usize| vec![cell % dim, cell * cell % dim, (cell / 3 + 5) % dim];
        let tile = small_integers::<T>(dim * TILE, 1);
        let tile = tile.as_chunks::<TILE>().0;
        for (cells, winners, count) in [(1, 1, 1), (9, 9, 3), (100, 5, 16), (301, 40, 11)] {
            let wiring = Wiring::new(cells, 3, choose).unwrap();
            let mut tags = vec![0; count * winners];
            wiring.tag_tile(tile, winners, &mut tags);
            for (lane, batched) in tags.chunks(winners).enumerate() {
                let point: Vec<T> = tile.iter().map(|row| row[lane]).collect();
                let sum = |cell| choose(cell).iter().map(|&i| point[i].widen() as i64).sum::<i64>();
                let mut expected: Vec<u32> = (0..cells as u32).collect();
                expected.sort_by_key(|&cell| -sum(cell as usize));
                expected[..winners].sort_unstable();
                let mut single = vec![0; winners];
                wiring.tag(&point, &mut single);
                assert_eq!((batched, &single[..]), (&expected[..winners], &expected[..winners]));
            }
        }
    }

    #[test]
    fn every_level_matches_a_full_sort() {
        at_every_level(match_a_full_sort::<f32>);
        at_every_level(match_a_full_sort::<f64>);
    }
}
