//! From the options to an answer: check, then try each route until one succeeds.

use super::iterate::{Goal, iterate};
use super::plan::{Route, routes};
use super::problem::{Fit, Problem, column_norms, damping_of, target_scales};
use super::{LeastSquares, Method, Solution, direct, wide};
use crate::data::{Shape, check_finite};
use crate::error::{Error, Result, check_positive, check_size};
use crate::kernel::linalg::Scaled;
use crate::kernel::{Element, MatrixRef, precompiled};
use crate::limits::Limits;
use crate::progress::{Observer, Stage};
use crate::random::{Purpose, Stream};
use crate::real::Real;
use crate::sketch::{LinearSketch, SparseSign, sketch_columns};

pub(super) const SKETCH: Purpose = Purpose::new("least squares sketch");

precompiled! {
    pub(super) fn solve<T>(options: &LeastSquares<T>, a: MatrixRef<'_, T>, b: MatrixRef<'_, T>, limits: Limits) -> Result<Vec<Solution<T>>> = solve_body;
}

fn solve_body<T: Element>(
    options: &LeastSquares<T>,
    a: MatrixRef<'_, T>,
    b: MatrixRef<'_, T>,
    limits: Limits,
) -> Result<Vec<Solution<T>>> {
    check(options, a, b, limits)?;
    let damping = damping_of::<T>(options.ridge)?;
    if b.ncols() == 0 {
        return check_finite("A", a, Shape::Matrix).map(|()| Vec::new());
    }
    let (scales, observer) = (target_scales(b)?, &options.observer);
    let problem = Problem { a, b: Scaled { matrix: b, scales: &scales }, damping, terms: 1.0 };
    if a.nrows() < a.ncols() {
        return wide::solve(&problem, observer);
    }
    if a.nrows() > a.ncols() {
        if let Some(sketch) = &options.sketch {
            // A sketch may skip entries.
            check_finite("A", a, Shape::Matrix)?;
            let fit = solve_sketched(&problem, sketch.as_ref(), observer)?;
            return problem
                .finish(Fit { squares: None, iterations: 0, ..fit }, Method::SketchAndSolve);
        }
        if let Some(sketch) = &options.preconditioner
            && let Some(fit) =
                sketch_and_iterate(&problem, sketch.as_ref(), Goal::Rounding, observer)?
        {
            return problem.finish(fit, Method::SketchAndPrecondition);
        }
    }
    for (attempt, route) in (0..).zip(routes(&problem, options.accuracy, limits)) {
        let (fit, method) = match route {
            Route::Cholesky => (direct::cholesky(&problem, observer)?, Method::Cholesky),
            Route::Sketch { rows, nonzeros, goal } => {
                let seed = sketch_seed(options.seed, attempt);
                let sketch = SparseSign::with_nonzeros(a.nrows(), rows, nonzeros, seed)?;
                let method = match goal {
                    Goal::Rounding => Method::SketchAndPrecondition,
                    Goal::Share(_) => Method::SketchAndSolve,
                };
                (sketch_and_iterate(&problem, &sketch, goal, observer)?, method)
            }
        };
        if let Some(fit) = fit {
            return problem.finish(fit, method);
        }
    }
    problem.finish(direct::qr(&problem, observer)?, Method::Qr)
}

/// A seed that is unrelated to any sketch that the caller made from the same one.
pub(super) fn sketch_seed(seed: u64, attempt: u64) -> u64 {
    Stream::new(seed, SKETCH, attempt).word()
}

fn check<T: Real>(
    options: &LeastSquares<T>,
    a: MatrixRef<'_, T>,
    b: MatrixRef<'_, T>,
    limits: Limits,
) -> Result<()> {
    const ADVICE: &str = "pass larger Limits";
    let mut chosen = [
        options.accuracy.is_some().then_some("an accuracy"),
        options.sketch.is_some().then_some("a sketch"),
        options.preconditioner.is_some().then_some("a preconditioner"),
    ]
    .into_iter()
    .flatten();
    if let (Some(first), Some(second)) = (chosen.next(), chosen.next()) {
        return Err(Error::ConflictingOptions { first, second });
    }
    let (rows, unknowns) = (a.nrows(), a.ncols());
    check_positive("the number of rows of A", rows)?;
    check_positive("the number of columns of A", unknowns)?;
    check_size("the number of rows of b (one for each row of A)", rows, b.nrows())?;
    if let Some(sketch) = options.sketch.as_ref().or(options.preconditioner.as_ref()) {
        check_size("the sketch's input_dim (the number of rows of A)", rows, sketch.input_dim())?;
        if rows > unknowns {
            if sketch.output_dim() < unknowns {
                let requirement = format!("at least the number of columns of A, {unknowns}");
                return Err(Error::invalid(
                    "the sketch's output_dim",
                    sketch.output_dim(),
                    requirement,
                ));
            }
            let width = unknowns.saturating_add(b.ncols());
            limits.check_matrix::<T>("a sketch", sketch.output_dim(), width, ADVICE)?;
        }
    }
    let height =
        if rows < unknowns { wide::group_size(rows, unknowns).saturating_mul(2) } else { unknowns };
    limits.check_matrix::<T>("a factorisation", height, rows.min(unknowns), ADVICE)?;
    limits.check_matrix::<T>("a solution", unknowns, b.ncols(), ADVICE)
}

/// Minimises `‖S (A x - b)‖`.
fn solve_sketched<T: Element>(
    problem: &Problem<'_, T>,
    sketch: &dyn LinearSketch<T>,
    observer: &Observer,
) -> Result<Fit<T>> {
    observer.report(Stage::Sketching, 0, 1)?;
    let (a, b) = (sketch_columns(sketch, problem.a)?, sketch_columns(sketch, problem.b.matrix)?);
    let sketched = Problem {
        a: (&a).into(),
        b: Scaled { matrix: (&b).into(), ..problem.b },
        terms: 8.0 * problem.a.nrows() as f64 / a.nrows() as f64,
        ..*problem
    };
    direct::solve(&sketched, observer)
}

/// Starts from the sketched answer and iterates on `A`. There is no fit if the sketch proves poor.
fn sketch_and_iterate<T: Element>(
    problem: &Problem<'_, T>,
    sketch: &dyn LinearSketch<T>,
    goal: Goal,
    observer: &Observer,
) -> Result<Option<Fit<T>>> {
    let Fit { factor, x, .. } = match solve_sketched(problem, sketch, observer) {
        // The sketch cannot name the operand, and QR may still cope with values this large.
        Err(Error::NonFinite { .. } | Error::Overflow { .. }) => {
            return check_finite("A", problem.a, Shape::Matrix).map(|()| None);
        }
        outcome => outcome?,
    };
    // The iteration never leaves the sketch's row space, so it would not notice a lost direction.
    if factor.empty_columns().next().is_some() {
        let norms = column_norms("A", problem.a)?;
        if factor.empty_columns().any(|column| norms[column] != 0.0) {
            return Ok(None);
        }
    }
    if let Some(null_space) = factor.null_space()
        && !null_space.holds_for(problem, factor.scales())?
    {
        return Ok(None);
    }
    iterate(problem, factor, x, goal, observer)
}
