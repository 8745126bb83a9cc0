//! Fits a linear model by least squares, at full precision and to a stated accuracy.

mod support;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use randsketch::lsq::{LeastSquares, Solution};
use randsketch::nalgebra::DMatrix;
use randsketch::prelude::*;
use support::matrix::{self, Matrix};
use support::{output, points, show_progress, timed};

/// Fits a linear model by least squares, and compares error and time with Householder QR's where
/// that is quick.
///
/// With no files it predicts the middle pixel of each 13 x 13 patch of the embedded images from the
/// other 168 and an intercept.
#[derive(Parser)]
struct Arguments {
    /// The matrix A, a row for each observation: dense (.npy or IDX) or sparse (SciPy's .npz or
    /// Matrix Market).
    #[arg(requires = "targets")]
    features: Option<PathBuf>,
    /// The right-hand sides: one value, or one row of values, for each observation.
    targets: Option<PathBuf>,
    /// Treat the targets as class numbers, and fit an indicator of each class.
    #[arg(long, requires = "targets")]
    one_hot: bool,
    /// Fit a constant term as well.
    #[arg(long)]
    intercept: bool,
    /// The penalty on the squared norm of the coefficients.
    #[arg(long, value_name = "PENALTY", default_value_t = 0.0)]
    ridge: f64,
    /// A weight for each observation.
    #[arg(long, value_name = "FILE")]
    weights: Option<PathBuf>,
    /// Write the full-precision coefficients to this .npy file, with a column for each target if there
    /// are several. An intercept comes last.
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The quick fit's residual may be 1 + epsilon times the least.
    #[arg(long, default_value_t = 0.1)]
    epsilon: f64,
    /// The chance that it is more.
    #[arg(long, default_value_t = 0.01)]
    delta: f64,
    /// The seed of the sketches.
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

/// What is fitted.
struct Data {
    name: String,
    a: Matrix<f64>,
    b: Points<'static, f64>,
    weights: Option<Vec<f64>>,
    has_intercept: bool,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    let accuracy = Accuracy::new(arguments.epsilon, arguments.delta)?;
    let inputs = [&arguments.features, &arguments.targets, &arguments.weights];
    output::check_paths(inputs.into_iter().flatten(), &arguments.output)?;
    let data = load(arguments)?;

    let mut solver = LeastSquares::new()
        .intercept(data.has_intercept)
        .ridge(arguments.ridge)
        .seed(arguments.seed);
    if let Some(weights) = &data.weights {
        solver = solver.weights(weights);
    }
    let fit = |solver: LeastSquares<f64>| {
        let solver = solver.progress(show_progress("least squares"));
        let (fits, time) = timed(|| solver.solve_many(data.a.view(), &data.b));
        fits.map(|fits| (fits, time)).with_context(|| data.name.clone())
    };
    let precise = fit(solver.clone())?;
    if let Some(path) = &arguments.output {
        write_coefficients(path, &precise.0, data.has_intercept)?;
    }
    let quick = fit(solver.accuracy(accuracy))?;
    report(&data, arguments, [precise, quick]);
    Ok(())
}

fn load(arguments: &Arguments) -> Result<Data> {
    let (name, a, b) = match (&arguments.features, &arguments.targets) {
        (Some(features), Some(targets)) => {
            let (a, mut b) = (matrix::load(Some(features))?.into_f64(), load_dense(targets)?);
            if arguments.one_hot {
                b = one_hot(&b).with_context(|| targets.display().to_string())?;
            }
            (format!("A = {}, b = {}", features.display(), targets.display()), a, b)
        }
        _ => {
            let (a, b) = patches(&points::load(None)?.into_f64())?;
            (format!("patches of the {}", points::name(None)), Matrix::Dense(a), b)
        }
    };
    let weights = arguments.weights.as_deref().map(load_dense).transpose()?.map(Points::into_vec);
    let name = arguments
        .weights
        .iter()
        .fold(name, |name, path| format!("{name}, weights = {}", path.display()));
    Ok(Data {
        name,
        a,
        b,
        weights,
        has_intercept: arguments.intercept || arguments.features.is_none(),
    })
}

/// Targets and weights are dense, but may come in a sparse matrix's format.
fn load_dense(path: &Path) -> Result<Points<'static, f64>> {
    match matrix::load(Some(path))?.into_f64() {
        Matrix::Dense(points) => Ok(points),
        Matrix::Sparse(csr) => {
            let (rows, columns) = (csr.nrows(), csr.ncols());
            ensure!(
                rows.saturating_mul(columns) <= 1 << 29,
                "{}: {rows} x {columns} is too large for targets or weights",
                path.display()
            );
            Ok(Points::from_rows(&DMatrix::from(&csr))?)
        }
    }
}

fn write_coefficients(path: &Path, fits: &[Solution<f64>], has_intercept: bool) -> Result<()> {
    let rows = fits[0].coefficients().len() + usize::from(has_intercept);
    let value = |fit: &Solution<f64>, row: usize| {
        fit.coefficients().get(row).copied().unwrap_or(fit.intercept())
    };
    let values: Vec<f64> =
        (0..rows).flat_map(|row| fits.iter().map(move |fit| value(fit, row))).collect();
    let shape = if fits.len() == 1 { vec![rows] } else { vec![rows, fits.len()] };
    output::write_npy(path, &shape, &values)
}

fn report(
    data: &Data,
    arguments: &Arguments,
    [precise, quick]: [(Vec<Solution<f64>>, Duration); 2],
) {
    let (a, first) = (data.a.view(), &precise.0[0]);
    let bound = if first.known_rank().is_some() { "" } else { "at most " };
    println!(
        "{}: {} x {} of rank {bound}{}, {} target(s)",
        data.name,
        a.nrows(),
        a.ncols(),
        first.rank(),
        data.b.dim()
    );

    // With a ridge it is the root of the whole objective that is least.
    let objective = |fits: &[Solution<f64>]| {
        let penalty = |fit: &Solution<f64>| {
            arguments.ridge * fit.coefficients().iter().map(|x| x * x).sum::<f64>()
        };
        fits.iter().map(|fit| fit.residual_norm().hypot(penalty(fit).sqrt())).fold(0.0, f64::hypot)
    };
    let (exact, exact_time) = timed(|| residual_by_qr(data, arguments.ridge));
    let least = exact.unwrap_or_else(|| objective(&precise.0));
    let what = if arguments.ridge > 0.0 { "residual with penalty" } else { "residual" };
    let against = if exact.is_some() { "over QR's" } else { "over least" };
    println!("{:<16} {what:>22} {against:>10} {:>10}  method", "", "time");
    let row = |label: &str, residual: f64, time: Duration, method: &str| {
        // A system that can be satisfied leaves only rounding to compare.
        let is_met = least <= 1e-12 * data.b.as_slice().iter().copied().fold(0.0, f64::hypot);
        let ratio = if is_met { "-".to_owned() } else { format!("{:.6}", residual / least) };
        println!("{label:<16} {residual:>22.14e} {ratio:>10} {time:>10.2?}  {method}");
    };
    if let Some(exact) = exact {
        row("QR", exact, exact_time, "faer, one thread");
    }
    for (label, (fits, time)) in
        [("full precision".to_owned(), precise), (format!("epsilon {}", arguments.epsilon), quick)]
    {
        let method = format!("{:?}, iterations: {}", fits[0].method(), fits[0].iterations());
        row(&label, objective(&fits), time, &method);
    }
}

/// The least residual by a dense QR, unless that would take long: what is left of `b` below the rank
/// of `A`, once `Qᵀ` has turned both.
fn residual_by_qr(data: &Data, ridge: f64) -> Option<f64> {
    let (rows, columns) = (data.b.len(), data.a.view().ncols());
    let (unknowns, below) =
        (columns + usize::from(data.has_intercept), if ridge > 0.0 { columns } else { 0 });
    let (height, width) = (rows.saturating_add(below), unknowns.saturating_add(data.b.dim()));
    let entries = height as f64 * width as f64;
    if entries > 1e8 || entries * width.min(height) as f64 > 5e10 {
        return None;
    }
    let mut whole = faer::Mat::from_fn(height, width, |row, column| match &data.a {
        _ if row >= rows => f64::from(column == row - rows) * ridge.sqrt(),
        _ if column >= unknowns => data.b.point(row)[column - unknowns],
        _ if column == columns => 1.0,
        Matrix::Dense(a) => a.point(row)[column],
        Matrix::Sparse(_) => 0.0,
    });
    if let Matrix::Sparse(a) = &data.a {
        a.triplet_iter().for_each(|(row, column, value)| whole[(row, column)] = *value);
    }
    for (mut row, weight) in whole.row_iter_mut().zip(data.weights.iter().flatten()) {
        row *= weight.sqrt();
    }
    // This QR skips a column that adds nothing, and unit norms let one cutoff find the rows that leaves.
    for mut column in whole.col_iter_mut().take(unknowns) {
        column /= column.norm_l2().max(f64::MIN_POSITIVE);
    }
    let qr = whole.qr();
    let (left, right) = qr.thin_R().split_at_col(unknowns);
    let cutoff = 16.0 * height as f64 * f64::EPSILON;
    let rank = left.row_iter().take_while(|row| row.norm_max() > cutoff).count();
    Some(right.get(rank.., ..).norm_l2())
}

fn one_hot(labels: &Points<'_, f64>) -> Result<Points<'static, f64>> {
    let is_class = |label: &f64| label.fract() == 0.0 && (0.0..1_000.0).contains(label);
    ensure!(
        labels.dim() == 1 && labels.as_slice().iter().all(is_class),
        "classes must be whole numbers from 0 to 999, one to a row"
    );
    let classes = labels.as_slice().iter().copied().fold(0.0, f64::max) as usize + 1;
    let indicators = DMatrix::from_fn(labels.len(), classes, |row, class| {
        f64::from(labels.point(row)[0] == class as f64)
    });
    Ok(Points::from_rows(&indicators)?)
}

/// Every second 13 x 13 patch of 28 x 28 images without its middle pixel, and that pixel.
fn patches(images: &Points<'_, f64>) -> Result<(Points<'static, f64>, Points<'static, f64>)> {
    const SIDE: usize = 13;
    let (mut features, mut targets) = (Vec::new(), Vec::new());
    for image in images {
        for corner in (0..64).map(|patch| 2 * (patch / 8 * 28 + patch % 8)) {
            features.extend(
                (0..SIDE * SIDE).map(|pixel| image[corner + pixel / SIDE * 28 + pixel % SIDE]),
            );
            targets.push(features.remove(features.len() - 1 - SIDE * SIDE / 2));
        }
    }
    Ok((Points::from_vec(features, SIDE * SIDE - 1)?, Points::from_vec(targets, 1)?))
}
