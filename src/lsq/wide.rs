//! The answer of least norm when there are more unknowns than equations.
//!
//! With `Aᵀ = Q R` it is `Q R⁻ᵀ b`. Keeping `Q` would take as much memory as `A`, so a very wide `A`
//! is factored in groups of columns, and each group is factored again when its `Q` is needed.

use nalgebra::DMatrix;

use super::direct::cutoff;
use super::factor::{Columns, is_clearly_regular};
use super::problem::{Problem, checked_norms, scale_rows, widen};
use super::{Method, Solution};
use crate::error::Result;
use crate::kernel::linalg::{
    Reflections, Scaled, Svd, column, norm, product, row_norms, solve_upper_transposed, to_dense,
    zeros,
};
use crate::kernel::{Element, parallel};
use crate::progress::{Observer, Stage};

const WHAT: &str = "the factorisation";

/// The columns in a group: as many as the groups' triangles have rows together.
pub(super) fn group_size(rows: usize, columns: usize) -> usize {
    let balanced = (rows as f64 * columns as f64).sqrt() as usize;
    if columns / 4 <= rows || columns <= 1_024 { columns } else { balanced.max(1_024) }
}

pub(super) fn solve<T: Element>(
    problem: &Problem<'_, T>,
    observer: &Observer,
) -> Result<Vec<Solution<T>>> {
    let (rows, unknowns) = (problem.a.nrows(), problem.a.ncols());
    let norms = checked_norms("A", problem.a, row_norms(problem.a)?)?;
    let equations = Columns::<T>::new(&norms, problem.damping);
    let turned = Scaled { matrix: problem.a.transpose(), scales: &equations.scales };
    let b = to_dense("the right-hand sides", problem.b.matrix)?;
    let groups: Vec<_> = parallel::blocks(unknowns, group_size(rows, unknowns)).collect();
    let factor = |step: usize| {
        observer.report(Stage::Factoring, step, 2 * groups.len())?;
        Reflections::factor(turned, groups[step % groups.len()].clone())
    };

    // A ridge is the same as one further unknown for each equation, with the damping as its weight.
    let damped = problem.damping > 0.0;
    let mut stack = zeros(WHAT, (groups.len() + usize::from(damped)) * rows, rows)?;
    let mut only = None;
    for group in 0..groups.len() {
        let (reflections, upper) = factor(group)?;
        stack.rows_mut(group * rows, rows).copy_from(&upper);
        only = (groups.len() == 1).then_some(reflections);
    }
    if damped {
        stack
            .rows_mut(groups.len() * rows, rows)
            .set_partial_diagonal(equations.diagonal.iter().copied());
    }
    let (shares, rank) = if stack.is_square() {
        solve_triangle(&stack, &equations.scales, &b)?
    } else {
        let whole = Scaled { matrix: (&stack).into(), scales: &vec![T::ONE; rows] };
        let (reflections, upper) = Reflections::factor(whole, 0..stack.nrows())?;
        let (shares, rank) = solve_triangle(&upper, &equations.scales, &b)?;
        (reflections.apply(shares)?, rank)
    };
    let mut x = zeros("the solution", unknowns, b.ncols())?;
    for (group, columns) in groups.iter().enumerate() {
        let reflections = match only.take() {
            Some(reflections) => reflections,
            None => factor(groups.len() + group)?.0,
        };
        let part = reflections.apply(shares.rows(group * rows, rows).into_owned())?;
        x.rows_mut(columns.start, columns.len()).copy_from(&part);
    }

    let residuals = product(problem.a, &x)? - b;
    let solution = |side| {
        Solution {
            coefficients: column(&x, side).to_vec(),
            residual_norm: norm(column(&residuals, side)),
            rank: if damped && rank == rows { unknowns } else { rank },
            iterations: 0,
            method: Method::Qr,
        }
        .checked()
    };
    (0..x.ncols()).map(solution).collect()
}

/// The shortest `y` that minimises `‖D⁻¹ Rᵀ y - b‖`, and the rank.
fn solve_triangle<T: Element>(
    upper: &DMatrix<T>,
    scales: &[T],
    b: &DMatrix<T>,
) -> Result<(DMatrix<T>, usize)> {
    let cutoff = cutoff::<T>(1.0);
    if is_clearly_regular(upper, cutoff)? {
        let mut y = b.clone();
        scale_rows(&mut y, scales);
        solve_upper_transposed(upper, &mut y);
        return Ok((y, upper.nrows()));
    }
    // The equations may now conflict, so their own scales count. One common unit keeps the range.
    let scales = || scales.iter().map(|scale| scale.widen());
    let unit = scales().filter(|scale| *scale > 0.0).reduce(f64::min).unwrap_or(1.0);
    let weights: Vec<f64> =
        scales().map(|scale| if scale > 0.0 { unit / scale } else { 0.0 }).collect();
    let mut lower = widen(upper).transpose();
    scale_rows(&mut lower, &weights);
    let svd = Svd::of(&lower)?;
    let rank = svd.rank(cutoff);
    Ok((svd.solve(rank, &(widen(b) * unit))?.map(T::narrow), rank))
}
