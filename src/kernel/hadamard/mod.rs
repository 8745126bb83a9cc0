//! The Walsh-Hadamard transform.
//!
//! The first pass loads a run of vectors, multiplies in the signs, and does every stage that fits
//! in the registers. Each later pass does up to four more stages on vectors a stride apart. Passes
//! run depth first, so a span is finished while it is still in cache.

mod guarded;
mod passes;
mod registers;
mod source;

use self::passes::all_passes;
use self::source::{Scale, Signs};
use super::{Element, precompiled, with_simd};

precompiled! {
    /// Multiplies `values` by `scale` and transforms them. The length must be a power of two.
    pub(crate) fn transform<T>(values: &mut [T], scale: T) = scaled;

    /// The orthonormal transform, if the values are finite and so far from overflow that their
    /// squares can be summed. Otherwise it returns false and changes nothing.
    pub(crate) fn transform_if_harmless<T>(values: &mut [T]) -> bool = if_harmless;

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

fn if_harmless<T: Element>(values: &mut [T]) -> bool {
    with_simd!(simd => guarded::transform(simd, values))
}

fn signed<T: Element>(values: &mut [T], signs: &[T]) {
    with_simd!(simd => all_passes(simd, Signs { input: None, signs }, values));
}

fn signed_from<T: Element>(input: &[T], signs: &[T], output: &mut [T]) {
    with_simd!(simd => all_passes(simd, Signs { input: Some(input), signs }, output));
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
                values.copy_from_slice(&input);
                assert!(transform_if_harmless(values));
                let close = |(value, doubled): (&T, &T)| {
                    (value.widen() - doubled.widen() / 2.0 / (len as f64).sqrt()).abs()
                        < 100.0 * T::ROUNDING
                };
                assert!(values.iter().zip(&doubled).all(close), "length {len} at offset {offset}");
            }
            for kept in [len / 2 + 1, len - len / 7, len] {
                transform_signed_from(&input[..kept], &signs, &mut buffer[..len]);
                assert!(buffer[..len] == expected(kept, &|i| signs[i]), "{kept} padded to {len}");
            }
        }
    }

    #[test]
    fn every_level_leaves_harmful_input_as_it_was() {
        at_every_level(|| {
            for len in (0..=21).map(|stages| 1_usize << stages) {
                for (index, harmful) in [(0, f32::INFINITY), (len / 3, f32::MAX), (len - 1, -1e30)]
                {
                    let mut input = vec![1.0; len];
                    input[index] = harmful;
                    let mut values = input.clone();
                    assert!(!transform_if_harmless(&mut values) && values == input, "length {len}");
                }
                let mut ones = vec![1.0_f32; len];
                assert!(transform_if_harmless(&mut ones) && ones[1..].iter().all(|x| *x == 0.0));
                assert!((ones[0] / (len as f32).sqrt() - 1.0).abs() < 1e-6, "length {len}");
            }
        });
    }

    #[test]
    fn every_level_matches_the_recursion_at_every_alignment() {
        at_every_level(match_the_recursion::<f32>);
        at_every_level(match_the_recursion::<f64>);
    }
}
