//! Element-wise work on the rows of a block.

use fearless_simd::prelude::*;

use crate::kernel::vector::{load, squared_distance_in};
use crate::kernel::{Element, Vector, precompiled, with_simd};

precompiled! {
    /// Writes each of the flat `rows`, less `centre`, over the start of `output`.
    pub(crate) fn subtract_from_rows<T>(rows: &[T], centre: &[T], output: &mut [T]) = subtract;

    /// Writes the squared distance of each of the flat `rows` from `centre`.
    pub(crate) fn squares_from<T>(rows: &[T], centre: &[T], squares: &mut [T]) = squares_at_level;

    /// `sums += weight * (scale * row - anchor)`.
    pub(crate) fn add_offset<T>(sums: &mut [f64], weight: f64, scale: T, row: &[T], anchor: &[T]) = add;

    /// Writes the product of a sparse row and a row-major `panel` over `output`, whose length is the
    /// panel's width and a multiple of [`LANES`](super::LANES).
    pub(crate) fn sparse_product<T>(columns: &[usize], values: &[T], panel: &[T], output: &mut [T]) = product_at_level;
}

fn subtract<T: Element>(rows: &[T], centre: &[T], output: &mut [T]) {
    let pairs = rows.chunks_exact(centre.len()).zip(output.chunks_exact_mut(centre.len()));
    with_simd!(_ => for (row, output) in pairs {
        for ((output, value), centre) in output.iter_mut().zip(row).zip(centre) {
            *output = *value - *centre;
        }
    });
}

fn squares_at_level<T: Element>(rows: &[T], centre: &[T], squares: &mut [T]) {
    let pairs = rows.chunks_exact(centre.len()).zip(squares);
    if centre.len() < super::NARROW {
        for (row, square) in pairs {
            *square = row.iter().zip(centre).map(|(a, b)| (*a - *b) * (*a - *b)).sum();
        }
        return;
    }
    with_simd!(simd => for (row, square) in pairs {
        *square = squared_distance_in(simd, row, centre);
    });
}

fn add<T: Element>(sums: &mut [f64], weight: f64, scale: T, row: &[T], anchor: &[T]) {
    with_simd!(_ => for ((sum, value), anchor) in sums.iter_mut().zip(row).zip(anchor) {
        *sum += weight * (scale * *value - *anchor).widen();
    });
}

fn product_at_level<T: Element>(columns: &[usize], values: &[T], panel: &[T], output: &mut [T]) {
    with_simd!(simd => {
        let done = product::<_, T, 8>(simd, columns, values, panel, output, 0);
        let done = product::<_, T, 2>(simd, columns, values, panel, output, done);
        product::<_, T, 1>(simd, columns, values, panel, output, done);
    });
}

/// Fills `output` from `start` on, `N` vectors at a time, and returns where it stopped.
#[inline(always)]
fn product<S: Simd, T: Element, const N: usize>(
    simd: S,
    columns: &[usize],
    values: &[T],
    panel: &[T],
    output: &mut [T],
    mut start: usize,
) -> usize {
    let (lanes, width) = (Vector::<T, S>::LEN, output.len());
    for output in output[start..].chunks_exact_mut(N * lanes) {
        let mut sums = [Vector::<T, S>::splat(simd, T::ZERO); N];
        for (column, value) in columns.iter().zip(values) {
            let row = &panel[column * width + start..][..N * lanes];
            for (sum, row) in sums.iter_mut().zip(row.chunks_exact(lanes)) {
                *sum = load(simd, row).mul_add(*value, *sum);
            }
        }
        for (sum, output) in sums.iter().zip(output.chunks_exact_mut(lanes)) {
            sum.store_slice(output);
        }
        start += N * lanes;
    }
    start
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{at_every_level, small_integers};
    use crate::real::Real;

    fn match_the_naive_loops<T: Real>() {
        for width in [16, 48, 176] {
            let (rows, centre) = (small_integers::<T>(5 * width, 1), small_integers::<T>(width, 2));
            let mut output = vec![T::ZERO; 5 * width];
            subtract_from_rows(&rows, &centre, &mut output);
            assert!((0..5 * width).all(|at| output[at] == rows[at] - centre[at % width]));

            for dim in [3, width] {
                let mut squares = [T::ZERO; 1];
                squares_from(&rows, &centre[..dim], &mut squares);
                assert_eq!(squares[0], output[..dim].iter().map(|gap| *gap * *gap).sum());
            }

            let mut sums = vec![1.0; width - 3];
            add_offset(&mut sums, 0.5, T::ONE, &rows, &centre);
            assert!((0..width - 3).all(|at| sums[at] == 1.0 + 0.5 * output[at].widen()));

            let values = [T::narrow(2.0), T::narrow(-3.0)];
            sparse_product(&[1, 4], &values, &rows, &mut output[..width]);
            let expected = |at| values[0] * rows[width + at] + values[1] * rows[4 * width + at];
            assert!((0..width).all(|at| output[at] == expected(at)));
        }
    }

    #[test]
    fn every_level_matches_the_naive_loops() {
        at_every_level(match_the_naive_loops::<f32>);
        at_every_level(match_the_naive_loops::<f64>);
    }
}
