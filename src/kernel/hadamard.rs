//! The Walsh-Hadamard transform.
//!
//! The first pass loads a run of vectors, multiplies in the signs, and does every stage that fits
//! in the registers. Each later pass does up to four more stages on vectors a stride apart. Passes
//! run depth first, so a span is finished while it is still in cache.

use fearless_simd::prelude::*;

use super::vector::load;
use super::{Element, Vector, precompiled, with_simd};

precompiled! {
    /// Multiplies `values` by `scale` and transforms them. The length must be a power of two.
    pub(crate) fn transform<T>(values: &mut [T], scale: T) = scaled;

    /// Multiplies `values` by `signs`, which carry the scale, and transforms them.
    pub(crate) fn transform_signed<T>(values: &mut [T], signs: &[T]) = signed;

    /// As [`transform_signed`], from `input` padded with zeros to the length of `output`.
    pub(crate) fn transform_signed_from<T>(input: &[T], signs: &[T], output: &mut [T]) = signed_from;
}

/// `1 / sqrt(len)` for a power of two: the scale that makes the transform orthonormal.
#[inline]
pub(crate) fn orthonormal_scale(len: usize) -> f64 {
    let stages = u64::from(len.trailing_zeros());
    let halved = f64::from_bits((1023 - stages / 2) << 52);
    if stages % 2 == 0 { halved } else { halved * std::f64::consts::FRAC_1_SQRT_2 }
}

/// What the first pass multiplies by.
#[derive(Clone, Copy)]
enum Factor<'a, T> {
    Uniform(T),
    Each(&'a [T]),
}

fn scaled<T: Element>(values: &mut [T], scale: T) {
    run(None, Factor::Uniform(scale), values);
}

fn signed<T: Element>(values: &mut [T], signs: &[T]) {
    run(None, Factor::Each(signs), values);
}

fn signed_from<T: Element>(input: &[T], signs: &[T], output: &mut [T]) {
    run(Some(input), Factor::Each(signs), output);
}

fn run<T: Element>(input: Option<&[T]>, factor: Factor<'_, T>, values: &mut [T]) {
    debug_assert!(values.len().is_power_of_two());
    with_simd!(simd => all_passes(simd, input, factor, values));
}

#[inline(always)]
fn all_passes<S: Simd, T: Element>(
    simd: S,
    input: Option<&[T]>,
    factor: Factor<'_, T>,
    values: &mut [T],
) {
    let lanes = Vector::<T, S>::LEN;
    // Sixteen vectors and their temporaries need the 32 registers of AVX-512.
    let radix = if size_of::<Vector<T, S>>() == 64 { 16 } else { 8 };
    let len = values.len();
    match len / lanes {
        0 => return short(input, factor, values),
        1 => return first_pass::<S, T, 1>(simd, input, factor, values, 0),
        2 => return first_pass::<S, T, 2>(simd, input, factor, values, 0),
        4 => return first_pass::<S, T, 4>(simd, input, factor, values, 0),
        8 if radix == 16 => return first_pass::<S, T, 8>(simd, input, factor, values, 0),
        _ => {}
    }
    let leaf = len.min(lanes * radix * radix);
    for start in (0..len).step_by(leaf) {
        let end = start + leaf;
        if radix == 16 {
            first_pass::<S, T, 16>(simd, input, factor, &mut values[start..end], start);
        } else {
            first_pass::<S, T, 8>(simd, input, factor, &mut values[start..end], start);
        }
        // Every span that ends here now has all its parts transformed.
        let mut stride = lanes * radix;
        while stride < len {
            let rows = rows_of_pass(len >> stride.trailing_zeros(), stride * size_of::<T>(), radix);
            let span = stride * rows;
            if end & (span - 1) != 0 {
                break;
            }
            let part = &mut values[end - span..end];
            match rows {
                2 => strided_pass::<S, T, 2>(simd, part),
                4 => strided_pass::<S, T, 4>(simd, part),
                16 if radix == 16 => strided_pass::<S, T, 16>(simd, part),
                _ => strided_pass::<S, T, 8>(simd, part),
            }
            stride = span;
        }
    }
}

/// How many of the `remaining` rows, `stride_bytes` apart, the next pass combines.
#[inline(always)]
fn rows_of_pass(remaining: usize, stride_bytes: usize, radix: usize) -> usize {
    // Rows a page or more apart share one set of the first-level cache, which holds eight.
    remaining.min(if stride_bytes < 4096 { radix } else { 8 })
}

/// A transform shorter than one vector.
fn short<T: Element>(input: Option<&[T]>, factor: Factor<'_, T>, values: &mut [T]) {
    for (index, value) in values.iter_mut().enumerate() {
        let source = input.map_or(*value, |input| input.get(index).copied().unwrap_or(T::ZERO));
        *value = match factor {
            Factor::Uniform(scale) => source * scale,
            Factor::Each(signs) => source * signs[index],
        };
    }
    for gap in (0..values.len().trailing_zeros()).map(|stage| 1 << stage) {
        for low in (0..values.len()).filter(|index| index & gap == 0) {
            let (a, b) = (values[low], values[low + gap]);
            (values[low], values[low + gap]) = (a + b, a - b);
        }
    }
}

/// Transforms each run of `R` vectors in `values`, which begin at `offset` of the whole.
#[inline(always)]
fn first_pass<S: Simd, T: Element, const R: usize>(
    simd: S,
    input: Option<&[T]>,
    factor: Factor<'_, T>,
    values: &mut [T],
    offset: usize,
) {
    let lanes = Vector::<T, S>::LEN;
    let size = R * lanes;
    for (index, run) in values.chunks_exact_mut(size).enumerate() {
        let start = offset + index * size;
        let source = match input.map(|input| input.get(start..).unwrap_or_default()) {
            None => &*run,
            Some(rest) if rest.len() >= size => &rest[..size],
            Some(rest) => {
                run[..rest.len()].copy_from_slice(rest);
                run[rest.len()..].fill(T::ZERO);
                &*run
            }
        };
        let mut vectors = load_rows::<S, T, R>(simd, source, lanes);
        match factor {
            Factor::Uniform(scale) => {
                for vector in &mut vectors {
                    *vector *= scale;
                }
            }
            Factor::Each(signs) => {
                let signs = &signs[start..][..size];
                for (row, vector) in vectors.iter_mut().enumerate() {
                    *vector *= load(simd, &signs[row * lanes..]);
                }
            }
        }
        lane_stage::<S, T, R, 1>(simd, &mut vectors);
        lane_stage::<S, T, R, 2>(simd, &mut vectors);
        lane_stage::<S, T, R, 4>(simd, &mut vectors);
        lane_stage::<S, T, R, 8>(simd, &mut vectors);
        store_rows::<S, T, R>(butterflies::<S, T, R>(vectors), run, lanes);
    }
}

/// The stage that pairs lanes `GAP` apart: one shuffle and one multiply-add a vector.
#[inline(always)]
fn lane_stage<S: Simd, T: Element, const R: usize, const GAP: usize>(
    simd: S,
    vectors: &mut [Vector<T, S>; R],
) {
    if GAP >= Vector::<T, S>::LEN {
        return;
    }
    let signs = Vector::<T, S>::from_fn(
        simd,
        #[inline(always)]
        |lane| if lane & GAP == 0 { T::ONE } else { -T::ONE },
    );
    let bytes = <Vector<T, S> as SimdBase<S>>::ByteVector::from_fn(
        simd,
        #[inline(always)]
        |byte| (byte ^ (GAP * size_of::<T>())) as u8,
    );
    for vector in vectors {
        *vector = vector.mul_add(signs, vector.swizzle_dyn(bytes));
    }
}

/// Combines the `R` equal parts of `values`.
#[inline(always)]
fn strided_pass<S: Simd, T: Element, const R: usize>(simd: S, values: &mut [T]) {
    let (lanes, stride) = (Vector::<T, S>::LEN, values.len() / R);
    // Columns are independent, so a misaligned slice is walked at aligned addresses. The two
    // vectors at the ends overlap their neighbours: they are read first and written last.
    let head = (values.as_ptr().addr().wrapping_neg() / size_of::<T>()) % lanes;
    let ends = if head == 0 {
        None
    } else {
        let first = butterflies::<S, T, R>(load_rows::<S, T, R>(simd, values, stride));
        let last =
            butterflies::<S, T, R>(load_rows::<S, T, R>(simd, &values[stride - lanes..], stride));
        Some((first, last))
    };
    let mut column = head;
    while column + lanes <= stride {
        let values = &mut values[column..];
        store_rows::<S, T, R>(
            butterflies::<S, T, R>(load_rows::<S, T, R>(simd, values, stride)),
            values,
            stride,
        );
        column += lanes;
    }
    if let Some((first, last)) = ends {
        store_rows::<S, T, R>(first, values, stride);
        store_rows::<S, T, R>(last, &mut values[stride - lanes..], stride);
    }
}

#[inline(always)]
fn load_rows<S: Simd, T: Element, const R: usize>(
    simd: S,
    values: &[T],
    stride: usize,
) -> [Vector<T, S>; R] {
    let mut vectors = [Vector::<T, S>::splat(simd, T::ZERO); R];
    for (row, vector) in vectors.iter_mut().enumerate() {
        *vector = load(simd, &values[row * stride..]);
    }
    vectors
}

#[inline(always)]
fn store_rows<S: Simd, T: Element, const R: usize>(
    vectors: [Vector<T, S>; R],
    values: &mut [T],
    stride: usize,
) {
    for (row, vector) in vectors.iter().enumerate() {
        vector.store_slice(&mut values[row * stride..][..Vector::<T, S>::LEN]);
    }
}

/// The transform of length `R` across whole vectors.
#[inline(always)]
fn butterflies<S: Simd, T: Element, const R: usize>(
    mut vectors: [Vector<T, S>; R],
) -> [Vector<T, S>; R] {
    vector_stage::<S, T, R, 1>(&mut vectors);
    vector_stage::<S, T, R, 2>(&mut vectors);
    vector_stage::<S, T, R, 4>(&mut vectors);
    vector_stage::<S, T, R, 8>(&mut vectors);
    vectors
}

#[inline(always)]
fn vector_stage<S: Simd, T: Element, const R: usize, const GAP: usize>(
    vectors: &mut [Vector<T, S>; R],
) {
    for low in 0..R {
        if low & GAP == 0 && low + GAP < R {
            let (a, b) = (vectors[low], vectors[low + GAP]);
            (vectors[low], vectors[low + GAP]) = (a + b, a - b);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{at_every_level, small_integers};
    use crate::real::Real;

    /// The textbook recursion: H(2n) = [H(n) H(n); H(n) -H(n)].
    fn naive<T: Real>(values: &mut [T]) {
        if values.len() > 1 {
            let (low, high) = values.split_at_mut(values.len() / 2);
            naive(low);
            naive(high);
            for (a, b) in low.iter_mut().zip(high) {
                (*a, *b) = (*a + *b, *a - *b);
            }
        }
    }

    fn match_the_recursion<T: Real>() {
        for len in (0..=18).map(|stages| 1_usize << stages) {
            let (input, signs) = (small_integers::<T>(len, 1), small_integers::<T>(len, 2));
            let expected = |kept: usize, factor: &dyn Fn(usize) -> T| {
                let mut values: Vec<T> = (0..len)
                    .map(|i| if i < kept { input[i] * factor(i) } else { T::ZERO })
                    .collect();
                naive(&mut values);
                values
            };
            let two = T::narrow(2.0);
            let (doubled, with_signs) = (expected(len, &|_| two), expected(len, &|i| signs[i]));
            let mut buffer = vec![T::ZERO; len + 16];
            for offset in (0..16).step_by(if len <= 1 << 13 { 1 } else { 5 }) {
                let values = &mut buffer[offset..][..len];
                values.copy_from_slice(&input);
                transform(values, two);
                assert!(values == doubled, "length {len} at offset {offset}");
                values.copy_from_slice(&input);
                transform_signed(values, &signs);
                assert!(values == with_signs, "length {len} at offset {offset}");
            }
            for kept in [len / 2 + 1, len - len / 7, len] {
                transform_signed_from(&input[..kept], &signs, &mut buffer[..len]);
                assert!(buffer[..len] == expected(kept, &|i| signs[i]), "{kept} padded to {len}");
            }
        }
    }

    #[test]
    fn every_level_matches_the_recursion_at_every_alignment() {
        at_every_level(match_the_recursion::<f32>);
        at_every_level(match_the_recursion::<f64>);
    }
}
