//! Randomized subspace iteration (Halko, Martinsson and Tropp 2011, "Finding structure with
//! randomness", algorithm 4.4): an orthonormal basis close to a matrix's leading right singular
//! vectors.
//!
//! A *block* is a tall matrix of `width` vectors, stored row after row, so that a sparse product
//! reads whole SIMD vectors for each non-zero.

use nalgebra::{Cholesky, DMatrix};

use super::dense::{self, Write};
use super::orthonormal::orthonormal_basis;
use super::{Aligned, View, ViewMut, parallel, zeroed};
use crate::error::Result;
use crate::random::Stream;
use crate::real::Real;

const WHAT: &str = "a basis of a subspace";

/// An orthonormal block of `dim` rows and `width <= dim` columns: random signs, multiplied `steps`
/// times by `AᵀA` and made orthonormal after each. `gram(block, product)` writes `AᵀA block` over
/// `product`. Where `A` has a lower rank than `width`, the spare columns are arbitrary.
pub(crate) fn subspace_iteration<T: Real>(
    dim: usize,
    width: usize,
    steps: usize,
    stream: &mut Stream,
    mut gram: impl FnMut(&[T], &mut [T]) -> Result<()>,
) -> Result<Aligned<T>> {
    debug_assert!(steps > 0 && (1..=dim).contains(&width));
    let mut basis = Aligned::zeroed(WHAT, dim, width)?;
    let mut product = Aligned::zeroed(WHAT, dim, width)?;
    stream.fill_signs(&mut basis, (dim as f64).sqrt().recip());
    for _ in 0..steps {
        gram(&basis, &mut product)?;
        orthonormalize(&mut product, width)?;
        std::mem::swap(&mut basis, &mut product);
    }
    Ok(basis)
}

/// Replaces a block by the `Q` of its QR factorisation, which is orthonormal to the rounding of `T`.
///
/// Cholesky QR is all matrix products, but squares the condition number. It is run twice where once
/// is not enough, and Householder reflections take over where it breaks down. They drop what a
/// column adds to the span if that is under `16 * rows` roundings of `f64`.
pub(crate) fn orthonormalize<T: Real>(block: &mut [T], width: usize) -> Result<()> {
    /// Beyond this condition number, the Gram matrix in `f64` is mostly rounding.
    const BREAKDOWN: f64 = 1e7;
    for _ in 0..2 {
        let Some(lower) = Cholesky::new(gram_matrix(block, width)?).map(Cholesky::unpack) else {
            break;
        };
        let mut inverse = DMatrix::identity(width, width);
        lower.solve_lower_triangular_unchecked_mut(&mut inverse);
        // At least `width`, and at least the condition number.
        let condition = lower.norm() * inverse.norm();
        if !(0.0..BREAKDOWN).contains(&condition) {
            break;
        }
        multiply_in_place(block, dense::view_of(&inverse).transpose())?;
        if (condition / width as f64).powi(2) * f64::EPSILON <= 2.0 * T::ROUNDING {
            return Ok(());
        }
    }
    by_reflections(block, width)
}

/// The rows of a block that are widened to `f64` at a time.
const BAND: usize = 512;

fn widened<'a, T: Real>(rows: &[T], width: usize, buffer: &'a mut [f64]) -> View<'a, f64> {
    buffer.iter_mut().zip(rows).for_each(|(wide, value)| *wide = value.widen());
    View::from_row_major_slice(&buffer[..rows.len()], rows.len() / width, width)
}

/// `blockᵀ block`, summed in `f64` and in a fixed order.
fn gram_matrix<T: Real>(block: &[T], width: usize) -> Result<DMatrix<f64>> {
    const MOST_PARTS: usize = 16;
    let rows = (block.len() / width).div_ceil(MOST_PARTS).next_multiple_of(BAND);
    let parts = parallel::map(block.chunks(rows * width), |part| -> Result<_> {
        let (mut buffer, mut sum) = (zeroed(WHAT, BAND, width)?, zeroed(WHAT, width, width)?);
        for band in part.chunks(BAND * width) {
            let band = widened(band, width, &mut buffer);
            let sum = ViewMut::from_column_major_slice_mut(&mut sum, width, width);
            dense::multiply(sum, Write::Add, band.transpose(), band, 1.0);
        }
        Ok(DMatrix::from_vec(width, width, sum))
    });
    parts.into_iter().try_fold(DMatrix::zeros(width, width), |sum, part| Ok(sum + part?))
}

/// Replaces `block` by `block * factor`, for a square `factor`.
fn multiply_in_place<T: Real>(block: &mut [T], factor: View<'_, f64>) -> Result<()> {
    let width = factor.nrows();
    parallel::try_for_each_with(
        block.chunks_mut(BAND * width),
        || zeroed::<f64>(WHAT, 2 * BAND, width),
        |buffer, band| {
            let (before, after) = buffer[..2 * band.len()].split_at_mut(band.len());
            let product = ViewMut::from_row_major_slice_mut(after, band.len() / width, width);
            dense::multiply(product, Write::Replace, widened(band, width, before), factor, 1.0);
            band.iter_mut().zip(after).for_each(|(value, wide)| *value = T::narrow(*wide));
            Ok(())
        },
    )
    .map(drop)
}

fn by_reflections<T: Real>(block: &mut [T], width: usize) -> Result<()> {
    let dim = block.len() / width;
    let mut columns = zeroed(WHAT, dim, width)?;
    for (index, row) in block.chunks_exact(width).enumerate() {
        let targets = columns[index..].iter_mut().step_by(dim);
        targets.zip(row).for_each(|(wide, value)| *wide = value.widen());
    }
    orthonormal_basis(
        ViewMut::from_column_major_slice_mut(&mut columns, dim, width),
        ViewMut::from_row_major_slice_mut(block, dim, width),
        1.0,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Purpose;

    fn stream() -> Stream {
        Stream::new(1, Purpose::new("test"), 0)
    }

    fn matrix<T: Real>(block: &[T], width: usize) -> DMatrix<f64> {
        DMatrix::from_row_iterator(block.len() / width, width, block.iter().map(|x| x.widen()))
    }

    fn keeps_the_span<T: Real>(rows: usize, width: usize, apart: f64) {
        let mut block = vec![T::ZERO; rows * width];
        stream().fill_normal(&mut block, 1.0);
        for row in block.chunks_mut(width) {
            let first = row[0];
            row[1..].iter_mut().for_each(|value| *value = first + T::narrow(apart) * *value);
        }
        let before = matrix(&block, width);
        orthonormalize(&mut block, width).unwrap();
        let basis = matrix(&block, width);
        let skew = (basis.tr_mul(&basis) - DMatrix::identity(width, width)).amax();
        let lost = (&basis * basis.tr_mul(&before) - &before).norm() / before.norm();
        let (rounding, dropped) = (100.0 * T::ROUNDING, 16.0 * rows as f64 * f64::EPSILON);
        assert!(skew < rounding && lost < rounding + dropped, "{rows} x {width}: {skew} {lost}");
    }

    #[test]
    fn a_block_of_any_condition_becomes_orthonormal_and_keeps_its_span() {
        for (rows, width) in [(1, 1), (9, 9), (1_300, 7), (600, 40)] {
            for apart in [1e3, 1.0, 1e-3, 1e-5, 1e-7, 1e-12, 0.0] {
                keeps_the_span::<f32>(rows, width, apart);
                keeps_the_span::<f64>(rows, width, apart);
            }
        }
    }

    #[test]
    fn each_step_comes_closer_to_the_leading_directions() {
        // AᵀA is diagonal, with three values of 4 among ones.
        let (dim, width) = (500, 8);
        let gram = |block: &[f32], product: &mut [f32]| {
            product.copy_from_slice(block);
            product[..3 * width].iter_mut().for_each(|value| *value *= 4.0);
            Ok(())
        };
        let missed = [1, 3, 6].map(|steps| {
            let basis = subspace_iteration(dim, width, steps, &mut stream(), gram).unwrap();
            3.0 - basis[..3 * width].iter().map(|value| value * value).sum::<f32>()
        });
        assert!(missed[0] > 1.0 && missed[1] < 0.5 && missed[2] < 1e-3, "{missed:?}");
    }
}
