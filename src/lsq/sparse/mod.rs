//! Least squares on a sparse matrix by conjugate gradients, with no dense factor.
//!
//! 1. Solve with scaled columns, which is quickest. With a ridge above rounding that is all.
//! 2. Find the rank with [probes], on the narrower side of the matrix.
//! 3. If the columns are dependent, move to the answer of least norm: along the null space if that is
//!    known, or else by solving `A y = A x` from zero with unscaled columns.
//! 4. Confirm the moved answer on the problem itself.

mod budget;
mod components;
mod operator;
mod probes;
mod rounds;

use budget::Budget;
use nalgebra::DMatrix;
use operator::{Operator, Scaling};
use probes::{NullBasis, Probes, clear_rounding, value_left};
use rounds::{Goal, Outcome, converge};

use super::answer::Answer;
use super::plan::{Allowance, Costs};
use super::problem::Problem;
use super::scaling::{Columns, divide_rows, length, reciprocals, round_to, scale_rows};
use super::solution::Rank;
use crate::accuracy::Accuracy;
use crate::bounds::algebra::allowed_excess;
use crate::error::Result;
use crate::kernel::Element;
use crate::kernel::linalg::{Design, Need, Precision, column_norms, image, norm, zeros};
use crate::limits::Limits;
use crate::progress::Observer;

/// What the caller asks of the iteration.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub(super) accuracy: Option<Accuracy>,
    pub(super) seed: u64,
    pub(super) allowance: Allowance,
    pub(super) limits: Limits,
    pub(super) observer: &'a Observer,
}

/// Leaves the function with no answer if a step has none.
macro_rules! or_give_up {
    ($step:expr) => {
        match $step? {
            Some(value) => value,
            None => return Ok(None),
        }
    };
}

/// There is no answer if the iteration does not converge within its allowance, or if it cannot tell
/// the rank and a factor could.
pub(super) fn solve<T: Element>(
    problem: &Problem<'_, T>,
    request: Request<'_>,
) -> Result<Option<Answer>> {
    let mut norms = problem.norms()?;
    let columns = problem.columns(&norms);
    for (column, norm) in norms.iter_mut().enumerate() {
        // Of a constant column, centring leaves only the rounding of its mean.
        let rounding =
            problem.offsets().map_or(0.0, |offsets| 4.0 * f64::EPSILON * offsets[column]);
        if columns.scales[column] == 0.0 || *norm <= rounding {
            *norm = 0.0;
        }
    }
    let penalty = problem.damping.powi(2);
    let whole = or_give_up!(Operator::new(
        problem.a,
        &norms,
        problem.offsets(),
        penalty,
        Scaling::Quickest
    ));
    let excess = request.accuracy.map_or(0.0, |accuracy| allowed_excess(accuracy.epsilon()));
    let mut solver = Solver {
        problem,
        request,
        goal: Goal { excess: 1.0 - (1.0 + excess).recip(), ..Goal::stable(&whole, T::ROUNDING) },
        budget: Budget::new(
            Costs::of(problem),
            request.allowance,
            whole.rows().min(whole.columns()),
            request.observer,
        ),
        b: problem.b.to_dense("the right-hand sides")?,
        x: zeros("the solution", norms.len(), problem.sides())?,
        outcomes: Vec::new(),
        steps: 0,
        dropped: 0.0,
        whole,
    };

    // Only columns that the ridge does not reach can be dependent.
    let is_free = |size: &f64| problem.damping <= problem.tolerance * size;
    let free: Vec<f64> = norms
        .iter()
        .zip(&solver.whole.sizes)
        .map(|(norm, size)| if is_free(size) { *norm } else { 0.0 })
        .collect();
    let nullity = if free.iter().all(|norm| *norm == 0.0) {
        or_give_up!(solver.minimise());
        Nullity::Known(0)
    } else {
        or_give_up!(solver.minimise_with_least_norm(&free))
    };
    let rank = match nullity {
        Nullity::Known(nullity) => Rank::Known(columns.filled() - nullity),
        Nullity::AtLeast(nullity) => Rank::AtMost(columns.filled() - nullity),
    };
    solver.answer(columns, rank).map(Some)
}

#[derive(Clone, Copy)]
enum Nullity {
    Known(usize),
    AtLeast(usize),
}

/// Whether the columns can add up to a constant, which an intercept makes one more dependence.
enum Constant {
    Unreachable,
    /// By these coefficients.
    Reached(DMatrix<f64>),
}

struct Solver<'a, T: Element> {
    problem: &'a Problem<'a, T>,
    request: Request<'a>,
    whole: Operator<'a, T>,
    goal: Goal,
    budget: Budget<'a>,
    b: DMatrix<f64>,
    /// The unknowns, for the scaled `b` and the unscaled `A`.
    x: DMatrix<f64>,
    outcomes: Vec<Outcome>,
    steps: usize,
    /// The largest singular value that has been counted as zero.
    dropped: f64,
}

impl<T: Element> Solver<'_, T> {
    /// Moves `x` to a minimum of the problem itself.
    fn minimise(&mut self) -> Result<Option<()>> {
        self.outcomes = or_give_up!(converge(
            &self.whole,
            &mut self.x,
            Some(&self.b),
            self.goal.ignoring(self.dropped),
            &mut self.budget
        ));
        self.steps += most_steps(&self.outcomes);
        Ok(Some(()))
    }

    /// Finds the minimum of least norm, where the columns whose norms in `free` are not 0 have no ridge.
    fn minimise_with_least_norm(&mut self, free: &[f64]) -> Result<Option<Nullity>> {
        let problem = self.problem;
        let sizes: Vec<f64> = free
            .iter()
            .zip(&self.whole.sizes)
            .map(|(norm, size)| if *norm > 0.0 { *size } else { 0.0 })
            .collect();
        let uncentred = or_give_up!(Operator::new(
            Design { means: None, ..problem.a },
            &sizes,
            None,
            0.0,
            Scaling::Quickest
        ));
        let (rows, columns) = (uncentred.rows(), uncentred.columns());
        let (probes, is_wide) = (self.probes(), rows < columns);

        let basis = if is_wide {
            let scales = reciprocals(&sizes);
            let weighted = uncentred.row_norms.iter().enumerate();
            let norms: Vec<f64> = weighted
                .map(|(row, norm)| if *norm > 0.0 { norm / problem.a.root(row) } else { 0.0 })
                .collect();
            let transposed = uncentred.design.transpose(Some(&scales));
            probes.null_basis(
                &or_give_up!(Operator::new(transposed, &norms, None, 0.0, Scaling::Quickest)),
                &mut self.budget,
            )?
        } else {
            or_give_up!(self.minimise());
            probes.null_basis(&uncentred, &mut self.budget)?
        };
        self.dropped = basis.as_ref().map_or(0.0, |basis| basis.dropped);
        let least = columns.saturating_sub(rows);
        let nullity = basis.as_ref().map(|basis| least + basis.dim());

        // Independent equations can all be met, so `b` itself is the best fit.
        let weighted_rows = (0..problem.a.nrows()).filter(|row| problem.a.root(*row) > 0.0).count();
        let has_intercept = problem.centring.is_some();
        if is_wide
            && nullity == Some(least)
            && problem.damping == 0.0
            && (!has_intercept || rows == weighted_rows)
        {
            or_give_up!(self.fit_from_zero(free, self.b.clone()));
            return Ok(self
                .minimise()?
                .map(|()| Nullity::Known(least + usize::from(has_intercept))));
        }

        let constant = if has_intercept && basis.is_some() {
            self.constant(&uncentred)?
        } else {
            Some(Constant::Unreachable)
        };
        let nullity = match nullity.zip(constant.as_ref()) {
            Some((nullity, constant)) => {
                Nullity::Known(nullity + usize::from(matches!(constant, Constant::Reached(_))))
            }
            None if self.request.allowance == Allowance::LastResort => Nullity::AtLeast(least),
            None => return Ok(None),
        };
        if is_wide {
            or_give_up!(self.minimise());
        }
        match (nullity, basis.zip(constant)) {
            (Nullity::Known(0), _) => return Ok(Some(nullity)),
            (_, Some((basis, constant))) if !is_wide => self.project_out(basis, constant, &sizes),
            _ => or_give_up!(self.fit_from_zero(free, self.fitted_by(free)?)),
        }
        Ok(self.minimise()?.map(|()| nullity))
    }

    fn probes(&self) -> Probes {
        let tolerance = self.problem.tolerance;
        let (least_value, most_vectors) = match self.request.allowance {
            // The normal equations cannot be trusted below this, and a factor can.
            Allowance::Until { .. } => (tolerance.max(1e-7), usize::MAX),
            Allowance::LastResort => {
                let len = self.problem.a.nrows().min(self.problem.a.ncols());
                (tolerance, (self.request.limits.max_bytes() / size_of::<f64>() / len).min(22))
            }
        };
        Probes { seed: self.request.seed, tolerance, least_value, most_vectors }
    }

    fn constant(&mut self, uncentred: &Operator<'_, T>) -> Result<Option<Constant>> {
        let (a, probes) = (self.problem.a, self.probes());
        let ones = DMatrix::from_fn(a.nrows(), 1, |row, _| a.root(row)) / a.mass().sqrt();
        let mut x = zeros("the solution", a.ncols(), 1)?;
        let stable = Goal::stable(uncentred, f64::EPSILON);
        let goal = Goal {
            gradient: probes.goal().gradient.max(stable.gradient),
            negligible: stable.negligible,
            ..probes.goal()
        };
        let outcome =
            or_give_up!(converge(uncentred, &mut x, Some(&ones), goal, &mut self.budget))[0];
        if !probes.is_met(&outcome, 1.0) {
            return Ok(Some(Constant::Unreachable));
        }
        self.dropped = self.dropped.max(value_left(&outcome) / outcome.length);
        scale_rows(&mut x, &uncentred.sizes);
        clear_rounding(x.as_mut_slice(), outcome.length, probes.tolerance);
        divide_rows(&mut x, &uncentred.sizes);
        Ok(Some(Constant::Reached(x)))
    }

    /// Removes from `x` its part in the null space of the centred columns.
    fn project_out(&mut self, basis: NullBasis, constant: Constant, sizes: &[f64]) {
        let basis = basis.unscaled(sizes, self.problem.tolerance);
        basis.project_out(&mut self.x);
        if let Constant::Reached(mut vector) = constant {
            basis.project_out(&mut vector);
            vector /= norm(vector.as_slice());
            self.x -= &vector * vector.tr_mul(&self.x);
        }
    }

    /// What the `free` columns add to the fit.
    fn fitted_by(&self, free: &[f64]) -> Result<DMatrix<f64>> {
        let a = self.problem.a;
        let mut fitted = zeros("the fitted values", a.nrows(), self.x.ncols())?;
        for (mut fitted, x) in fitted.column_iter_mut().zip(self.x.column_iter()) {
            let x: Vec<f64> =
                x.iter().zip(free).map(|(x, norm)| if *norm > 0.0 { *x } else { 0.0 }).collect();
            fitted.copy_from_slice(&image(a, &x)?);
        }
        Ok(fitted)
    }

    /// Gives the `free` columns the shortest coefficients with which they add up to `fitted`. That
    /// system is consistent, so its equations may be scaled to equal norms.
    fn fit_from_zero(&mut self, free: &[f64], mut fitted: DMatrix<f64>) -> Result<Option<()>> {
        let a = self.problem.a;
        let mask: Vec<f64> = free.iter().map(|norm| f64::from(*norm > 0.0)).collect();
        let means = a.column_means().unwrap_or_default().iter().zip(&mask);
        let means: Vec<f64> = means.map(|(mean, mask)| mean * mask).collect();
        let centring = norm(&means);
        let norms =
            column_norms(Design { matrix: a.matrix.transpose(), roots: Some(&mask), means: None })?;
        let size = |(row, norm): (usize, f64)| {
            if a.root(row) > 0.0 { length(norm, centring) } else { 0.0 }
        };
        let roots = reciprocals(&norms.into_iter().enumerate().map(size).collect::<Vec<_>>());
        divide_rows(&mut fitted, &(0..a.nrows()).map(|row| a.root(row)).collect::<Vec<_>>());
        scale_rows(&mut fitted, &roots);

        let design = Design { roots: Some(&roots), ..a };
        let norms: Vec<f64> =
            column_norms(design)?.iter().zip(&mask).map(|(norm, mask)| norm * mask).collect();
        let root = design.mass().sqrt();
        let offsets: Option<Vec<f64>> =
            a.means.map(|_| means.iter().map(|mean| root * mean.abs()).collect());
        let operator =
            or_give_up!(Operator::new(design, &norms, offsets.as_deref(), 0.0, Scaling::None));
        let mut shortest = zeros("the solution", a.ncols(), self.x.ncols())?;
        let goal =
            Goal::stable(&operator, (T::ROUNDING / 16.0).max(f64::EPSILON)).ignoring(self.dropped);
        self.steps += most_steps(&or_give_up!(converge(
            &operator,
            &mut shortest,
            Some(&fitted),
            goal,
            &mut self.budget
        )));
        scale_rows(&mut self.x, &mask.iter().map(|mask| 1.0 - mask).collect::<Vec<_>>());
        self.x += shortest;
        Ok(Some(()))
    }

    fn answer(mut self, columns: Columns, rank: Rank) -> Result<Answer> {
        divide_rows(&mut self.x, &columns.scales);
        let mut misfits = self.outcomes.iter().map(|outcome| outcome.norms.misfit).collect();
        if round_to::<T>(&mut self.x) {
            let system = self.problem.system(&columns, Precision::Double);
            misfits = system.residuals(&self.x, Some(self.problem.b), Need::Norms)?.misfits;
        }
        Ok(Answer { x: self.x, scales: columns.scales, misfits, rank, iterations: self.steps })
    }
}

fn most_steps(outcomes: &[Outcome]) -> usize {
    outcomes.iter().map(|outcome| outcome.steps).max().unwrap_or(0)
}
