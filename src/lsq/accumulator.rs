//! Sketch and solve for rows that come in blocks.

use std::fmt;
use std::marker::PhantomData;

use nalgebra::{DMatrix, DVector};

use super::answer::Fit;
use super::coverage::Coverage;
use super::direct::{self, Original};
use super::model::{Model, Objective, default_tolerance};
use super::scaling::checked_norms;
use super::sketched::{SKETCH, sketch_seed};
use super::{Method, Solution, as_column};
use crate::accuracy::Accuracy;
use crate::bounds::algebra::unchecked_solve_shape;
use crate::data::overflow;
use crate::error::{Error, Position, Result, check_at_most, check_positive, check_size};
use crate::kernel::linalg::{Design, as_double, norm, widen, zeros};
use crate::kernel::vector::add_scaled;
use crate::kernel::{Element, MatrixRef, parallel, precompiled};
use crate::limits::Limits;
use crate::progress::Observer;
use crate::real::Real;
use crate::sketch::{Sketch, SparseSign};
use crate::store::{Kind, Persist, Reader, Stored, Writer};

/// Least squares over rows that are seen once, a block at a time, in any order and in any process.
///
/// Give each worker an accumulator with the same parameters, [`add`](Self::add) each block with the
/// number of its first row, [`merge`](Self::merge) the accumulators, and [`solve`](Self::solve).
/// [`Persist`] carries an accumulator from one process to another.
/// However the rows were shared out, the answer is the same up to rounding. If the rows fit in
/// memory, [`LeastSquares`](super::LeastSquares) is quicker, and checks its answer.
///
/// **Promise (empirical):** the residual is at most `1 + epsilon` times the least one, except with
/// probability delta.
///
/// **Cost:** a dozen or so additions for each non-zero, more at a small epsilon. The state is a
/// sketch of about `columns / epsilon` rows in `f64`, whatever the number of rows added, and one pair of
/// numbers for each gap between them.
///
/// ```
/// use randsketch::{Accuracy, lsq::Accumulator, nalgebra::DMatrix};
///
/// let a = DMatrix::from_fn(2_000, 2, |row, column| (row as f64).powi(column as i32));
/// let b: Vec<f64> = (0..2_000).map(|row| 3.0 + 0.5 * row as f64).collect();
/// let mut first = Accumulator::new(2, Accuracy::new(0.1, 0.01)?, 42)?;
/// let mut second = first.clone();
/// first.add(0, a.rows(0, 1_500), &b[..1_500])?;
/// second.add(1_500, a.rows(1_500, 500), &b[1_500..])?;
/// first.merge(&second)?;
/// assert!((first.solve()?.coefficients()[1] - 0.5).abs() < 1e-10);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone)]
pub struct Accumulator<T: Real> {
    seed: u64,
    sketch: SparseSign<f64>,
    /// `S [A, b]`. Sums in `f32` would hold enough rounding to hide a column.
    sums: DMatrix<f64>,
    /// The rows that were summed in `f32` all the same, in a file of format version 1.
    narrow_rows: usize,
    covered: Coverage,
    /// No sum is larger. While this is far from overflow, updates can be made in place.
    reach: f64,
    element: PhantomData<T>,
}

impl<T: Real> Accumulator<T> {
    /// An empty accumulator for a matrix of `columns` columns.
    ///
    /// # Errors
    /// If `columns` is 0, or the sketch is larger than the default [`Limits`] allow.
    pub fn new(columns: usize, accuracy: Accuracy, seed: u64) -> Result<Self> {
        Self::new_with_limits(columns, accuracy, seed, Limits::default())
    }

    /// As [`new`](Self::new), within other limits.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn new_with_limits(
        columns: usize,
        accuracy: Accuracy,
        seed: u64,
        limits: Limits,
    ) -> Result<Self> {
        check_positive("columns", columns)?;
        let (rows, nonzeros) = unchecked_solve_shape(columns, accuracy).ok_or_else(|| {
            let requirement = format!("large enough to sketch {columns} columns in 2^28 rows");
            Error::invalid("epsilon", accuracy.epsilon(), requirement)
        })?;
        limits.check_matrix::<f64>(
            "a sketch",
            rows,
            columns + 1,
            "ask for less accuracy, or pass larger Limits",
        )?;
        Self::from_parts(
            seed,
            nonzeros,
            zeros("the sketch", rows, columns + 1)?,
            Coverage::default(),
        )
    }

    fn from_parts(
        seed: u64,
        nonzeros: usize,
        sums: DMatrix<f64>,
        covered: Coverage,
    ) -> Result<Self> {
        let sketch =
            SparseSign::with_nonzeros(usize::MAX, sums.nrows(), nonzeros, sketch_seed(seed, 0))?;
        Ok(Self {
            seed,
            sketch,
            reach: if covered.rows() == 0 { 0.0 } else { largest(&sums) },
            sums,
            covered,
            narrow_rows: 0,
            element: PhantomData,
        })
    }

    /// The number of columns of `A`.
    pub fn columns(&self) -> usize {
        self.sums.ncols() - 1
    }

    /// The number of rows added so far.
    pub fn rows(&self) -> usize {
        self.covered.rows()
    }

    /// Adds the rows `offset..offset + a.nrows()` of the problem. Rows need not be numbered without
    /// gaps, so a shard that does not know the others' sizes can start at its own number times 2^40.
    ///
    /// # Errors
    /// If a size is wrong, if an entry is not finite, if a sum overflows, if memory runs out, or if one
    /// of these rows was added before. The accumulator is then unchanged.
    pub fn add<'a>(
        &mut self,
        offset: usize,
        a: impl Into<MatrixRef<'a, T>>,
        b: &[T],
    ) -> Result<()> {
        let a = a.into();
        check_size("the number of columns of A", self.columns(), a.ncols())?;
        check_at_most(
            "offset",
            offset,
            "usize::MAX less the rows of the block",
            usize::MAX - a.nrows(),
        )?;
        let b = as_column(a, b)?;
        let block = offset..offset + a.nrows();
        if block.is_empty() {
            return Ok(());
        }
        self.covered.check_absent(block.clone())?;
        add(self, offset, a, b)?;
        self.covered.insert(block);
        Ok(())
    }

    /// Adds all the rows of `other`.
    ///
    /// # Errors
    /// If the two were made with different parameters, if they share a row, or if a sum overflows.
    /// The accumulator is then unchanged.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        let parameters = |of: &Self| {
            [
                ("columns", of.columns() as u64),
                ("accuracy (rows of the sketch)", of.sums.nrows() as u64),
                ("accuracy (non-zeros of the sketch)", of.sketch.nonzeros() as u64),
                ("seed", of.seed),
            ]
        };
        for ((what, left), (_, right)) in parameters(self).into_iter().zip(parameters(other)) {
            if left != right {
                return Err(Error::Incompatible {
                    what,
                    left: left.to_string(),
                    right: right.to_string(),
                });
            }
        }
        other.covered.runs().try_for_each(|rows| self.covered.check_absent(rows))?;
        self.update(other.reach, Failure::ChangesNothing, |_, sums| {
            add_scaled(sums, 1.0, other.sums.as_slice());
            Ok(())
        })?;
        self.narrow_rows += other.narrow_rows;
        other.covered.runs().for_each(|rows| self.covered.insert(rows));
        Ok(())
    }

    /// Applies a `change` that moves no sum by more than `growth`, and none if it fails.
    fn update(
        &mut self,
        growth: f64,
        failure: Failure,
        change: impl FnOnce(&SparseSign<f64>, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        if failure == Failure::ChangesNothing && self.reach + growth < T::LARGEST / 2.0 {
            change(&self.sketch, self.sums.as_mut_slice())?;
            self.reach += growth;
            return Ok(());
        }
        let mut trial = zeros("the sketch", self.sums.nrows(), self.sums.ncols())?;
        trial.copy_from(&self.sums);
        change(&self.sketch, trial.as_mut_slice())?;
        if !fits::<T>(trial.as_slice()) {
            return Err(overflow::<T>("the sketch", Position::Whole));
        }
        (self.reach, self.sums) = (largest(&trial), trial);
        Ok(())
    }

    /// The answer for the rows added so far; more can be added afterwards. Its
    /// [`residual_norm`](Solution::residual_norm) is an estimate.
    ///
    /// # Errors
    /// If no row was added, or the answer overflows.
    pub fn solve(&self) -> Result<Solution<T>> {
        self.solve_ridge(0.0)
    }

    /// As [`solve`](Self::solve), minimising `‖A x - b‖² + penalty ‖x‖²`.
    ///
    /// # Errors
    /// As for [`solve`](Self::solve), and if `penalty` is negative or not finite.
    pub fn solve_ridge(&self, penalty: f64) -> Result<Solution<T>> {
        check_positive("the number of rows added", self.rows())?;
        // No second pass can measure a doubtful direction, so the sums' rounding bounds the tolerance.
        let terms = |rows: usize| {
            (rows as f64 * self.sketch.nonzeros() as f64 / self.sums.nrows() as f64).sqrt()
        };
        let rounding = f64::EPSILON * terms(self.rows()) + T::ROUNDING * terms(self.narrow_rows);
        let tolerance = default_tolerance::<T>().max(rounding).min(0.01);
        let objective =
            Objective { ridge: penalty, rank_tolerance: Some(tolerance), ..Objective::default() };
        objective.check::<T>(self.rows())?;
        solve(&self.sums, &objective)
    }
}

/// What a failed change leaves of the sums that it was given.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Failure {
    ChangesNothing,
    LeavesPartDone,
}

precompiled! {
    fn add<T>(accumulator: &mut Accumulator<T>, offset: usize, a: MatrixRef<'_, T>, b: MatrixRef<'_, T>) -> Result<()> = add_body;
    fn solve<T>(sums: &DMatrix<f64>, objective: &Objective) -> Result<Solution<T>> = solve_body;
}

fn add_body<T: Element>(
    accumulator: &mut Accumulator<T>,
    offset: usize,
    a: MatrixRef<'_, T>,
    b: MatrixRef<'_, T>,
) -> Result<()> {
    let norms = [checked_norms("A", a.into())?, checked_norms("b", b.into())?].concat();
    let growth = norm(&norms) * (a.nrows() as f64).sqrt();
    let add_rows = |sketch: &SparseSign<f64>,
                    sums: &mut [f64],
                    first,
                    a: MatrixRef<'_, f64>,
                    b: MatrixRef<'_, f64>| {
        let (left, right) = sums.split_at_mut(sums.len() - sketch.output_dim());
        sketch.add_block(a, first, left)?;
        sketch.add_block(b, first, right)
    };
    if let Some((a, b)) = as_double(a).zip(as_double(b)) {
        return accumulator.update(growth, Failure::ChangesNothing, |sketch, sums| {
            add_rows(sketch, sums, offset, a, b)
        });
    }
    // Rows of `f32` are widened a band at a time, of about the size of the sums.
    let height = accumulator.sums.nrows().max(4_096);
    let failure =
        if a.nrows() <= height { Failure::ChangesNothing } else { Failure::LeavesPartDone };
    accumulator.update(growth, failure, |sketch, sums| {
        let mut buffer = Vec::new();
        for band in parallel::blocks(a.nrows(), height) {
            let rows = Design::from(a).part(band.clone(), 0..a.ncols(), buffer)?;
            let targets = Design::from(b).part(band.clone(), 0..1, Vec::new())?;
            add_rows(sketch, sums, offset + band.start, rows.as_ref(), targets.as_ref())?;
            buffer = rows.into_buffer();
        }
        Ok(())
    })
}

fn solve_body<T: Element>(sums: &DMatrix<f64>, objective: &Objective) -> Result<Solution<T>> {
    let columns = sums.ncols() - 1;
    let model =
        Model::new(objective, sums.columns(0, columns).into(), sums.columns(columns, 1).into())?;
    let problem = model.problem();
    let fit = Fit {
        iterations: 0,
        ..direct::solve(&problem, Original::of(&problem), &Observer::default())?
    };
    // The answer fits the sketch better than the best one does, and the rows worse, each time by
    // about the share of the sketch's rows that the fit uses up.
    let used = degrees_of_freedom(&fit)? / sums.nrows() as f64;
    let answer =
        fit.finish(&problem)?.ok_or(Error::NotConverged { what: "the sketched problem" })?;
    let mut solution = model.solutions(&answer, Method::SketchAndSolve)?.remove(0);
    solution.residual_norm /= 1.0 - used;
    solution.checked()
}

/// The trace of the hat matrix: the rank, less what a ridge takes away.
fn degrees_of_freedom(fit: &Fit) -> Result<f64> {
    let (columns, rank) = (&fit.columns, fit.factored.rank(&fit.columns) as f64);
    let damping = |(scale, under): (&f64, &f64)| if *scale == 0.0 { 0.0 } else { *under };
    let diagonal: Vec<f64> = columns.scales.iter().zip(&columns.diagonal).map(damping).collect();
    if diagonal.iter().all(|value| *value == 0.0) {
        return Ok(rank);
    }
    let taken =
        fit.factored.factor.whiten(&DMatrix::from_diagonal(&DVector::from_vec(diagonal)))?;
    Ok((rank - norm(taken.as_slice()).powi(2)).max(0.0))
}

/// Whether every sum is finite as a `T`.
fn fits<T: Real>(sums: &[f64]) -> bool {
    sums.iter().all(|sum| sum.abs() <= T::LARGEST)
}

fn largest(sums: &DMatrix<f64>) -> f64 {
    sums.as_slice().iter().map(|sum| sum.abs()).fold(0.0, f64::max)
}

impl<T: Real> Persist for Accumulator<T> {}

impl<T: Real> Stored for Accumulator<T> {
    const VERSION: u32 = if size_of::<T>() < size_of::<f64>() { 2 } else { 1 };

    fn kind() -> Kind {
        Kind::of::<T>("Accumulator")
    }

    fn encode(&self, writer: &mut Writer<'_>) {
        writer.seed(self.seed, SKETCH);
        for size in
            [self.columns(), self.sums.nrows(), self.sketch.nonzeros(), self.covered.runs().len()]
        {
            writer.size(size);
        }
        for rows in self.covered.runs() {
            writer.size(rows.start);
            writer.size(rows.end);
        }
        if Self::VERSION > 1 {
            writer.size(self.narrow_rows);
        }
        writer.values(self.sums.as_slice());
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        let seed = reader.seed(SKETCH)?;
        let (columns, rows, nonzeros) = (reader.size()?, reader.size()?, reader.size()?);
        reader.require(
            (1..rows).contains(&columns),
            "the sketch needs more rows than columns, and a column",
        )?;
        let count = reader.size()?;
        reader.expect::<u64>(count, 2)?;
        let runs =
            (0..count).map(|_| Ok(reader.size()?..reader.size()?)).collect::<Result<Vec<_>>>()?;
        let ascend = runs.iter().flat_map(|rows| [rows.start, rows.end]).is_sorted_by(|a, b| a < b);
        reader.require(ascend, "the runs of added rows do not ascend")?;
        let mut covered = Coverage::default();
        runs.into_iter().for_each(|rows| covered.insert(rows));
        let (narrow_rows, sums) = if Self::VERSION > 1 && reader.version() > 1 {
            (
                reader.size()?,
                DMatrix::from_vec(rows, columns + 1, reader.values(rows, columns + 1)?),
            )
        } else {
            let sums = DMatrix::from_vec(rows, columns + 1, reader.values::<T>(rows, columns + 1)?);
            (if Self::VERSION > 1 { covered.rows() } else { 0 }, widen(sums)?)
        };
        reader.require(
            narrow_rows <= covered.rows(),
            "more rows were summed in f32 than were added",
        )?;
        reader.require(fits::<T>(sums.as_slice()), "a sum is not finite")?;
        let is_empty = || sums.iter().all(|sum| *sum == 0.0);
        reader.require(covered.rows() > 0 || is_empty(), "there are sums but no rows")?;
        Ok(Self { narrow_rows, ..Self::from_parts(seed, nonzeros, sums, covered)? })
    }
}

impl<T: Real> fmt::Debug for Accumulator<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Accumulator")
            .field("columns", &self.columns())
            .field("rows", &self.rows())
            .field("sketch_rows", &self.sums.nrows())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
