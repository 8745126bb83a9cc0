//! Inner products of codes of several bits with a query that is rounded to 16-bit integers.

use bytemuck::{Zeroable, cast_slice};
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i16x32, i32x16, mask8x64, u8x64, u16x32, u32x16};

use super::Line;
use crate::error::Result;
use crate::kernel::with_simd;
use crate::limits::grow;

/// The runs of 64 coordinates whose products are sure to add up within 32 bits.
const RUNS: usize = 32;

/// A query in fixed point, padded with zeros to runs of 64. Each run holds the coordinates that
/// meet the low bytes of a line's 16-bit words, and then those that meet the high bytes.
#[derive(Clone, Debug)]
pub(crate) struct FixedPoint {
    runs: Vec<[[i16; 32]; 2]>,
    step: f32,
    sum: f32,
    width: usize,
}

impl FixedPoint {
    const LARGEST: f32 = 4_095.0;

    pub(crate) fn new(query: &[f32]) -> Self {
        let mut runs = vec![[[0; 32]; 2]; query.len().div_ceil(64)];
        let (step, sum) = with_simd!(simd => round(simd, query, &mut runs));
        Self { runs, step, sum, width: query.len() }
    }

    /// The standard deviation that rounding adds to an inner product with a unit vector.
    pub(crate) fn noise(&self) -> f32 {
        self.step / 12_f32.sqrt()
    }

    /// The product with the centred levels in the `count` planes at the start of `row`, which must
    /// go on for 6 more bytes.
    #[inline]
    pub(crate) fn plane_product(&self, row: &[u8], count: usize) -> f32 {
        let total = with_simd!(simd => match count {
            0 => 0.0,
            1 => self.planes::<_, 1>(simd, row),
            2 => self.planes::<_, 2>(simd, row),
            3 => self.planes::<_, 3>(simd, row),
            4 => self.planes::<_, 4>(simd, row),
            5 => self.planes::<_, 5>(simd, row),
            6 => self.planes::<_, 6>(simd, row),
            _ => self.planes::<_, 7>(simd, row),
        });
        self.step * (total - self.sum * ((1 << count) - 1) as f32 / 2.0)
    }

    #[inline(always)]
    fn planes<S: Simd, const COUNT: usize>(&self, simd: S, row: &[u8]) -> f32 {
        // The last word of a plane may run into the next, where it meets the query's padding.
        let mut planes = [&[][..]; COUNT];
        for (index, plane) in planes.iter_mut().enumerate() {
            *plane = &row[index * (self.width / 8)..].as_chunks::<8>().0[..self.runs.len()];
        }
        let mut total = 0.0;
        for start in (0..self.runs.len()).step_by(RUNS) {
            let mut sums = i32x16::splat(simd, 0);
            for index in start..self.runs.len().min(start + RUNS) {
                let mut levels = u8x64::splat(simd, 0);
                for (bit, plane) in planes.iter().rev().enumerate() {
                    let set = mask8x64::from_bitmask(simd, u64::from_le_bytes(plane[index]));
                    levels = set.select(levels + (1 << bit), levels);
                }
                let [low, high] = &self.runs[index];
                let (low, high) =
                    (i16x32::load_array_ref(simd, low), i16x32::load_array_ref(simd, high));
                sums += products(levels, low, high);
            }
            total += sums.reduce_sum() as f32;
        }
        total
    }
}

#[inline(always)]
fn round<S: Simd>(simd: S, query: &[f32], runs: &mut [[[i16; 32]; 2]]) -> (f32, f32) {
    let mut largest = f32x16::splat(simd, 1e-30);
    for part in query.as_chunks().0 {
        largest = largest.max(f32x16::load_array_ref(simd, part).abs());
    }
    let (step, mut sums) = (largest.reduce_max() / FixedPoint::LARGEST, f32x16::splat(simd, 0.0));
    for (values, [low, high]) in query.chunks(64).zip(runs) {
        let mut parts = [i32x16::splat(simd, 0); 4];
        for (part, values) in parts.iter_mut().zip(values.as_chunks().0) {
            let rounded = (f32x16::load_array_ref(simd, values) * step.recip()).round_ties_even();
            (*part, sums) = (rounded.to_int(), sums + rounded);
        }
        let (even, odd) =
            parts[0].relaxed_narrow(parts[1]).deinterleave(parts[2].relaxed_narrow(parts[3]));
        let (first, second) = if cfg!(target_endian = "big") { (odd, even) } else { (even, odd) };
        first.store_array(low);
        second.store_array(high);
    }
    (step, sums.reduce_sum())
}

/// For each four bytes of `levels`, the sum of their products with `low` and `high`.
#[inline(always)]
fn products<S: Simd>(levels: u8x64<S>, low: i16x32<S>, high: i16x32<S>) -> i32x16<S> {
    let words: u16x32<S> = levels.bitcast();
    (words & 255).cast_signed().pairwise_dot_product(low)
        + (words >> 8).cast_signed().pairwise_dot_product(high)
}

/// Codes of 8 bits, laid out to be multiplied with a query all at once: a line holds four
/// coordinates of each of 16 rows.
#[derive(Clone)]
pub(crate) struct ByteRows {
    lines: Vec<Line>,
    /// The lines for 16 rows.
    stride: usize,
}

impl ByteRows {
    pub(crate) fn new(width: usize) -> Self {
        Self { lines: Vec::new(), stride: width / 4 }
    }

    /// Makes room for `rows` rows, or changes nothing.
    pub(crate) fn resize(&mut self, rows: usize) -> Result<()> {
        let len = rows.div_ceil(16) * self.stride;
        let more = len.saturating_sub(self.lines.len());
        grow("the centroids' codes", &mut self.lines, more)?;
        self.lines.resize(len, Line::zeroed());
        Ok(())
    }

    pub(crate) fn set(&mut self, row: usize, levels: &[u8]) {
        let lines = &mut self.lines[row / 16 * self.stride..];
        for (line, four) in lines.iter_mut().zip(levels.as_chunks::<4>().0) {
            line.0.as_chunks_mut().0[row % 16] = *four;
        }
    }

    /// The product of `query` with each row's centred levels, and then padding up to 16 rows.
    pub(crate) fn products(&self, query: &FixedPoint) -> Vec<f32> {
        let mut output = vec![0.0; self.lines.len() / self.stride * 16];
        let groups = self.lines.chunks_exact(self.stride).zip(output.as_chunks_mut().0);
        with_simd!(simd => for (lines, output) in groups {
            let mut totals = f32x16::splat(simd, -127.5 * query.sum);
            for (lines, runs) in lines.chunks(16 * RUNS).zip(query.runs.chunks(RUNS)) {
                let mut sums = i32x16::splat(simd, 0);
                for (lines, [low, high]) in lines.chunks(16).zip(runs) {
                    let (low, high) = (cast_slice::<_, [u8; 4]>(low), cast_slice::<_, [u8; 4]>(high));
                    for ((line, low), high) in lines.iter().zip(low).zip(high) {
                        let low = u32x16::splat(simd, u32::from_ne_bytes(*low)).bitcast();
                        let high = u32x16::splat(simd, u32::from_ne_bytes(*high)).bitcast();
                        sums += products(u8x64::load_array_ref(simd, &line.0), low, high);
                    }
                }
                totals += sums.to_float::<f32x16<_>>();
            }
            (totals * query.step).store_array(output);
        });
        output
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::search::pack;
    use crate::kernel::testing::{at_every_level, small_integers};
    use crate::random::mix;

    fn matches_the_naive_loops(width: usize) {
        // A constant query against the top levels gives the largest sums that there are.
        let query = if width > 2_000 { vec![1.0; width] } else { small_integers(width, 1) };
        let fixed = FixedPoint::new(&query);
        let levels = |row: usize, bits: usize| -> Vec<u8> {
            let byte = |at| if row == 0 { 255 } else { mix((row * width + at) as u64) as u8 };
            (0..width).map(|at| byte(at) >> (8 - bits)).collect()
        };
        let check = |found: f32, levels: &[u8], bits: usize| {
            let centred =
                levels.iter().map(|level| f32::from(*level) - ((1 << bits) - 1) as f32 / 2.0);
            let product: f32 = centred.clone().zip(&query).map(|(y, value)| y * value).sum();
            let length = centred.map(|y| y * y).sum::<f32>().sqrt();
            assert!((found - product).abs() <= 5.0 * fixed.noise() * length, "{found} {product}");
        };
        let mut rows = ByteRows::new(width);
        rows.resize(19).unwrap();
        (0..19).for_each(|row| rows.set(row, &levels(row, 8)));
        let all = rows.products(&fixed);
        (0..19).for_each(|row| check(all[row], &levels(row, 8), 8));
        for (row, bits) in (0..2).flat_map(|row| (1..8).map(move |bits| (row, bits))) {
            let mut planes = vec![255; bits * width / 8 + 6];
            pack(&levels(row, bits), &mut planes[..bits * width / 8]);
            check(fixed.plane_product(&planes, bits), &levels(row, bits), bits);
        }
    }

    #[test]
    fn every_level_matches_the_naive_loops() {
        at_every_level(|| [64, 80, 784, 4_112].into_iter().for_each(matches_the_naive_loops));
    }
}
