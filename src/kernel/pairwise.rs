//! Distances from every point of one block to every point of another.

use fearless_simd::prelude::*;

use super::vector::{load, load_padded, squared_distance_in};
use super::{Element, Vector, precompiled, with_simd};

precompiled! {
    /// Writes the squared distances between two flat blocks of points, one row of `output` for each
    /// point of `left`. They are summed from differences, so nothing cancels. `right` is read once
    /// for every few points of `left`, so it should fit in cache.
    pub(crate) fn squared_distances<T>(left: &[T], right: &[T], dim: usize, output: &mut [T]) = at_level;
}

fn at_level<T: Element>(left: &[T], right: &[T], dim: usize, output: &mut [T]) {
    with_simd!(simd => with_registers(simd, left, right, dim, output));
}

#[inline(always)]
fn with_registers<S: Simd, T: Element>(
    simd: S,
    left: &[T],
    right: &[T],
    dim: usize,
    output: &mut [T],
) {
    if size_of::<Vector<T, S>>() == 64 {
        all_pairs::<S, T, 4, 4>(simd, left, right, dim, output);
    } else {
        all_pairs::<S, T, 3, 3>(simd, left, right, dim, output);
    }
}

#[inline(always)]
fn all_pairs<S: Simd, T: Element, const M: usize, const N: usize>(
    simd: S,
    left: &[T],
    right: &[T],
    dim: usize,
    output: &mut [T],
) {
    let width = right.len() / dim;
    if width == 0 {
        return;
    }
    for (left, output) in left.chunks(M * dim).zip(output.chunks_mut(M * width)) {
        for (index, right) in right.chunks(N * dim).enumerate() {
            let output = &mut output[index * N..];
            if left.len() == M * dim && right.len() == N * dim {
                for (row, sums) in block::<S, T, M, N>(simd, left, right, dim).iter().enumerate() {
                    for (output, sum) in output[row * width..][..N].iter_mut().zip(sums) {
                        *output = sum.reduce_sum();
                    }
                }
                continue;
            }
            for (row, a) in left.chunks_exact(dim).enumerate() {
                for (column, b) in right.chunks_exact(dim).enumerate() {
                    output[row * width + column] = squared_distance_in(simd, a, b);
                }
            }
        }
    }
}

/// `M` x `N` sums held in registers, so that each loaded vector is used several times.
#[inline(always)]
fn block<S: Simd, T: Element, const M: usize, const N: usize>(
    simd: S,
    left: &[T],
    right: &[T],
    dim: usize,
) -> [[Vector<T, S>; N]; M] {
    let lanes = Vector::<T, S>::LEN;
    let left: [&[T]; M] = std::array::from_fn(|row| &left[row * dim..][..dim]);
    let right: [&[T]; N] = std::array::from_fn(|row| &right[row * dim..][..dim]);
    let mut sums = [[Vector::<T, S>::splat(simd, T::ZERO); N]; M];
    let mut at = 0;
    while lanes <= dim - at {
        step(
            simd,
            &mut sums,
            left,
            right,
            #[inline(always)]
            |point| load(simd, &point[at..]),
        );
        at += lanes;
    }
    if at < dim {
        step(
            simd,
            &mut sums,
            left,
            right,
            #[inline(always)]
            |point| load_padded(simd, &point[at..]),
        );
    }
    sums
}

#[inline(always)]
fn step<S: Simd, T: Element, const M: usize, const N: usize>(
    simd: S,
    sums: &mut [[Vector<T, S>; N]; M],
    left: [&[T]; M],
    right: [&[T]; N],
    read: impl Fn(&[T]) -> Vector<T, S>,
) {
    let mut columns = [Vector::<T, S>::splat(simd, T::ZERO); N];
    for (column, point) in columns.iter_mut().zip(right) {
        *column = read(point);
    }
    for (sums, point) in sums.iter_mut().zip(left) {
        let row = read(point);
        for (sum, column) in sums.iter_mut().zip(columns) {
            *sum = (row - column).mul_add(row - column, *sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{at_every_level, small_integers};
    use crate::real::Real;

    fn match_the_naive_loop<T: Real>() {
        for dim in [1, 3, 16, 65] {
            for (rows, columns) in [(0, 3), (3, 0), (1, 1), (4, 4), (9, 14)] {
                let (left, right) =
                    (small_integers::<T>(rows * dim, 1), small_integers::<T>(columns * dim, 2));
                let square = |a: &[T], b: &[T]| {
                    a.iter().zip(b).map(|(a, b)| (*a - *b) * (*a - *b)).sum::<T>()
                };
                let expected: Vec<T> = left
                    .chunks(dim)
                    .flat_map(|a| right.chunks(dim).map(move |b| square(a, b)))
                    .collect();
                let mut output = vec![T::ZERO; rows * columns];
                squared_distances(&left, &right, dim, &mut output);
                assert_eq!(output, expected);
            }
        }
    }

    #[test]
    fn every_level_matches_the_naive_loop() {
        at_every_level(match_the_naive_loop::<f32>);
        at_every_level(match_the_naive_loop::<f64>);
    }
}
