//! The Hamming distances from a query to many codes.
//!
//! Codes are stored in blocks, turned so that a vector holds the same 32 bits of several codes. Each
//! lane then sums one code's distance, and nothing is ever added across lanes.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;

use super::{set_bits, word_at};
use crate::error::Result;
use crate::kernel::{parallel, with_simd, zeroed};
use crate::limits::{bytes_of, reserve};

/// The codes in a block.
const BLOCK: usize = 64;
/// The vectors that are summed side by side.
const CHAINS: usize = 4;
/// The most bits that a code may have: a distance, and a bound above it, must fit a signed lane.
pub(crate) const MAX_BITS: usize = i32::MAX as usize - 1;

/// The same word of each code in a block.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Row([u32; BLOCK]);

/// Codes of one length, laid out for scanning.
#[derive(Clone)]
pub(crate) struct Codes {
    rows: Vec<Row>,
    /// The 32-bit words in a code, and so the rows in a block.
    height: usize,
    len: usize,
}

/// Packed bytes as the words that [`Codes::scan`] takes.
pub(crate) fn words(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.chunks(4).map(|bytes| word_at(bytes, 0) as u32)
}

impl Codes {
    /// `len` codes of `bits` bits, where `code` gives the packed bytes of each.
    pub(crate) fn new<'a>(
        len: usize,
        bits: usize,
        code: impl Fn(usize) -> &'a [u8] + Sync,
    ) -> Result<Self> {
        let height = bits.div_ceil(32);
        let mut rows: Vec<Row> = zeroed("the codes", len.div_ceil(BLOCK), height)?;
        let share = parallel::grain(height.saturating_mul(BLOCK));
        let parts = parallel::blocks(len, share * BLOCK).zip(rows.chunks_mut(share * height));
        parallel::for_each(parts, |(part, rows)| {
            part.enumerate().for_each(|(place, index)| write(rows, height, place, code(index)));
        });
        Ok(Self { rows, height, len })
    }

    /// The memory that `len` codes of `bits` bits take.
    pub(crate) fn bytes_for(len: usize, bits: usize) -> u128 {
        bytes_of::<Row>(len.div_ceil(BLOCK), bits.div_ceil(32))
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn push(&mut self, code: &[u8]) -> Result<()> {
        if self.len.is_multiple_of(BLOCK) {
            reserve("the codes", &mut self.rows, self.height)?;
            self.rows.resize(self.rows.len() + self.height, Row::zeroed());
        }
        write(&mut self.rows, self.height, self.len, code);
        self.len += 1;
        Ok(())
    }

    /// The packed bytes of one code, followed by zeros up to a whole word.
    pub(crate) fn code(&self, index: usize) -> impl Iterator<Item = u8> {
        let block = &self.rows[index / BLOCK * self.height..][..self.height];
        block.iter().flat_map(move |row| row.0[index % BLOCK].to_le_bytes())
    }

    /// All the blocks, in runs that stay in the first-level cache while many queries pass.
    pub(crate) fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        const RUN_BYTES: usize = 16 << 10;
        let size = (RUN_BYTES / size_of::<Row>() / self.height).max(1);
        parallel::blocks(self.blocks().end, size)
    }

    /// All the blocks.
    pub(crate) fn blocks(&self) -> Range<usize> {
        0..self.len.div_ceil(BLOCK)
    }

    /// Calls `visit(index, distance)`, in order, for each code in `blocks` whose distance from
    /// `query` is below `bound`. `visit` returns the bound from there on, and 0 ends the scan. The
    /// result is the last bound.
    pub(crate) fn scan(
        &self,
        blocks: Range<usize>,
        query: &[u32],
        mut bound: u32,
        visit: &mut dyn FnMut(usize, u32) -> u32,
    ) -> u32 {
        let (mut next, mut found) = (blocks.start, [0; BLOCK]);
        while bound > 0 {
            let rows = &self.rows[next * self.height..blocks.end * self.height];
            let Some((skipped, below)) =
                with_simd!(simd => first_hit(simd, rows, query, bound, &mut found))
            else {
                break;
            };
            for place in set_bits(below) {
                let index = (next + skipped) * BLOCK + place;
                if index < self.len && found[place] < bound {
                    bound = visit(index, found[place]);
                }
            }
            next += skipped + 1;
        }
        bound
    }
}

/// The first block that has a distance below `bound`, and a mask of those in it that are. Its
/// distances are left in `found`. The loop calls nothing, so its sums stay in registers.
#[inline(always)]
fn first_hit<S: Simd>(
    simd: S,
    rows: &[Row],
    query: &[u32],
    bound: u32,
    found: &mut [u32; BLOCK],
) -> Option<(usize, u64)> {
    let lanes = S::u32s::LEN;
    // Signed, because before AVX-512 there is no unsigned comparison.
    let bound = S::i32s::splat(simd, bound.min(i32::MAX as u32) as i32);
    for (block, rows) in rows.chunks_exact(query.len()).enumerate() {
        let mut below = 0;
        for group in 0..BLOCK / (CHAINS * lanes) {
            let sums = distances(simd, rows, group * CHAINS * lanes, query);
            let least = sums[0].min(sums[1]).min(sums[2].min(sums[3]));
            if least.bitcast::<S::i32s>().simd_lt(bound).any_true() {
                for (chain, sum) in sums.iter().enumerate() {
                    let first = (group * CHAINS + chain) * lanes;
                    sum.store_slice(&mut found[first..][..lanes]);
                    below |= sum.bitcast::<S::i32s>().simd_lt(bound).to_bitmask() << first;
                }
            }
        }
        if below != 0 {
            return Some((block, below));
        }
    }
    None
}

fn write(rows: &mut [Row], height: usize, index: usize, code: &[u8]) {
    let block = &mut rows[index / BLOCK * height..][..height];
    block.iter_mut().zip(words(code)).for_each(|(row, word)| row.0[index % BLOCK] = word);
}

/// The distances to the codes of a block from `first` on, as many as [`CHAINS`] vectors hold.
#[inline(always)]
fn distances<S: Simd>(simd: S, rows: &[Row], first: usize, query: &[u32]) -> [S::u32s; CHAINS] {
    let lanes = S::u32s::LEN;
    let mut sums = [S::u32s::splat(simd, 0); CHAINS];
    if CHAINS * lanes == BLOCK {
        // AVX-512 counts the bits of a whole lane.
        for (row, word) in rows.iter().zip(query) {
            for (chain, sum) in sums.iter_mut().enumerate() {
                let run = &row.0[chain * lanes..][..lanes];
                *sum += (S::u32s::from_slice(simd, run) ^ *word).count_ones();
            }
        }
        return sums;
    }
    // Narrower levels count bits by the byte, and a byte can sum 31 such counts.
    for (rows, query) in rows.chunks(31).zip(query.chunks(31)) {
        let mut counts = [S::u8s::splat(simd, 0); CHAINS];
        for (row, word) in rows.iter().zip(query) {
            for (chain, count) in counts.iter_mut().enumerate() {
                let run = &row.0[first + chain * lanes..][..lanes];
                *count += (S::u32s::from_slice(simd, run) ^ *word).bitcast::<S::u8s>().count_ones();
            }
        }
        for (sum, count) in sums.iter_mut().zip(counts) {
            let bytes: S::u32s = count.bitcast();
            let pairs = (bytes & 0x00ff_00ff) + ((bytes >> 8) & 0x00ff_00ff);
            *sum += (pairs + (pairs << 16)) >> 16;
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::bits::random_bytes;
    use crate::kernel::testing::at_every_level;

    #[test]
    fn every_level_matches_the_naive_loop() {
        at_every_level(|| {
            for (len, width) in [(0, 4), (1, 1), (63, 3), (64, 8), (65, 32), (200, 125), (70, 999)]
            {
                let (mut flat, query) = (random_bytes(len * width, 1), random_bytes(width, 2));
                // The greatest distance, which is what would overflow a byte.
                flat.iter_mut().zip(&query).for_each(|(byte, other)| *byte = !other);
                let code = |index: usize| &flat[index * width..][..width];
                let mut codes = Codes::new(len / 2, 8 * width, code).unwrap();
                (len / 2..len).for_each(|index| codes.push(code(index)).unwrap());
                let distance = |index| -> u32 {
                    code(index).iter().zip(&query).map(|(a, b)| (a ^ b).count_ones()).sum()
                };
                let query: Vec<u32> = words(&query).collect();
                for bound in [0, 4 * width as u32, u32::MAX] {
                    let mut found = Vec::new();
                    for run in codes.runs() {
                        codes.scan(run, &query, bound, &mut |index, distance| {
                            found.push((index, distance));
                            bound
                        });
                    }
                    let all = (0..len).map(|index| (index, distance(index)));
                    assert_eq!(found, all.filter(|pair| pair.1 < bound).collect::<Vec<_>>());
                }
                assert!((0..len).all(|i| codes.code(i).take(width).eq(code(i).iter().copied())));
            }
        });
    }
}
