//! Choosing the method and the size of the sketch.
//!
//! The choice rests on sizes alone, never on the processor or the thread count, so a seed gives
//! the same method everywhere. Costs are in nanoseconds on two recent x86 cores; only their ratios
//! matter.

use super::problem::Problem;
use super::solution::Method;
use super::stopping::Goal;
use crate::accuracy::Accuracy;
use crate::bounds::algebra::{allowed_excess, solve_rows};
use crate::kernel::Element;
use crate::kernel::linalg::stored;
use crate::limits::{Limits, bytes_of};

/// The non-zeros in a column of the first sketch. With fewer, rows of high leverage collide and
/// slow the iteration; more cost time and gain little.
const NONZEROS: usize = 4;

/// One way to solve a problem.
#[derive(Clone, Copy, Debug)]
pub(super) enum Route {
    /// Conjugate gradients on a sparse matrix, whose steps cannot be told from its sizes.
    Iterative(Allowance),
    /// It declines ill-conditioned problems.
    Cholesky,
    /// It fails if the sketch is unlucky.
    Sketch {
        rows: usize,
        nonzeros: usize,
        goal: Goal,
    },
    Qr,
}

/// How long the iteration is tried.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Allowance {
    /// Until it has cost as much as the next route would, so that at most half the time is lost.
    Until { cost: f64 },
    /// For as long as it makes progress, since there is no other route.
    LastResort,
}

impl Route {
    pub(super) fn method(self) -> Method {
        match self {
            Self::Iterative(_) => Method::ConjugateGradients,
            Self::Cholesky => Method::Cholesky,
            Self::Sketch { goal: Goal::Rounding, .. } => Method::SketchAndPrecondition,
            Self::Sketch { goal: Goal::Share(_), .. } => Method::SketchAndSolve,
            Self::Qr => Method::Qr,
        }
    }
}

/// The routes in the order in which to try them.
pub(super) fn routes<T: Element>(
    problem: &Problem<'_, T>,
    accuracy: Option<Accuracy>,
    can_factor: bool,
    limits: Limits,
) -> Vec<Route> {
    if !can_factor {
        return vec![Route::Iterative(Allowance::LastResort)];
    }
    let costs = Costs::of(problem);
    let mut factored =
        if costs.rows < costs.columns { Vec::new() } else { beating_qr(problem, accuracy, limits) };
    factored.push((costs.qr(), Route::Qr));

    // A well-conditioned matrix takes about this many steps, and as many again for its rank.
    let steps = if problem.damping > 0.0 { 24.0 } else { 48.0 };
    let mut worthwhile =
        if problem.a.is_sparse() { steps * costs.step(problem.sides()) } else { f64::INFINITY };
    let mut routes = Vec::new();
    for (cost, route) in factored {
        if cost >= worthwhile {
            routes.push(Route::Iterative(Allowance::Until { cost }));
            worthwhile = 4.0 * cost;
        }
        routes.push(route);
    }
    routes
}

/// The routes by a dense factor that should be quicker than QR, with their costs in ascending order.
fn beating_qr<T: Element>(
    problem: &Problem<'_, T>,
    accuracy: Option<Accuracy>,
    limits: Limits,
) -> Vec<(f64, Route)> {
    let costs = Costs::of(problem);
    let (rows, unknowns, sides) = (problem.a.nrows(), problem.a.ncols(), problem.sides());
    let fits = |size: usize| {
        size <= (rows / 2).min(1 << 28)
            && bytes_of::<T>(size, unknowns + sides) <= limits.max_bytes() as u128
    };
    // Long sums in the sketch would hold so much rounding that many directions had to be measured.
    let least = (2 * unknowns + 32).max(rows / 1_024);
    let sizes = (0..14).map(|step| (least as f64 * 2_f64.powf(f64::from(step) / 2.0)) as usize);
    let precise = sizes.filter(|&size| fits(size)).map(|size| {
        let rate = (unknowns as f64 / size as f64).sqrt();
        (costs.sketched(size, 2.0 + T::ROUNDING.ln() / rate.ln()), size, Goal::Rounding)
    });
    let rough = accuracy.and_then(|accuracy| {
        let excess = allowed_excess(accuracy.epsilon());
        let planned = solve_rows(unknowns, excess, accuracy.delta() / sides as f64)?.max(least);
        Some((costs.sketched(planned, 2.0), planned, goal_for(excess, unknowns, planned)))
            .filter(|_| fits(planned))
    });
    let best = precise.chain(rough).min_by(|a, b| a.0.total_cmp(&b.0));

    let mut routes = vec![(costs.cholesky(), Route::Cholesky)];
    if let Some((cost, rows, goal)) = best {
        routes.push((cost, Route::Sketch { rows, nonzeros: NONZEROS, goal }));
        let rows = if fits(2 * rows) { 2 * rows } else { rows };
        routes.push((2.0 * cost, Route::Sketch { rows, nonzeros: 4 * NONZEROS, goal }));
    }
    routes.retain(|(cost, _)| *cost < costs.qr());
    routes.sort_by(|a, b| a.0.total_cmp(&b.0));
    routes
}

/// The goal that confirms `excess`. The error is at most its estimate times the most that the sketch
/// stretches a vector, and the least squared residual is the present one less the squared error.
fn goal_for(excess: f64, unknowns: usize, rows: usize) -> Goal {
    let stretch = 1.25 + (unknowns as f64 / rows as f64).sqrt();
    Goal::Share(excess / (1.0 + excess) / stretch.powi(2))
}

/// What each step costs on one problem.
#[derive(Clone, Copy)]
pub(super) struct Costs {
    rows: f64,
    columns: f64,
    sides: f64,
    /// The stored entries, if the matrix is sparse.
    nonzeros: Option<f64>,
    /// The size of a value, relative to `f64`.
    width: f64,
}

impl Costs {
    pub(super) fn of<T: Element>(problem: &Problem<'_, T>) -> Self {
        Self {
            rows: problem.a.nrows() as f64,
            columns: problem.a.ncols() as f64,
            sides: problem.sides() as f64,
            nonzeros: problem.a.is_sparse().then(|| stored(problem.a.matrix)),
            width: size_of::<T>() as f64 / 8.0,
        }
    }

    /// One pass over the matrix, with its two triangular solves.
    fn pass(self) -> f64 {
        let each = |entries: f64| entries * self.width * (0.2 + 0.1 * self.sides);
        let sweep = self.nonzeros.map_or(each(self.rows * self.columns), |nonzeros| {
            (nonzeros + 4.0 * self.rows) * self.sides
        });
        sweep + 0.5 * self.rows * self.sides + 2.0 * each(self.columns.powi(2)) + 2_000.0
    }

    pub(super) fn cholesky(self) -> f64 {
        let gram = match self.nonzeros {
            None => self.rows * self.columns * (self.columns + 32.0) * self.width / 70.0,
            Some(nonzeros) => nonzeros * (nonzeros / self.rows + 4.0) + 16.0 * self.rows,
        };
        gram + self.columns.powi(3) * self.width / 100.0 + 4.0 * self.pass()
    }

    /// Householder QR, which is in `f64`. A very wide matrix is factored twice.
    pub(super) fn qr(self) -> f64 {
        let (long, short) = (self.rows.max(self.columns), self.rows.min(self.columns));
        let times = if self.columns > 4.0 * self.rows { 2.0 } else { 1.0 };
        let check = Self { columns: short, rows: long, ..self }.pass();
        times * long * short * (short + 2.0 * self.sides + 120.0) / 28.0 + check
    }

    /// The least that a rank-deficient matrix costs by a dense factor, which then needs its SVD.
    pub(super) fn rank_deficient(self) -> f64 {
        let short = self.rows.min(self.columns);
        let sketched = if self.rows > 8.0 * short {
            self.sketched(4 * short as usize, 50.0)
        } else {
            f64::INFINITY
        };
        self.qr().min(sketched) + short.powi(3) / 2.0
    }

    /// One step of conjugate gradients on a sparse matrix, for `sides` right-hand sides.
    pub(super) fn step(self, sides: usize) -> f64 {
        let passes = if sides <= 2 { sides as f64 } else { 2.5 * sides.div_ceil(8) as f64 };
        passes * (self.nonzeros.unwrap_or(0.0) + 3.0 * (self.rows + self.columns) + 2_000.0)
    }

    /// Sketching to `rows` rows, solving that problem, and `passes` over the matrix.
    fn sketched(self, rows: usize, passes: f64) -> f64 {
        let sketch =
            self.nonzeros.map_or(self.rows * self.columns * self.width, |nonzeros| 4.0 * nonzeros);
        let small = Self { rows: rows as f64, nonzeros: None, ..self };
        let filling = small.rows * self.columns * self.width;
        sketch + filling + 8.0 * self.rows + small.cholesky().min(small.qr()) + passes * self.pass()
    }
}
