//! A least-squares problem, and the scaling under which it is solved.
//!
//! Every solver works on `A D` and `b s`, where the diagonal `D` and the number `s` bring the norm of
//! each column near 1. They are powers of two, so they add no rounding, and are applied on the fly.

use nalgebra::DMatrix;

use super::factor::Factor;
use super::{Method, Solution};
use crate::data::{Shape, check_finite, overflow};
use crate::error::{Error, Position, Result};
use crate::kernel::linalg::{Need, Pass, Scaled, column, residual_pass, row_norms, scale_for};
use crate::kernel::{Element, MatrixRef};
use crate::real::Real;

/// Minimise `‖A x - b‖² + ‖damping x‖²` for each column `b`.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a, T: Element> {
    pub(super) a: MatrixRef<'a, T>,
    pub(super) b: Scaled<'a, T>,
    /// The root of the ridge penalty.
    pub(super) damping: f64,
    /// How many terms were summed into each entry of `a`, which says how much rounding it holds.
    pub(super) terms: f64,
}

/// An answer in scaled units.
pub(super) struct Fit<T: Element> {
    pub(super) factor: Factor<T>,
    pub(super) x: DMatrix<T>,
    /// The squared residual norms, if they are known already.
    pub(super) squares: Option<Vec<f64>>,
    pub(super) iterations: usize,
}

impl<T: Element> Problem<'_, T> {
    /// A pass over `A D` for scaled unknowns `x`, with no ridge term. Without `b`, that is zero.
    pub(super) fn pass(
        &self,
        scales: &[T],
        x: &DMatrix<T>,
        b: Option<Scaled<'_, T>>,
        need: Need,
    ) -> Result<Pass<T>> {
        let mut unscaled = x.clone();
        scale_rows(&mut unscaled, scales);
        let mut pass = residual_pass(self.a, &unscaled, b, need)?;
        scale_rows(&mut pass.gradient, scales);
        Ok(pass)
    }

    /// Moves `fit` to the answer of least norm, and back to the caller's units.
    pub(super) fn finish(&self, fit: Fit<T>, method: Method) -> Result<Vec<Solution<T>>> {
        let Fit { factor, mut x, mut squares, iterations } = fit;
        if let Some(null_space) = factor.null_space() {
            null_space.minimise_norm(factor.scales(), &mut x)?;
            squares = None;
        }
        let squares = match squares {
            Some(squares) => squares,
            None => self.pass(factor.scales(), &x, Some(self.b), Need::Norms)?.squares,
        };
        let solution = |(side, (square, unit)): (usize, (&f64, &T))| {
            let unscale =
                |(x, scale): (&T, &T)| T::narrow(x.widen() * scale.widen() / unit.widen());
            Solution {
                coefficients: column(&x, side).iter().zip(factor.scales()).map(unscale).collect(),
                residual_norm: square.sqrt() / unit.widen(),
                rank: factor.rank(),
                iterations,
                method,
            }
            .checked()
        };
        squares.iter().zip(self.b.scales).enumerate().map(solution).collect()
    }
}

/// The root of a checked ridge penalty.
pub(super) fn damping_of<T: Real>(penalty: f64) -> Result<f64> {
    if (0.0..=T::LARGEST).contains(&penalty) {
        return Ok(penalty.sqrt());
    }
    Err(Error::invalid(
        "the ridge penalty",
        penalty,
        format!("at least 0, and finite as an {}", T::NAME),
    ))
}

/// The norm of each column, or the error that names an entry that is not finite.
pub(super) fn column_norms<T: Element>(
    operand: &'static str,
    matrix: MatrixRef<'_, T>,
) -> Result<Vec<f64>> {
    checked_norms(operand, matrix, row_norms(matrix.transpose())?)
}

/// Accepts the `norms` of the rows or columns of `matrix` if they are finite.
pub(super) fn checked_norms<T: Element>(
    operand: &'static str,
    matrix: MatrixRef<'_, T>,
    norms: Vec<f64>,
) -> Result<Vec<f64>> {
    if norms.iter().all(|norm| norm.is_finite()) {
        return Ok(norms);
    }
    check_finite(operand, matrix, Shape::Matrix)?;
    Err(overflow::<f64>("a norm of the input", Position::Whole))
}

/// The factor `s` of each right-hand side.
pub(super) fn target_scales<T: Element>(b: MatrixRef<'_, T>) -> Result<Vec<T>> {
    let scale = |norm: f64| if norm == 0.0 { T::ONE } else { scale_for(norm) };
    Ok(column_norms("b", b)?.into_iter().map(scale).collect())
}

pub(super) fn scale_rows<T: Real>(matrix: &mut DMatrix<T>, scales: &[T]) {
    for column in matrix.as_mut_slice().chunks_mut(scales.len().max(1)) {
        column.iter_mut().zip(scales).for_each(|(value, scale)| *value *= *scale);
    }
}

/// `matrix` in `f64`.
pub(super) fn widen<T: Real>(matrix: &DMatrix<T>) -> DMatrix<f64> {
    matrix.map(|value| value.widen())
}
