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

fn scaled<T: Element>(values: &mut [T], scale: T) {
    with_simd!(simd => all_passes(simd, Scale(scale), values));
}

fn signed<T: Element>(values: &mut [T], signs: &[T]) {
    with_simd!(simd => all_passes(simd, Signs { input: None, signs }, values));
}

fn signed_from<T: Element>(input: &[T], signs: &[T], output: &mut [T]) {
    with_simd!(simd => all_passes(simd, Signs { input: Some(input), signs }, output));
}

/// Where the first pass gets its values.
trait Source<T: Element>: Copy {
    /// The value at `index`, where the buffer now holds `current`.
    fn value(self, index: usize, current: T) -> T;

    /// The vectors from `start` on, for the part `run` of the buffer.
    fn vectors<S: Simd, const R: usize>(
        self,
        simd: S,
        start: usize,
        run: &mut [T],
    ) -> [Vector<T, S>; R];
}

/// The buffer's own values, times one factor.
#[derive(Clone, Copy)]
struct Scale<T>(T);

impl<T: Element> Source<T> for Scale<T> {
    fn value(self, _index: usize, current: T) -> T {
        current * self.0
    }

    #[inline(always)]
    fn vectors<S: Simd, const R: usize>(
        self,
        simd: S,
        _start: usize,
        run: &mut [T],
    ) -> [Vector<T, S>; R] {
        let mut vectors = load_rows::<S, T, R>(simd, run, Vector::<T, S>::LEN);
        for vector in &mut vectors {
            *vector *= self.0;
        }
        vectors
    }
}

/// A padded input, or else the buffer's own values, times a factor each.
#[derive(Clone, Copy)]
struct Signs<'a, T> {
    input: Option<&'a [T]>,
    signs: &'a [T],
}

impl<T: Element> Source<T> for Signs<'_, T> {
    fn value(self, index: usize, current: T) -> T {
        self.input.map_or(current, |input| input.get(index).copied().unwrap_or(T::ZERO))
            * self.signs[index]
    }

    #[inline(always)]
    fn vectors<S: Simd, const R: usize>(
        self,
        simd: S,
        start: usize,
        run: &mut [T],
    ) -> [Vector<T, S>; R] {
        let lanes = Vector::<T, S>::LEN;
        let size = R * lanes;
        let source = match self.input.map(|input| input.get(start..).unwrap_or_default()) {
            None => &*run,
            Some(rest) if rest.len() >= size => rest,
            Some(rest) => {
                run[..rest.len()].copy_from_slice(rest);
                run[rest.len()..].fill(T::ZERO);
                &*run
            }
        };
        let mut vectors = load_rows::<S, T, R>(simd, &source[..size], lanes);
        let signs = &self.signs[start..][..size];
        for (row, vector) in vectors.iter_mut().enumerate() {
            *vector *= load(simd, &signs[row * lanes..]);
        }
        vectors
    }
}

#[inline(always)]
fn all_passes<S: Simd, T: Element>(simd: S, source: impl Source<T>, values: &mut [T]) {
    debug_assert!(values.len().is_power_of_two());
    // Sixteen vectors and their temporaries need the 32 registers of AVX-512.
    let wide = size_of::<Vector<T, S>>() == 64;
    match values.len() / Vector::<T, S>::LEN {
        0 => short(source, values),
        1 => first_pass::<S, T, 1>(simd, source, values, 0),
        2 => first_pass::<S, T, 2>(simd, source, values, 0),
        4 => first_pass::<S, T, 4>(simd, source, values, 0),
        8 => first_pass::<S, T, 8>(simd, source, values, 0),
        16 if wide => first_pass::<S, T, 16>(simd, source, values, 0),
        _ if wide => depth_first::<S, T, 16>(simd, source, values),
        _ => depth_first::<S, T, 8>(simd, source, values),
    }
}

/// A transform of more than `R` vectors.
#[inline(always)]
fn depth_first<S: Simd, T: Element, const R: usize>(
    simd: S,
    source: impl Source<T>,
    values: &mut [T],
) {
    let (run, len) = (R * Vector::<T, S>::LEN, values.len());
    let leaf = len.min(R * run);
    let mut end = 0;
    while end < len {
        first_pass::<S, T, R>(simd, source, &mut values[end..end + leaf], end);
        end += leaf;
        // Every span that ends here now has all its parts transformed.
        let mut stride = run;
        while stride < len {
            // Rows a page or more apart share one set of the first-level cache, which holds eight.
            let rows = (len >> stride.trailing_zeros()).min(if stride == run { R } else { 8 });
            let span = stride * rows;
            if end & (span - 1) != 0 {
                break;
            }
            let part = &mut values[end - span..end];
            match rows {
                2 => strided_pass::<S, T, 2, 0>(simd, part),
                4 => strided_pass::<S, T, 4, 0>(simd, part),
                _ if span == R * run => strided_pass::<S, T, R, R>(simd, part),
                _ => strided_pass::<S, T, 8, 0>(simd, part),
            }
            stride = span;
        }
    }
}

/// A transform shorter than one vector.
#[inline(never)]
fn short<T: Element>(source: impl Source<T>, values: &mut [T]) {
    for (index, value) in values.iter_mut().enumerate() {
        *value = source.value(index, *value);
    }
    for gap in (0..values.len().trailing_zeros()).map(|stage| 1 << stage) {
        for low in (0..values.len()).filter(|index| index & gap == 0) {
            let (a, b) = (values[low], values[low + gap]);
            (values[low], values[low + gap]) = (a + b, a - b);
        }
    }
}

/// Transforms each run of `R` vectors in `values`, which begin at `offset` of the whole.
///
/// The passes are functions of their own: inlined together, their set-up costs a short transform
/// more than its arithmetic does.
#[inline(never)]
fn first_pass<S: Simd, T: Element, const R: usize>(
    simd: S,
    source: impl Source<T>,
    values: &mut [T],
    offset: usize,
) {
    simd.vectorize(
        #[inline(always)]
        move || {
            let (lanes, minus_one) = (Vector::<T, S>::LEN, opaque_minus_one::<S, T>(simd));
            for (index, run) in values.chunks_exact_mut(R * lanes).enumerate() {
                let vectors = source.vectors::<S, R>(simd, offset + index * R * lanes, run);
                let mut vectors = butterflies::<S, T, R>(vectors, minus_one);
                lane_stage::<S, T, R, 8>(simd, &mut vectors);
                lane_stage::<S, T, R, 4>(simd, &mut vectors);
                lane_stage::<S, T, R, 2>(simd, &mut vectors);
                lane_stage::<S, T, R, 1>(simd, &mut vectors);
                store_rows::<S, T, R>(vectors, run, lanes);
            }
        },
    );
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

/// Combines the `R` equal parts of `values`. A `WIDTH` above 0 is a part's length in vectors,
/// which saves the address arithmetic and the bounds checks.
#[inline(never)]
fn strided_pass<S: Simd, T: Element, const R: usize, const WIDTH: usize>(
    simd: S,
    values: &mut [T],
) {
    simd.vectorize(
        #[inline(always)]
        move || {
            let (lanes, minus_one) = (Vector::<T, S>::LEN, opaque_minus_one::<S, T>(simd));
            let stride = if WIDTH > 0 { WIDTH * lanes } else { values.len() / R };
            let values = &mut values[..R * stride];
            // Columns are independent, so a misaligned slice is walked at aligned addresses. The two
            // vectors at the ends overlap their neighbours: they are read first and written last.
            let head = (values.as_ptr().addr().wrapping_neg() / size_of::<T>()) % lanes;
            let ends = if head == 0 {
                None
            } else {
                let first = load_rows::<S, T, R>(simd, values, stride);
                let first = butterflies::<S, T, R>(first, minus_one);
                let last = load_rows::<S, T, R>(simd, &values[stride - lanes..], stride);
                Some((first, butterflies::<S, T, R>(last, minus_one)))
            };
            let mut column = head;
            while column <= stride - lanes {
                let values = &mut values[column..][..(R - 1) * stride + lanes];
                let vectors = load_rows::<S, T, R>(simd, values, stride);
                store_rows::<S, T, R>(butterflies::<S, T, R>(vectors, minus_one), values, stride);
                column += lanes;
            }
            if let Some((first, last)) = ends {
                store_rows::<S, T, R>(first, values, stride);
                store_rows::<S, T, R>(last, &mut values[stride - lanes..], stride);
            }
        },
    );
}

/// A -1 that the compiler cannot see through. Subtracting by a multiply-add with it gives the same
/// bits, and keeps the multipliers busy beside the adders. `None` where there is no such instruction.
#[inline(always)]
fn opaque_minus_one<S: Simd, T: Element>(simd: S) -> Option<Vector<T, S>> {
    if size_of::<Vector<T, S>>() < 32 {
        return None;
    }
    Some(Vector::<T, S>::splat(simd, std::hint::black_box(-T::ONE)))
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
    minus_one: Option<Vector<T, S>>,
) -> [Vector<T, S>; R] {
    vector_stage::<S, T, R, 1>(&mut vectors, minus_one);
    vector_stage::<S, T, R, 2>(&mut vectors, minus_one);
    vector_stage::<S, T, R, 4>(&mut vectors, minus_one);
    vector_stage::<S, T, R, 8>(&mut vectors, minus_one);
    vectors
}

#[inline(always)]
fn vector_stage<S: Simd, T: Element, const R: usize, const GAP: usize>(
    vectors: &mut [Vector<T, S>; R],
    minus_one: Option<Vector<T, S>>,
) {
    for low in 0..R {
        if low & GAP == 0 && low + GAP < R {
            let (a, b) = (vectors[low], vectors[low + GAP]);
            vectors[low] = a + b;
            vectors[low + GAP] = match minus_one {
                Some(minus_one) => b.mul_add(minus_one, a),
                None => a - b,
            };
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
