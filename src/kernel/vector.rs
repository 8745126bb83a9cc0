//! Kernels on one or two vectors. The `_in` forms are for use inside another kernel's dispatch.

use fearless_simd::prelude::*;

use super::{Element, Vector, precompiled, with_simd};
use crate::real::Real;

precompiled! {
    /// The inner product, summed in `T`.
    pub(crate) fn dot<T>(a: &[T], b: &[T]) -> T = dot_at_level;

    /// The squared Euclidean distance, summed in `T` from the differences, so nothing cancels.
    pub(crate) fn squared_distance<T>(a: &[T], b: &[T]) -> T = squared_distance_at_level;

    /// The squared norm, summed in `T`.
    pub(crate) fn sum_of_squares<T>(values: &[T]) -> T = sum_of_squares_at_level;

    /// `target += scale * source`.
    pub(crate) fn add_scaled<T>(target: &mut [T], scale: T, source: &[T]) = add_scaled_at_level;

    /// The index of the first NaN or infinity.
    pub(crate) fn first_non_finite<T>(values: &[T]) -> Option<usize> = find_non_finite;
}

/// The Euclidean distance, also where its square leaves the range of `T`. It is NaN or infinite
/// only if an input is, or if the distance itself is beyond `f64`.
pub(crate) fn distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    root_of(squared_distance(a, b))
        .unwrap_or_else(|| scaled_norm(a.iter().zip(b).map(|(a, b)| a.widen() - b.widen())))
}

/// The root of a sum of squares, unless overflow or underflow may have spoilt the sum.
#[inline]
pub(crate) fn root_of<T: Real>(square: T) -> Option<f64> {
    let square = square.widen();
    (T::SMALLEST / T::ROUNDING..=T::LARGEST).contains(&square).then(|| square.sqrt())
}

/// The 2-norm, computed relative to the largest magnitude so that no square leaves the range.
pub(crate) fn scaled_norm(values: impl Iterator<Item = f64> + Clone) -> f64 {
    // The bits of magnitudes order as the magnitudes do, with NaN above all.
    let largest =
        f64::from_bits(values.clone().map(|value| value.abs().to_bits()).max().unwrap_or(0));
    if largest == 0.0 || !largest.is_finite() {
        return largest;
    }
    largest * values.map(|value| (value / largest).powi(2)).sum::<f64>().sqrt()
}

fn dot_at_level<T: Element>(a: &[T], b: &[T]) -> T {
    with_simd!(simd => dot_in(simd, a, b))
}

fn squared_distance_at_level<T: Element>(a: &[T], b: &[T]) -> T {
    with_simd!(simd => squared_distance_in(simd, a, b))
}

fn sum_of_squares_at_level<T: Element>(values: &[T]) -> T {
    with_simd!(simd => dot_in(simd, values, values))
}

fn add_scaled_at_level<T: Element>(target: &mut [T], scale: T, source: &[T]) {
    with_simd!(simd => add_scaled_in(simd, target, scale, source));
}

fn find_non_finite<T: Element>(values: &[T]) -> Option<usize> {
    // Zero times a finite value is zero, and NaN otherwise.
    let poison = with_simd!(simd => sum_pairs(simd, values, values, #[inline(always)] |value, _, sum| value.mul_add(T::ZERO, sum)));
    if poison.is_finite() {
        return None;
    }
    values.iter().position(|value| !value.is_finite())
}

#[inline(always)]
pub(crate) fn dot_in<S: Simd, T: Element>(simd: S, a: &[T], b: &[T]) -> T {
    sum_pairs(
        simd,
        a,
        b,
        #[inline(always)]
        |a, b, sum| a.mul_add(b, sum),
    )
}

#[inline(always)]
pub(crate) fn squared_distance_in<S: Simd, T: Element>(simd: S, a: &[T], b: &[T]) -> T {
    sum_pairs(
        simd,
        a,
        b,
        #[inline(always)]
        |a, b, sum| (a - b).mul_add(a - b, sum),
    )
}

#[inline(always)]
pub(crate) fn add_scaled_in<S: Simd, T: Element>(
    simd: S,
    target: &mut [T],
    scale: T,
    source: &[T],
) {
    debug_assert_eq!(target.len(), source.len());
    let lanes = Vector::<T, S>::LEN;
    let (mut targets, mut sources) = (target.chunks_exact_mut(lanes), source.chunks_exact(lanes));
    for (target, source) in targets.by_ref().zip(sources.by_ref()) {
        load(simd, source).mul_add(scale, load(simd, target)).store_slice(target);
    }
    for (target, source) in targets.into_remainder().iter_mut().zip(sources.remainder()) {
        *target += scale * *source;
    }
}

/// The first vector of `values`.
#[inline(always)]
pub(crate) fn load<S: Simd, T: Element>(simd: S, values: &[T]) -> Vector<T, S> {
    Vector::<T, S>::from_slice(simd, &values[..Vector::<T, S>::LEN])
}

/// Fewer values than a vector holds, followed by zeros.
#[inline(always)]
pub(crate) fn load_padded<S: Simd, T: Element>(simd: S, values: &[T]) -> Vector<T, S> {
    Vector::<T, S>::from_fn(
        simd,
        #[inline(always)]
        |lane| values.get(lane).copied().unwrap_or(T::ZERO),
    )
}

/// Folds `step` over pairs of vectors, in four chains that hide its latency, and adds the lanes.
/// The tail is padded with zeros.
#[inline(always)]
fn sum_pairs<S: Simd, T: Element>(
    simd: S,
    a: &[T],
    b: &[T],
    step: impl Fn(Vector<T, S>, Vector<T, S>, Vector<T, S>) -> Vector<T, S>,
) -> T {
    debug_assert_eq!(a.len(), b.len());
    let lanes = Vector::<T, S>::LEN;
    let mut sums = [Vector::<T, S>::splat(simd, T::ZERO); 4];
    let (a, b) = (a.chunks_exact(4 * lanes), b.chunks_exact(4 * lanes));
    let (rest_a, rest_b) = (a.remainder().chunks_exact(lanes), b.remainder().chunks_exact(lanes));
    let (tail_a, tail_b) = (rest_a.remainder(), rest_b.remainder());
    for (a, b) in a.zip(b) {
        for (chain, sum) in sums.iter_mut().enumerate() {
            *sum = step(load(simd, &a[chain * lanes..]), load(simd, &b[chain * lanes..]), *sum);
        }
    }
    for (a, b) in rest_a.zip(rest_b) {
        sums[0] = step(load(simd, a), load(simd, b), sums[0]);
    }
    if !tail_a.is_empty() {
        sums[1] = step(load_padded(simd, tail_a), load_padded(simd, tail_b), sums[1]);
    }
    ((sums[0] + sums[1]) + (sums[2] + sums[3])).reduce_sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{at_every_level, small_integers};

    fn match_the_naive_loops<T: Real>() {
        for len in (0..70).chain([127, 128, 1_000]) {
            let (a, b) = (small_integers::<T>(len, 1), small_integers::<T>(len, 2));
            let pairs = || a.iter().copied().zip(b.iter().copied());
            assert_eq!(dot(&a, &b), pairs().map(|(a, b)| a * b).sum::<T>());
            assert_eq!(
                squared_distance(&a, &b),
                pairs().map(|(a, b)| (a - b) * (a - b)).sum::<T>()
            );
            assert_eq!(sum_of_squares(&a), a.iter().map(|a| *a * *a).sum::<T>());
            let (mut sum, three) = (a.clone(), T::narrow(3.0));
            add_scaled(&mut sum, three, &b);
            assert_eq!(sum, pairs().map(|(a, b)| a + three * b).collect::<Vec<_>>());
            assert_eq!(first_non_finite(&a), None);
            for (index, bad) in
                (0..len).zip([f64::NAN, f64::INFINITY, f64::NEG_INFINITY].iter().cycle())
            {
                let mut values = a.clone();
                values[index] = T::narrow(*bad);
                assert_eq!(first_non_finite(&values), Some(index));
            }
        }
    }

    #[test]
    fn every_level_matches_the_naive_loops() {
        at_every_level(match_the_naive_loops::<f32>);
        at_every_level(match_the_naive_loops::<f64>);
    }

    #[test]
    fn distances_survive_squares_that_leave_the_range() {
        for unit in [2.0_f32.powi(100), 2.0_f32.powi(-100)] {
            assert_eq!(distance(&[3.0 * unit, 0.0], &[0.0, 4.0 * unit]), 5.0 * f64::from(unit));
        }
        for unit in [2.0_f64.powi(900), 2.0_f64.powi(-900)] {
            assert_eq!(distance(&[3.0 * unit, 0.0], &[0.0, 4.0 * unit]), 5.0 * unit);
        }
        assert!(distance(&[0.0, f32::NAN], &[0.0, 0.0]).is_nan());
    }
}
