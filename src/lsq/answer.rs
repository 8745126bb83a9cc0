//! The last steps of a solve by a factor: the move to least norm, and the check against `A`.

use nalgebra::DMatrix;

use super::problem::Problem;
use super::rank::{Factored, Uncertainty};
use super::scaling::{Columns, divide_rows, round_to, scale_rows};
use super::solution::Rank;
use crate::error::Result;
use crate::kernel::Element;
use crate::kernel::linalg::{Need, Precision, column, norm};

/// A least-squares answer in scaled units, which need not be the shortest.
pub(super) struct Fit {
    pub(super) columns: Columns,
    pub(super) factored: Factored,
    pub(super) x: DMatrix<f64>,
    pub(super) evidence: Evidence,
    pub(super) iterations: usize,
}

/// What has been seen of a [`Fit`] on `A` itself.
pub(super) enum Evidence {
    /// Nothing yet.
    None,
    /// It met its goal, with these squared residuals.
    Misfits(Vec<f64>),
    /// Nothing, and it promises nothing.
    Unpromised,
}

/// The answer to hand back, in scaled units.
pub(super) struct Answer {
    pub(super) x: DMatrix<f64>,
    /// What each row of `x` is to be multiplied by.
    pub(super) scales: Vec<f64>,
    /// The squared residual norms.
    pub(super) misfits: Vec<f64>,
    pub(super) rank: Rank,
    pub(super) iterations: usize,
}

impl Fit {
    pub(super) fn new(columns: Columns, factored: Factored, x: DMatrix<f64>) -> Self {
        Self { columns, factored, x, evidence: Evidence::None, iterations: 0 }
    }

    /// The answer of least norm, unless it fails its check.
    pub(super) fn finish<T: Element>(self, problem: &Problem<'_, T>) -> Result<Option<Answer>> {
        let Self { columns, factored, mut x, evidence, iterations } = self;
        let lengths = lengths(&columns, &x);
        if let Some(null_space) = &factored.null_space {
            null_space.minimise_norm(&columns, &mut x)?;
        }
        let has_moved = round_to::<T>(&mut x) || factored.null_space.is_some();
        let misfits_at = |x| {
            let system = problem.system(&columns, Precision::Double);
            system.residuals(x, Some(problem.b), Need::Norms).map(|residuals| residuals.misfits)
        };
        let misfits = match evidence {
            Evidence::None => stationary_misfits(problem, &columns, &x)?,
            Evidence::Unpromised => Some(misfits_at(&x)?),
            Evidence::Misfits(misfits) if !has_moved => Some(misfits),
            Evidence::Misfits(before) => {
                let noise =
                    factored.null_space.as_ref().map_or(0.0, |null_space| null_space.noise());
                let rounding = 4.0 * noise + slack(problem);
                let (after, moved) = (misfits_at(&x)?, self::lengths(&columns, &x));
                let is_kept = |side: usize| {
                    after[side].sqrt()
                        <= before[side].sqrt() + rounding * (1.0 + lengths[side] + moved[side])
                };
                (0..after.len()).all(is_kept).then_some(after)
            }
        };
        let rank = Rank::Known(factored.rank(&columns));
        Ok(misfits.map(|misfits| Answer { x, scales: columns.scales, misfits, rank, iterations }))
    }
}

/// The squared residual norms at `x`, if its gradient is no more than rounding and the dropped
/// singular values can explain.
pub(super) fn stationary_misfits<T: Element>(
    problem: &Problem<'_, T>,
    columns: &Columns,
    x: &DMatrix<f64>,
) -> Result<Option<Vec<f64>>> {
    let mut residuals =
        problem.system(columns, Precision::Double).residuals(x, Some(problem.b), Need::Gradient)?;
    scale_rows(&mut residuals.whole.gradient, &columns.units);
    let (lengths, whole) = (lengths(columns, x), (columns.filled() as f64).sqrt());
    let is_stationary = |side: usize| {
        let allowed = slack(problem) * (1.0 + whole * lengths[side]);
        norm(column(&residuals.whole.gradient, side)) <= allowed && allowed.is_finite()
    };
    Ok((0..x.ncols()).all(is_stationary).then_some(residuals.misfits))
}

/// A bound on the change in `A`, with unit columns, for which a sound answer is exact.
fn slack<T: Element>(problem: &Problem<'_, T>) -> f64 {
    let (rows, columns) = (problem.a.nrows(), problem.a.ncols());
    let share = Uncertainty::of_qr(rows.max(columns)).ceiling(problem.tolerance.max(T::ROUNDING));
    4.0 * share * (rows.min(columns) as f64).sqrt()
}

/// The norm of each column of `x`, for unit columns of `A`.
fn lengths(columns: &Columns, x: &DMatrix<f64>) -> Vec<f64> {
    let mut x = x.clone();
    divide_rows(&mut x, &columns.units);
    (0..x.ncols()).map(|side| norm(column(&x, side))).collect()
}
