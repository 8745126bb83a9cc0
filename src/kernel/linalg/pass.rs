//! The residual `b - A x` and its gradient `Aᵀ(b - A x)`, in one pass over `A`.
//!
//! Memory bandwidth bounds an iterative solve, so each block of rows is used for both products
//! while it is in cache.

use std::array;
use std::ops::Range;

use fearless_simd::prelude::*;
use nalgebra::DMatrix;

use super::{Order, Scaled, product_terms, run};
use crate::error::Result;
use crate::kernel::dense::{Write, multiply, view_of};
use crate::kernel::vector::{add_scaled, dot_in, load, load_padded};
use crate::kernel::{
    Aligned, Csr, Element, Layout, MatrixRef, Vector, View, ViewMut, parallel, sparse_row,
    sparse_row_within, stream_ahead, with_simd, zeroed,
};

/// What a pass gives for each column of `x`.
pub(crate) struct Pass<T> {
    /// `Aᵀ(b - A x)`.
    pub(crate) gradient: DMatrix<T>,
    /// `‖b - A x‖²`.
    pub(crate) squares: Vec<f64>,
    /// The largest magnitude in `b - A x`.
    pub(crate) peaks: Vec<f64>,
}

const WHAT: &str = "a pass over the matrix";

/// How much of a [`Pass`] the caller will read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    Norms,
    Gradient,
    /// Near the answer the gradient is all cancellation, and the solver multiplies its rounding by
    /// the squared condition number. So plain sums run over a few dozen terms only.
    AccurateGradient,
}

/// One pass, in which `b` is zero if there are no `targets`.
pub(crate) fn residual_pass<T: Element>(
    a: MatrixRef<'_, T>,
    x: &DMatrix<T>,
    targets: Option<Scaled<'_, T>>,
    need: Need,
) -> Result<Pass<T>> {
    let (sides, height) = (x.ncols(), block_height(a, x.ncols(), need));
    let worth = (product_terms(a, x.into()) as usize + 4 * a.nrows()) >> 17;
    let shares = worth.min((1 << 20) / x.len().max(1) + 2).clamp(1, 32);
    let share = a.nrows().div_ceil(shares).max(1).next_multiple_of(height);
    let parts: Vec<Result<_>> = parallel::map(parallel::blocks(a.nrows(), share), |rows| {
        let (mut gradient, mut sizes) = (Sums::new(x.len())?, vec![Size::default(); sides]);
        let mut buffer = Aligned::<T>::zeroed(WHAT, height.min(rows.len()), sides)?;
        for block in parallel::blocks(rows.len(), height) {
            let block = rows.start + block.start..rows.start + block.end;
            let (len, residuals) = (block.len(), &mut buffer[..block.len() * sides]);
            match targets {
                Some(b) => b.load(
                    block.clone(),
                    ViewMut::from_column_major_slice_mut(residuals, len, sides),
                ),
                None => residuals.fill(T::ZERO),
            }
            match a.layout() {
                Layout::Dense(view) => {
                    sweep(
                        view.subrows(block.start, len),
                        x,
                        residuals,
                        &mut gradient.pending,
                        need,
                    );
                    if need != Need::Norms {
                        gradient.settle();
                    }
                }
                Layout::SparseRows(csr) => by_sparse_rows(csr, block, x, residuals, &mut gradient),
                Layout::SparseColumns(csr) => {
                    by_sparse_columns(csr, block, x, residuals, &mut gradient)
                }
            }
            for (size, residual) in sizes.iter_mut().zip(residuals.chunks_exact(len)) {
                size.add(with_simd!(simd => Size::of(simd, residual)));
            }
        }
        Ok((gradient, sizes))
    });
    let (mut whole, mut sizes) = (Sums::new(x.len())?, vec![Size::default(); sides]);
    for part in parts {
        let (gradient, part_sizes) = part?;
        for values in [gradient.totals, gradient.errors] {
            whole.pending.copy_from_slice(&values);
            whole.settle();
        }
        sizes.iter_mut().zip(part_sizes).for_each(|(size, part)| size.add(part));
    }
    add_scaled(&mut whole.totals, T::ONE, &whole.errors);
    let (squares, peaks) = sizes.iter().map(|size| (size.square, size.peak)).unzip();
    Ok(Pass { gradient: DMatrix::from_vec(x.nrows(), sides, whole.totals), squares, peaks })
}

/// The squared norm and the largest magnitude of some values.
#[derive(Clone, Copy, Default)]
struct Size {
    square: f64,
    peak: f64,
}

impl Size {
    #[inline(always)]
    fn of<S: Simd, T: Element>(simd: S, values: &[T]) -> Self {
        let vectors = values.chunks_exact(Vector::<T, S>::LEN);
        let mut peaks = load_padded(simd, vectors.remainder()).abs();
        for vector in vectors {
            peaks = peaks.max(load(simd, vector).abs());
        }
        Self { square: dot_in(simd, values, values).widen(), peak: peaks.reduce_max().widen() }
    }

    fn add(&mut self, other: Self) {
        (self.square, self.peak) = (self.square + other.square, self.peak.max(other.peak));
    }
}

/// Compensated sums.
struct Sums<T> {
    totals: Vec<T>,
    /// What rounding took from each total.
    errors: Vec<T>,
    /// Plain sums that are still to be added.
    pending: Aligned<T>,
}

impl<T: Element> Sums<T> {
    fn new(len: usize) -> Result<Self> {
        let pending = Aligned::zeroed(WHAT, len, 1)?;
        Ok(Self { totals: zeroed(WHAT, len, 1)?, errors: zeroed(WHAT, len, 1)?, pending })
    }

    fn settle(&mut self) {
        let sums = self.totals.iter_mut().zip(&mut self.errors).zip(self.pending.iter_mut());
        with_simd!(_ => for ((total, error), value) in sums {
            two_sum(total, error, std::mem::take(value));
        });
    }
}

/// Adds `value` to `total`, and the rounding error of that to `error`.
#[inline(always)]
fn two_sum<T: Element>(total: &mut T, error: &mut T, value: T) {
    let sum = *total + value;
    let taken = sum - *total;
    *error += (*total - (sum - taken)) + (value - taken);
    *total = sum;
}

/// Whether a dense block goes to `faer`, which sums over its rows one after another.
fn is_general<T>(block: View<'_, T>, sides: usize) -> bool {
    sides > 2 || Order::of(block) == Order::Strided
}

fn block_height<T: Element>(a: MatrixRef<'_, T>, sides: usize, need: Need) -> usize {
    match a.layout() {
        Layout::Dense(view) if is_general(view, sides) || Order::of(view) == Order::Rows => {
            if need == Need::AccurateGradient { 48 } else { 256 }
        }
        // Shorter runs of a column would waste the memory system; longer ones, the cache.
        Layout::Dense(_) => 2_048 / size_of::<T>(),
        Layout::SparseRows(_) => 1_024,
        Layout::SparseColumns(_) => (a.nrows() / 32).max(4_096),
    }
}

/// Subtracts `block x` from `residuals`, and adds `blockᵀ residuals` to `gradient`.
fn sweep<T: Element>(
    block: View<'_, T>,
    x: &DMatrix<T>,
    residuals: &mut [T],
    gradient: &mut [T],
    need: Need,
) {
    let ((len, unknowns), sides) = (block.shape(), x.ncols());
    if is_general(block, sides) {
        let mut residuals = ViewMut::from_column_major_slice_mut(residuals, len, sides);
        let gradient = ViewMut::from_column_major_slice_mut(gradient, unknowns, sides);
        multiply(residuals.as_mut(), Write::Add, block, view_of(x), -T::ONE);
        if need != Need::Norms {
            multiply(gradient, Write::Add, block.transpose(), residuals.as_ref(), T::ONE);
        }
        return;
    }
    let outputs = residuals.chunks_exact_mut(len).zip(gradient.chunks_exact_mut(unknowns));
    for (x, (residuals, gradient)) in x.as_slice().chunks_exact(unknowns).zip(outputs) {
        if Order::of(block) == Order::Rows {
            with_simd!(simd => by_rows(simd, block, x, residuals, gradient));
        } else {
            with_simd!(simd => by_columns(simd, block.transpose(), x, residuals, gradient));
        }
    }
}

/// `N` rows from `first` on, cut to `len`. The last row stands in for those past the end.
#[inline(always)]
fn group<T, const N: usize>(matrix: View<'_, T>, first: usize, len: usize) -> [&[T]; N] {
    let mut rows = [&[][..]; N];
    for (offset, row) in rows.iter_mut().enumerate() {
        *row = &run(matrix, (first + offset).min(matrix.nrows() - 1))[..len];
    }
    rows
}

/// Takes the residuals of some rows while it adds the rows before them to the gradient, so that
/// reading from memory never pauses.
#[inline(always)]
fn by_rows<S: Simd, T: Element>(
    simd: S,
    block: View<'_, T>,
    x: &[T],
    residuals: &mut [T],
    gradient: &mut [T],
) {
    const GROUP: usize = 4;
    let (lanes, len) = (Vector::<T, S>::LEN, x.len());
    let (gradient, whole) = (&mut gradient[..len], len - len % lanes);
    let ahead =
        block.row_stride() * (2_048 / size_of_val(x)).max(1).next_multiple_of(GROUP) as isize;
    let (mut earlier, mut weights) = (group::<T, GROUP>(block, 0, len), [T::ZERO; GROUP]);
    for first in (0..residuals.len() + GROUP).step_by(GROUP) {
        let rows = group::<T, GROUP>(block, first, len);
        let mut sums = [Vector::<T, S>::splat(simd, T::ZERO); GROUP];
        for index in (0..whole).step_by(lanes) {
            let (x, mut total) = (load(simd, &x[index..]), load(simd, &gradient[index..]));
            for row in 0..GROUP {
                stream_ahead(rows[row], index, ahead);
                sums[row] = load(simd, &rows[row][index..]).mul_add(x, sums[row]);
                total = load(simd, &earlier[row][index..]).mul_add(weights[row], total);
            }
            total.store_slice(&mut gradient[index..][..lanes]);
        }
        for row in 0..GROUP {
            let mut sum = sums[row].reduce_sum();
            for index in whole..len {
                sum += rows[row][index] * x[index];
                gradient[index] += earlier[row][index] * weights[row];
            }
            weights[row] = residuals.get_mut(first + row).map_or(T::ZERO, |residual| {
                *residual -= sum;
                *residual
            });
        }
        earlier = rows;
    }
}

/// Goes over the block's `columns` forward for the residuals, then backward for the gradient, which
/// starts on those that are still nearest in cache.
#[inline(always)]
fn by_columns<S: Simd, T: Element>(
    simd: S,
    columns: View<'_, T>,
    x: &[T],
    residuals: &mut [T],
    gradient: &mut [T],
) {
    const GROUP: usize = 8;
    let (lanes, len) = (Vector::<T, S>::LEN, residuals.len());
    let whole = len - len % lanes;
    for first in (0..x.len()).step_by(GROUP) {
        let group = group::<T, GROUP>(columns, first, len);
        let weights: [T; GROUP] =
            array::from_fn(|offset| x.get(first + offset).map_or(T::ZERO, |x| -*x));
        // After the last group comes the first group of the next block.
        let ahead = if first + GROUP < x.len() {
            columns.row_stride() * GROUP as isize
        } else {
            len as isize - columns.row_stride() * first as isize
        };
        for index in (0..whole).step_by(lanes) {
            let mut sum = Vector::<T, S>::splat(simd, T::ZERO);
            for column in 0..GROUP {
                stream_ahead(group[column], index, ahead);
                sum = load(simd, &group[column][index..]).mul_add(weights[column], sum);
            }
            (sum + load(simd, &residuals[index..])).store_slice(&mut residuals[index..][..lanes]);
        }
        for index in whole..len {
            residuals[index] +=
                (0..GROUP).map(|column| group[column][index] * weights[column]).sum::<T>();
        }
    }
    for (number, gradient) in gradient.chunks_mut(GROUP).enumerate().rev() {
        let group = group::<T, GROUP>(columns, number * GROUP, len);
        let mut sums = [Vector::<T, S>::splat(simd, T::ZERO); GROUP];
        for index in (0..whole).step_by(lanes) {
            let residuals = load(simd, &residuals[index..]);
            for column in 0..GROUP {
                sums[column] = load(simd, &group[column][index..]).mul_add(residuals, sums[column]);
            }
        }
        for ((total, sum), column) in gradient.iter_mut().zip(sums).zip(group) {
            *total += sum.reduce_sum()
                + (whole..len).map(|index| column[index] * residuals[index]).sum::<T>();
        }
    }
}

fn by_sparse_rows<T: Element>(
    csr: Csr<'_, T>,
    rows: Range<usize>,
    x: &DMatrix<T>,
    residuals: &mut [T],
    gradient: &mut Sums<T>,
) {
    for (side, residuals) in residuals.chunks_exact_mut(rows.len()).enumerate() {
        let span = side * x.nrows()..(side + 1) * x.nrows();
        let (totals, errors) =
            (&mut gradient.totals[span.clone()], &mut gradient.errors[span.clone()]);
        let x = &x.as_slice()[span];
        for (row, residual) in rows.clone().zip(residuals) {
            let (columns, values) = sparse_row(csr, row);
            *residual -=
                columns.iter().zip(values).map(|(column, value)| x[*column] * *value).sum::<T>();
            for (&column, value) in columns.iter().zip(values) {
                two_sum(&mut totals[column], &mut errors[column], *residual * *value);
            }
        }
    }
}

fn by_sparse_columns<T: Element>(
    csr: Csr<'_, T>,
    rows: Range<usize>,
    x: &DMatrix<T>,
    residuals: &mut [T],
    gradient: &mut Sums<T>,
) {
    let entries = |column| {
        let (found, values) = sparse_row_within(csr, column, rows.clone());
        found.iter().map(|row| row - rows.start).zip(values)
    };
    let mut sums = gradient.totals.iter_mut().zip(&mut gradient.errors);
    for (x, residuals) in x.column_iter().zip(residuals.chunks_exact_mut(rows.len())) {
        for (column, x) in x.iter().enumerate() {
            entries(column).for_each(|(row, value)| residuals[row] -= *x * *value);
        }
        for (column, (total, error)) in (0..x.len()).zip(&mut sums) {
            entries(column).for_each(|(row, value)| two_sum(total, error, residuals[row] * *value));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{in_every_layout, integers};
    use super::*;
    use crate::kernel::testing::at_every_level;

    fn match_the_naive_products<T: Element>(rows: usize, columns: usize, sides: usize) {
        let (a, x) = (integers::<T>(rows, columns, 1), integers::<T>(columns, sides, 2));
        let (b, two) = (integers::<T>(rows, sides, 3), T::narrow(2.0));
        let targets = Scaled { matrix: (&b).into(), scales: &vec![two; sides] };
        for (targets, need, residuals) in [
            (Some(targets), Need::AccurateGradient, &b * two - &a * &x),
            (None, Need::Gradient, -&a * &x),
        ] {
            in_every_layout(&a, |matrix| {
                let pass = residual_pass(matrix, &x, targets, need).unwrap();
                assert_eq!(pass.gradient, a.tr_mul(&residuals), "{matrix:?}");
                for (side, residual) in residuals.column_iter().enumerate() {
                    assert_eq!(pass.squares[side], residual.norm_squared().widen());
                    assert_eq!(pass.peaks[side], residual.amax().widen());
                }
            });
        }
    }

    #[test]
    fn every_level_and_layout_matches_the_naive_products() {
        at_every_level(|| {
            for (rows, columns, sides) in
                [(1, 1, 1), (3, 40, 1), (70, 1, 2), (67, 35, 1), (50, 9, 5)]
            {
                match_the_naive_products::<f32>(rows, columns, sides);
                match_the_naive_products::<f64>(rows, columns, sides);
            }
        });
        match_the_naive_products::<f64>(9_001, 33, 1);
        match_the_naive_products::<f64>(5_000, 20, 3);
    }
}
