//! Kernels on bits that are packed in bytes, lowest bit first.

use fearless_simd::prelude::*;
use fearless_simd::u8x64;

use super::{set_bits, word_at};
use crate::kernel::vector::{load, load_padded};
use crate::kernel::{Element, LINE, Vector, precompiled, with_simd};

/// The indices of the set bits, ascending.
#[inline(always)]
pub(crate) fn ones(bytes: &[u8]) -> impl Iterator<Item = usize> + Clone {
    (0..bytes.len().div_ceil(8))
        .flat_map(|index| set_bits(word_at(bytes, index)).map(move |bit| 64 * index + bit))
}

/// The number of set bits.
pub(crate) fn count_ones(bytes: &[u8]) -> usize {
    with_simd!(_ => count_combined(bytes, bytes, |a, _| a))
}

/// The number of bits in which two slices of one length differ.
pub(crate) fn hamming(a: &[u8], b: &[u8]) -> usize {
    debug_assert_eq!(a.len(), b.len());
    with_simd!(_ => count_combined(a, b, |a, b| a ^ b))
}

#[inline(always)]
fn count_combined(a: &[u8], b: &[u8], combine: impl Fn(u64, u64) -> u64) -> usize {
    let ((a, a_tail), (b, b_tail)) = (a.as_chunks(), b.as_chunks());
    let mut count = combine(word_at(a_tail, 0), word_at(b_tail, 0)).count_ones() as usize;
    for (a, b) in a.iter().zip(b) {
        count += combine(u64::from_le_bytes(*a), u64::from_le_bytes(*b)).count_ones() as usize;
    }
    count
}

/// `target ^= source`, as far as the shorter goes.
#[inline]
pub(crate) fn xor(target: &mut [u8], source: &[u8]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target ^= source);
}

/// Writes the bits of `input` at `indices` over `output`.
pub(crate) fn gather(input: &[u8], indices: &[usize], output: &mut [u8]) {
    let pack = |indices: &[usize]| {
        indices.iter().rfold(0, |byte, index| byte << 1 | (input[index / 8] >> (index % 8)) & 1)
    };
    let (whole, rest) = indices.as_chunks::<8>();
    output.iter_mut().zip(whole).for_each(|(byte, indices)| *byte = pack(indices));
    if !rest.is_empty() {
        output[whole.len()] = pack(rest);
    }
}

/// Writes over `output` the XOR of the columns that `input` has a bit set for. Each column takes
/// the length of `output`, rounded up to whole lines.
pub(crate) fn xor_columns(columns: &[u8], input: &[u8], output: &mut [u8]) {
    /// The lines of output that stay in registers while the columns pass.
    const BAND: usize = 4;
    let (lines, height) = (columns.as_chunks::<LINE>().0, output.len().div_ceil(LINE));
    with_simd!(simd => for (band, output) in output.chunks_mut(BAND * LINE).enumerate() {
        let lines = &lines[band * BAND..];
        match output.len().div_ceil(LINE) {
            1 => xor_band::<_, 1>(simd, lines, height, input, output),
            2 => xor_band::<_, 2>(simd, lines, height, input, output),
            3 => xor_band::<_, 3>(simd, lines, height, input, output),
            _ => xor_band::<_, BAND>(simd, lines, height, input, output),
        }
    });
}

#[inline(always)]
fn xor_band<S: Simd, const N: usize>(
    simd: S,
    lines: &[[u8; LINE]],
    height: usize,
    input: &[u8],
    output: &mut [u8],
) {
    let mut sums = [u8x64::splat(simd, 0); N];
    for index in 0..input.len().div_ceil(8) {
        for bit in set_bits(word_at(input, index)) {
            let column = &lines[(64 * index + bit) * height..][..N];
            for (sum, line) in sums.iter_mut().zip(column) {
                *sum ^= u8x64::load_array_ref(simd, line);
            }
        }
    }
    let sums = sums.map(|sum| sum.to_array());
    output.copy_from_slice(&sums.as_flattened()[..output.len()]);
}

precompiled! {
    /// Writes over `output` one bit for each value, set if the value is positive.
    pub(crate) fn signs<T>(values: &[T], output: &mut [u8]) = signs_at_level;
}

fn signs_at_level<T: Element>(values: &[T], output: &mut [u8]) {
    with_simd!(simd => signs_in(simd, values, output));
}

#[inline(always)]
fn signs_in<S: Simd, T: Element>(simd: S, values: &[T], output: &mut [u8]) {
    let lanes = Vector::<T, S>::LEN;
    for (values, output) in values.chunks(64).zip(output.chunks_mut(8)) {
        let mut word = 0;
        for (index, run) in values.chunks(lanes).enumerate() {
            let run = if run.len() == lanes { load(simd, run) } else { load_padded(simd, run) };
            word |= run.simd_gt(T::ZERO).to_bitmask() << (index * lanes);
        }
        output.iter_mut().zip(word.to_le_bytes()).for_each(|(target, byte)| *target = byte);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::bits::random_bytes;
    use crate::kernel::testing::{at_every_level, small_integers};

    fn bit(bytes: &[u8], index: usize) -> bool {
        bytes[index / 8] >> (index % 8) & 1 == 1
    }

    #[test]
    fn counts_match_the_naive_loops() {
        at_every_level(|| {
            for len in (0..70).chain([511, 1_000]) {
                let (a, b) = (random_bytes(len + 1, 1), random_bytes(len, 2));
                let a = &a[1..];
                let set: Vec<usize> = (0..8 * len).filter(|&index| bit(a, index)).collect();
                assert_eq!(ones(a).collect::<Vec<_>>(), set);
                assert_eq!(count_ones(a), set.len());
                let differing = (0..8 * len).filter(|&index| bit(a, index) != bit(&b, index));
                assert_eq!(hamming(a, &b), differing.count());
            }
        });
    }

    #[test]
    fn column_sums_match_the_naive_loop() {
        at_every_level(|| {
            for len in [1_usize, 63, 64, 65, 129, 200, 256, 257, 600] {
                let stride = len.next_multiple_of(LINE);
                let (columns, input) = (random_bytes(88 * stride, 1), random_bytes(11, 2));
                let (mut expected, mut output) = (vec![0; len], vec![7; len]);
                for index in (0..88).filter(|&index| bit(&input, index)) {
                    xor(&mut expected, &columns[index * stride..]);
                }
                xor_columns(&columns, &input, &mut output);
                assert_eq!(output, expected);
            }
        });
    }

    #[test]
    fn signs_match_the_naive_loop() {
        fn check<T: Element>() {
            for len in 0..150_usize {
                let (values, mut output) = (small_integers::<T>(len, 3), vec![7; len.div_ceil(8)]);
                signs(&values, &mut output);
                assert!(ones(&output).eq((0..len).filter(|&index| values[index] > T::ZERO)));
            }
        }
        at_every_level(check::<f32>);
        at_every_level(check::<f64>);
    }
}
