//! Estimates for 64 codes at a time, by looking their half-bytes up in registers.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::{__m512i, _mm512_permutexvar_epi8};

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, u8x16, u8x64, u16x32};

use super::Table;
use crate::kernel::{prefetch, with_simd};

/// The codes in a block.
pub(crate) const BLOCK: usize = 64;

/// The lines that are on their way from memory while one is scanned.
pub(crate) const AHEAD: usize = 32;

/// One cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line([u8; BLOCK]);

/// The numbers of [`BLOCK`] codes. It is followed by a line for each byte of the codes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Block {
    pub(crate) offsets: [f32; BLOCK],
    pub(crate) scales: [f32; BLOCK],
    pub(crate) slots: [u32; BLOCK],
}

impl Block {
    pub(crate) const LINES: usize = size_of::<Self>() / size_of::<Line>();

    /// The numbers at the start of a block's lines.
    #[inline(always)]
    pub(crate) fn of(lines: &[Line]) -> &Self {
        &cast_slice(&lines[..Self::LINES])[0]
    }

    pub(crate) fn of_mut(lines: &mut [Line]) -> &mut Self {
        &mut cast_slice_mut(&mut lines[..Self::LINES])[0]
    }

    /// The bytes of the code at `index` in a block's lines.
    pub(crate) fn code(lines: &[Line], index: usize) -> impl Iterator<Item = u8> {
        lines[Self::LINES..].iter().map(move |line| line.0[Self::column(index)])
    }

    pub(crate) fn set_code(lines: &mut [Line], index: usize, code: &[u8]) {
        lines[Self::LINES..]
            .iter_mut()
            .zip(code)
            .for_each(|(line, byte)| line.0[Self::column(index)] = *byte);
    }

    /// The first 32 codes are the low bytes of a line's 16-bit words, and the others the high bytes.
    fn column(index: usize) -> usize {
        2 * (index % 32) + ((index / 32) ^ usize::from(cfg!(target_endian = "big")))
    }
}

/// Which codes a scan keeps. A code's estimate is `base + offset - scale * <signs, query>`, and it
/// is kept if that, less `scale * margin`, is at most `threshold`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sieve {
    pub(crate) base: f32,
    pub(crate) margin: f32,
    pub(crate) threshold: f32,
}

/// A code that a scan kept.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Candidate {
    pub(crate) estimate: f32,
    pub(crate) lower: f32,
    pub(crate) slot: u32,
}

/// Appends those of the first `len` codes that pass the sieve to `kept`, in order.
pub(crate) fn scan(
    lines: &[Line],
    len: usize,
    table: &Table,
    sieve: Sieve,
    kept: &mut Vec<Candidate>,
) {
    with_simd!(simd => for (index, lines) in blocks(lines, table).enumerate() {
        let bounds = block_bounds(simd, lines, table, sieve);
        let mut passed = at_most(simd, &bounds.lowers, sieve.threshold);
        passed &= u64::MAX >> ((index + 1) * BLOCK).saturating_sub(len);
        let slots = &Block::of(lines).slots;
        while passed != 0 {
            let at = passed.trailing_zeros() as usize % BLOCK;
            passed &= passed - 1;
            kept.push(Candidate { estimate: bounds.estimates[at], lower: bounds.lowers[at], slot: slots[at] });
        }
    });
}

/// The estimates and lower bounds of one block of codes. NaN marks a code that is absent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub(crate) estimates: [f32; BLOCK],
    pub(crate) lowers: [f32; BLOCK],
}

/// The bounds of all the first `len` codes, whatever the sieve's threshold.
pub(crate) fn bound_all(lines: &[Line], len: usize, table: &Table, sieve: Sieve) -> Vec<Bounds> {
    let mut all = Vec::with_capacity(len.div_ceil(BLOCK));
    with_simd!(simd => for lines in blocks(lines, table) {
        all.push(block_bounds(simd, lines, table, sieve));
    });
    if let Some(last) = all.last_mut() {
        let used = (len - 1) % BLOCK + 1;
        last.estimates[used..].fill(f32::NAN);
        last.lowers[used..].fill(f32::NAN);
    }
    all
}

/// The place of a least estimate, which is marked as absent.
pub(crate) fn take_least(all: &mut [Bounds]) -> Option<usize> {
    let place = with_simd!(simd => {
        let mut least = f32x16::splat(simd, f32::INFINITY);
        for bounds in all.iter() {
            for part in bounds.estimates.as_chunks().0 {
                least = least.min_precise(f32x16::load_array_ref(simd, part));
            }
        }
        let (least, mut place) = (least.reduce_min(), None);
        for (index, bounds) in all.iter().enumerate() {
            let found = at_most(simd, &bounds.estimates, least);
            if found != 0 {
                place = Some((index, found.trailing_zeros() as usize));
                break;
            }
        }
        place
    });
    let (index, at) = place?;
    (all[index].estimates[at], all[index].lowers[at]) = (f32::NAN, f32::NAN);
    Some(index * BLOCK + at)
}

/// The places whose estimate, moved `doubt` of the way to its lower bound, is at most `threshold`.
/// They are marked as absent.
pub(crate) fn take_at_most(all: &mut [Bounds], doubt: f32, threshold: f32) -> Vec<usize> {
    let mut places = Vec::with_capacity(BLOCK);
    with_simd!(simd => for (index, bounds) in all.iter_mut().enumerate() {
        let mut moved = bounds.estimates;
        for (moved, lower) in moved.iter_mut().zip(bounds.lowers) {
            *moved = doubt * lower + (1.0 - doubt) * *moved;
        }
        let mut found = at_most(simd, &moved, threshold);
        while found != 0 {
            let at = found.trailing_zeros() as usize % BLOCK;
            found &= found - 1;
            (bounds.estimates[at], bounds.lowers[at]) = (f32::NAN, f32::NAN);
            places.push(index * BLOCK + at);
        }
    });
    places
}

#[inline(always)]
fn blocks<'a>(lines: &'a [Line], table: &Table) -> std::slice::ChunksExact<'a, Line> {
    lines.chunks_exact(Block::LINES + table.entries.len() / 32)
}

/// A bit for each value that is at most `threshold`.
#[inline(always)]
fn at_most<S: Simd>(simd: S, values: &[f32; BLOCK], threshold: f32) -> u64 {
    let mut bits = 0;
    for (part, values) in values.as_chunks().0.iter().enumerate() {
        bits |= f32x16::load_array_ref(simd, values).simd_le(threshold).to_bitmask() << (16 * part);
    }
    bits
}

#[inline(always)]
fn block_bounds<S: Simd>(simd: S, lines: &[Line], table: &Table, sieve: Sieve) -> Bounds {
    /// The lines whose entries are sure to add up within 16 bits.
    const RUN: usize = 256;
    let tables = table.entries.as_chunks::<16>().0.as_chunks::<2>().0;
    (AHEAD..AHEAD + Block::LINES).for_each(|line| prefetch(lines, line));
    let mut totals = [f32x16::splat(simd, -Table::MIDDLE * (2 * tables.len()) as f32); 4];
    for (lines, tables) in lines[Block::LINES..].chunks(RUN).zip(tables.chunks(RUN)) {
        let (low, high) = look_up(simd, lines, tables);
        let ((first, second), (third, fourth)) = (low.widen(), high.widen());
        for (total, sums) in totals.iter_mut().zip([first, second, third, fourth]) {
            *total += sums.cast_signed().to_float::<f32x16<S>>();
        }
    }
    let (block, mut bounds) =
        (Block::of(lines), Bounds { estimates: [0.0; BLOCK], lowers: [0.0; BLOCK] });
    for (part, total) in totals.into_iter().enumerate() {
        let scales = f32x16::load_array_ref(simd, &block.scales.as_chunks().0[part]);
        let offsets = f32x16::load_array_ref(simd, &block.offsets.as_chunks().0[part]);
        let estimates = scales.mul_add(total * -table.step, offsets + sieve.base);
        estimates.store_array(&mut bounds.estimates.as_chunks_mut().0[part]);
        scales
            .mul_add(-sieve.margin, estimates)
            .store_array(&mut bounds.lowers.as_chunks_mut().0[part]);
    }
    bounds
}

/// The sums of table entries for the codes in the low bytes, and for those in the high bytes.
#[inline(always)]
fn look_up<S: Simd>(simd: S, lines: &[Line], tables: &[[[u8; 16]; 2]]) -> (u16x32<S>, u16x32<S>) {
    let (mut words, mut high) = (u16x32::splat(simd, 0), u16x32::splat(simd, 0));
    for (line, [first, second]) in lines.iter().zip(tables) {
        prefetch(std::slice::from_ref(line), AHEAD);
        let codes = u8x64::load_array_ref(simd, &line.0);
        let shifted: u8x64<S> = (codes.bitcast::<u16x32<S>>() >> 4).bitcast();
        let sums = entries(simd, first, codes) + entries(simd, second, shifted);
        // Whole words are added, and the high bytes' share is taken out again at the end.
        words += sums.bitcast::<u16x32<S>>();
        high += sums.bitcast::<u16x32<S>>() >> 8;
    }
    (words - (high << 8), high)
}

/// The entry of `table` for the low half of each byte.
#[inline(always)]
fn entries<S: Simd>(simd: S, table: &[u8; 16], codes: u8x64<S>) -> u8x64<S> {
    let table = u8x64::block_splat(u8x16::load_array_ref(simd, table));
    #[cfg(target_arch = "x86_64")]
    if let Some(avx512) = simd.level().as_avx512() {
        // This permutation reads six bits of each index, and the two extra ones only choose among
        // four copies of the table, so no mask is needed.
        return permute(avx512, table.into(), codes.into()).simd_into(simd);
    }
    table.swizzle_dyn_within_blocks(codes & 15)
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn permute(avx512: Avx512, table: __m512i, indices: __m512i) -> __m512i {
        _mm512_permutexvar_epi8(indices, table)
    }
);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{at_every_level, small_integers};
    use crate::random::mix;

    fn matches_the_naive_loop(dim: usize, len: usize) {
        let stride = Block::LINES + dim / 8;
        let mut lines = vec![Line::zeroed(); len.div_ceil(BLOCK) * stride];
        // A constant query against the all-ones code gives the largest sums that there are.
        let query = if dim > 2_000 { vec![1.0; dim] } else { small_integers(dim, 1) };
        let table = Table { step: 0.5, ..Table::new(&query) };
        let sieve = Sieve { base: 7.0, margin: 3.0, threshold: 20.0 };
        let mut expected = Vec::new();
        for index in 0..len {
            let byte =
                |at: usize| if index == 0 { 255 } else { mix((index * dim + at) as u64) as u8 };
            let code: Vec<u8> = (0..dim / 8).map(byte).collect();
            let (lines, at) = (&mut lines[index / BLOCK * stride..][..stride], index % BLOCK);
            Block::set_code(lines, at, &code);
            assert!(Block::code(lines, at).eq(code.iter().copied()));
            let (block, offset, scale) =
                (Block::of_mut(lines), index as f32, (1 + index % 3) as f32);
            (block.offsets[at], block.scales[at], block.slots[at]) = (offset, scale, index as u32);
            let entry = |group: usize| {
                table.entries[16 * group + usize::from(code[group / 2] >> (group % 2 * 4) & 15)]
            };
            let product: f32 = (0..dim / 4)
                .map(|group| (f32::from(entry(group)) - Table::MIDDLE) * table.step)
                .sum();
            let estimate = sieve.base + offset - scale * product;
            expected.push(Candidate {
                estimate,
                lower: estimate - scale * sieve.margin,
                slot: index as u32,
            });
        }
        let mut all = bound_all(&lines, len, &table, sieve);
        let least = expected.iter().min_by(|a, b| a.estimate.total_cmp(&b.estimate));
        assert_eq!(take_least(&mut all.clone()), least.map(|least| least.slot as usize));
        expected.retain(|candidate| candidate.lower <= sieve.threshold);
        let places = expected.iter().map(|candidate| candidate.slot as usize);
        assert!(take_at_most(&mut all, 1.0, sieve.threshold).into_iter().eq(places));
        assert_eq!(take_at_most(&mut all, 0.5, f32::INFINITY).len(), len - expected.len());

        let mut kept = Vec::new();
        scan(&lines, len, &table, sieve, &mut kept);
        assert_eq!(kept, expected);
    }

    #[test]
    fn every_level_matches_the_naive_loop() {
        at_every_level(|| {
            for (dim, len) in [(64, 0), (64, 1), (80, 64), (784, 150), (4_112, 70)] {
                matches_the_naive_loop(dim, len);
            }
        });
    }
}
