//! Sketch and solve for rows that come in blocks.

use std::fmt;

use nalgebra::DMatrix;

use super::coverage::Coverage;
use super::problem::{Fit, Problem, column_norms, damping_of, target_scales};
use super::solve::{SKETCH, sketch_seed};
use super::{Method, Solution, as_column, direct};
use crate::accuracy::Accuracy;
use crate::bounds::algebra::unchecked_solve_shape;
use crate::data::overflow;
use crate::error::{Error, Position, Result, check_at_most, check_positive, check_size};
use crate::kernel::linalg::{Scaled, norm, zeros};
use crate::kernel::vector::{add_scaled, first_non_finite};
use crate::kernel::{Element, MatrixRef, precompiled};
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
/// sketch of about `columns / epsilon` rows, whatever the number of rows added, and one pair of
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
    sketch: SparseSign<T>,
    /// `S [A, b]`.
    sums: DMatrix<T>,
    covered: Coverage,
    /// No sum is larger. While this is far from overflow, updates can be made in place.
    reach: f64,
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
        limits.check_matrix::<T>(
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

    fn from_parts(seed: u64, nonzeros: usize, sums: DMatrix<T>, covered: Coverage) -> Result<Self> {
        let sketch =
            SparseSign::with_nonzeros(usize::MAX, sums.nrows(), nonzeros, sketch_seed(seed, 0))?;
        Ok(Self {
            seed,
            sketch,
            reach: if covered.rows() == 0 { 0.0 } else { largest(&sums) },
            sums,
            covered,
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
        self.update(growth(a, b)?, |sketch, sums| {
            let (left, right) = sums.split_at_mut(sums.len() - sketch.output_dim());
            sketch.add_block(a, offset, left)?;
            sketch.add_block(b, offset, right)
        })?;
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
        self.update(other.reach, |_, sums| {
            add_scaled(sums, T::ONE, other.sums.as_slice());
            Ok(())
        })?;
        other.covered.runs().for_each(|rows| self.covered.insert(rows));
        Ok(())
    }

    /// Applies a `change` that moves no sum by more than `growth`, and none if it fails.
    fn update(
        &mut self,
        growth: f64,
        change: impl FnOnce(&SparseSign<T>, &mut [T]) -> Result<()>,
    ) -> Result<()> {
        if self.reach + growth < T::LARGEST / 2.0 {
            change(&self.sketch, self.sums.as_mut_slice())?;
            self.reach += growth;
            return Ok(());
        }
        let mut trial = zeros("the sketch", self.sums.nrows(), self.sums.ncols())?;
        trial.copy_from(&self.sums);
        change(&self.sketch, trial.as_mut_slice())?;
        if first_non_finite(trial.as_slice()).is_some() {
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
        solve(self, damping_of::<T>(penalty)?)
    }
}

precompiled! {
    /// A bound on what the sketch of a block adds to any sum. It refuses entries that are not finite.
    fn growth<T>(a: MatrixRef<'_, T>, b: MatrixRef<'_, T>) -> Result<f64> = growth_body;
    fn solve<T>(accumulator: &Accumulator<T>, damping: f64) -> Result<Solution<T>> = solve_body;
}

fn growth_body<T: Element>(a: MatrixRef<'_, T>, b: MatrixRef<'_, T>) -> Result<f64> {
    let norms = [column_norms("A", a)?, column_norms("b", b)?].concat();
    Ok(norm(&norms) * (a.nrows() as f64).sqrt())
}

fn solve_body<T: Element>(accumulator: &Accumulator<T>, damping: f64) -> Result<Solution<T>> {
    let (sums, columns) = (&accumulator.sums, accumulator.columns());
    let (size, b) = (sums.nrows() as f64, sums.columns(columns, 1).into());
    let problem = Problem {
        a: sums.columns(0, columns).into(),
        b: Scaled { matrix: b, scales: &target_scales(b)? },
        damping,
        terms: accumulator.rows() as f64 * accumulator.sketch.nonzeros() as f64 / size,
    };
    let fit = Fit { iterations: 0, ..direct::solve(&problem, &Observer::default())? };
    // The answer fits the sketch better than the best one does, and the rows worse, each time by
    // about the share of the sketch's rows that the fit uses up.
    let used = fit.factor.degrees_of_freedom()? / size;
    let mut solution = problem.finish(fit, Method::SketchAndSolve)?.remove(0);
    solution.residual_norm /= 1.0 - used;
    solution.checked()
}

fn largest<T: Real>(sums: &DMatrix<T>) -> f64 {
    sums.as_slice().iter().map(|sum| sum.widen().abs()).fold(0.0, f64::max)
}

impl<T: Real> Persist for Accumulator<T> {}

impl<T: Real> Stored for Accumulator<T> {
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
        let sums = reader.values::<T>(rows, columns + 1)?;
        reader.require(first_non_finite(&sums).is_none(), "a sum is not finite")?;
        let is_empty = || sums.iter().all(|sum| *sum == T::ZERO);
        reader.require(!runs.is_empty() || is_empty(), "there are sums but no rows")?;
        let mut covered = Coverage::default();
        runs.into_iter().for_each(|rows| covered.insert(rows));
        Self::from_parts(seed, nonzeros, DMatrix::from_vec(rows, columns + 1, sums), covered)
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
