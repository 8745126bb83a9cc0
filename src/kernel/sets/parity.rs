//! Parity bitmaps of sets. Each item flips one bit, so shared items cancel, and two bitmaps differ
//! in no more bits than their sets do in items.

use fearless_simd::prelude::*;
use fearless_simd::u64x8;

use crate::kernel::with_simd;
use crate::random::GOLDEN;

/// 512 bits of a bitmap.
pub(crate) type BitLine = [u64; 8];

/// Writes the bitmap of `items`, which have no repeats, over `lines`.
pub(crate) fn write_parities(items: &[u64], lines: &mut [BitLine]) {
    let words = lines.as_flattened_mut();
    words.fill(0);
    let bits = 64 * words.len() as u64;
    for item in items {
        let bit = ((item.wrapping_mul(GOLDEN) >> 32) * bits) >> 32;
        words[bit as usize / 64] ^= 1 << (bit % 64);
    }
}

/// The first of `rows` that differs from `probe` in at most `slack` plus its own entry of `slacks`.
pub(crate) fn first_within(
    rows: &[BitLine],
    slacks: &[f64],
    probe: &[BitLine],
    slack: f64,
) -> Option<usize> {
    with_simd!(simd => match probe.len() {
        // With the width known, the probe stays in registers.
        1 => first_within_in(simd, rows, slacks, &probe[..1], slack),
        2 => first_within_in(simd, rows, slacks, &probe[..2], slack),
        _ => first_within_in(simd, rows, slacks, probe, slack),
    })
}

#[inline(always)]
fn first_within_in<S: Simd>(
    simd: S,
    rows: &[BitLine],
    slacks: &[f64],
    probe: &[BitLine],
    slack: f64,
) -> Option<usize> {
    for (index, (row, own)) in rows.chunks_exact(probe.len()).zip(slacks).enumerate() {
        let mut counts = u64x8::splat(simd, 0);
        for (a, b) in row.iter().zip(probe) {
            counts += (u64x8::from_slice(simd, a) ^ u64x8::from_slice(simd, b)).count_ones();
        }
        if f64::from(counts.reduce_sum() as u32) <= slack + own {
            return Some(index);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::at_every_level;
    use crate::random::{Purpose, Stream};

    #[test]
    fn bitmaps_differ_in_no_more_bits_than_sets_do_in_items_at_every_level() {
        let mut stream = Stream::new(0, Purpose::new("test"), 0);
        let items = Vec::from_iter((0..400).map(|_| stream.word()));
        at_every_level(|| {
            for width in 1..6 {
                let bitmap = |shift: usize| {
                    let mut lines = vec![[7; 8]; width];
                    write_parities(&items[shift..shift + 300], &mut lines);
                    lines
                };
                let (probe, rows) = (bitmap(0), Vec::from_iter((1..40).rev().map(bitmap)));
                let distances = Vec::from_iter(rows.iter().map(|row| {
                    let words = row.as_flattened().iter().zip(probe.as_flattened());
                    words.map(|(a, b)| (a ^ b).count_ones()).sum::<u32>()
                }));
                let mut shifts = distances.iter().zip((1..40).rev());
                assert!(shifts.all(|(distance, shift)| (shift..=2 * shift).contains(distance)));
                let slacks = Vec::from_iter((0..39).map(|row| f64::from(row % 3) / 2.0));
                for slack in (0..160).map(|halves| f64::from(halves) / 2.0) {
                    let expected =
                        (0..39).find(|row| f64::from(distances[*row]) <= slack + slacks[*row]);
                    assert_eq!(first_within(&rows.concat(), &slacks, &probe, slack), expected);
                }
            }
        });
    }
}
