//! Direct solves of a tall problem, which is the caller's own or its sketch.

use super::factor::{Columns, Factor, least_singular_value};
use super::iterate::{Goal, iterate};
use super::plan::Costs;
use super::problem::{Fit, Problem, column_norms};
use crate::error::Result;
use crate::kernel::Element;
use crate::kernel::linalg::{self, Need, Scaled, absorb_diagonal, product, triangularize, zeros};
use crate::kernel::vector::root_of;
use crate::progress::{Observer, Stage};

/// Solves by whichever of the two methods is quicker, and by QR if Cholesky declines.
pub(super) fn solve<T: Element>(problem: &Problem<'_, T>, observer: &Observer) -> Result<Fit<T>> {
    let costs = Costs::of(problem);
    if costs.cholesky() < costs.qr()
        && let Some(fit) = cholesky(problem, observer)?
    {
        return Ok(fit);
    }
    qr(problem, observer)
}

/// The share of the largest singular value below which one counts as rounding, for a matrix whose
/// entries are sums of `terms` values.
pub(super) fn cutoff<T: Element>(terms: f64) -> f64 {
    (T::ROUNDING * terms.sqrt().max(30.0)).min(0.01)
}

/// Householder QR, which always succeeds.
pub(super) fn qr<T: Element>(problem: &Problem<'_, T>, observer: &Observer) -> Result<Fit<T>> {
    let (rows, unknowns) = (problem.a.nrows(), problem.a.ncols());
    let columns = Columns::new(&column_norms("A", problem.a)?, problem.damping);
    let a = Scaled { matrix: problem.a, scales: &columns.scales };
    let mut triangle =
        triangularize(a, problem.b, |done| observer.report(Stage::Factoring, done, rows))?;
    absorb_diagonal(&mut triangle, &columns.diagonal)?;
    let targets = triangle.columns_range(unknowns..).into_owned();
    let upper = triangle.resize_horizontally(unknowns, T::ZERO);
    // The triangle itself is a sum over blocks of rows.
    let cutoff = cutoff::<T>(problem.terms + rows as f64 / 256.0);
    let (factor, x) = Factor::revealing_rank(columns, upper, targets, cutoff)?;
    Ok(Fit { factor, x, squares: None, iterations: 0 })
}

/// The normal equations and refinement, at half the work of QR. It declines a matrix whose squared
/// condition number is too near the reciprocal of rounding for `AᵀA` to tell its rank.
pub(super) fn cholesky<T: Element>(
    problem: &Problem<'_, T>,
    observer: &Observer,
) -> Result<Option<Fit<T>>> {
    let (rows, unknowns) = (problem.a.nrows(), problem.a.ncols());
    observer.report(Stage::Factoring, 0, rows)?;
    let mut gram = product(problem.a.transpose(), problem.a)?;
    let norms = match gram.diagonal().iter().map(|square| root_of(*square)).collect() {
        Some(norms) => norms,
        None => column_norms("A", problem.a)?,
    };
    if norms.iter().any(|norm| *norm != 0.0 && root_of(T::narrow(2.0 * norm * norm)).is_none()) {
        return Ok(None);
    }
    let columns = Columns::<T>::new(&norms, problem.damping);
    for (index, mut column) in gram.column_iter_mut().enumerate() {
        for (value, scale) in column.iter_mut().zip(&columns.scales) {
            *value = *value * *scale * columns.scales[index];
        }
        column[index] += columns.diagonal[index] * columns.diagonal[index];
    }
    let Some(upper) = linalg::cholesky(gram)? else { return Ok(None) };
    let rounding = T::ROUNDING * (1_000.0 * (unknowns as f64).sqrt() + rows as f64 / 64.0);
    if !(rounding.sqrt()..).contains(&least_singular_value(&upper)?) {
        return Ok(None);
    }
    let factor = Factor::triangular(columns, upper);
    let origin = zeros("the solution", unknowns, problem.b.scales.len())?;
    let gradient =
        problem.pass(factor.scales(), &origin, Some(problem.b), Need::Gradient)?.gradient;
    let start = factor.lift(factor.whiten(&gradient)?)?;
    iterate(problem, factor, start, Goal::Rounding, observer)
}
