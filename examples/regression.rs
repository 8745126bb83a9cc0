//! Fits a linear model by least squares: directly, at full precision, and to a stated accuracy.

mod support;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use randsketch::lsq::{LeastSquares, Solution};
use randsketch::nalgebra::DMatrix;
use randsketch::prelude::*;
use support::{points, show_progress, timed};

/// Fits a linear model by least squares, and compares error and time with Householder QR's.
///
/// With no files it predicts the middle pixel of each 13 x 13 patch of the embedded images from the
/// other 168.
#[derive(Parser)]
struct Arguments {
    /// The matrix A, a row for each observation (.npy or IDX, gzipped or not).
    #[arg(requires = "targets")]
    features: Option<PathBuf>,
    /// The right-hand sides: one value, or one row of values, for each observation.
    targets: Option<PathBuf>,
    /// Treat the targets as class numbers, and fit an indicator of each class.
    #[arg(long, requires = "targets")]
    one_hot: bool,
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

fn main() -> ExitCode {
    support::exit(run(Arguments::parse()))
}

fn run(arguments: Arguments) -> Result<()> {
    let accuracy = Accuracy::new(arguments.epsilon, arguments.delta)?;
    let (a, b, name) = match (&arguments.features, &arguments.targets) {
        (Some(features), Some(targets)) => {
            let (a, b) = (points::load(Some(features))?, points::load(Some(targets))?.into_f64());
            let b = if arguments.one_hot {
                one_hot(&b).with_context(|| targets.display().to_string())?
            } else {
                b
            };
            (a.into_f64(), b, format!("A = {}, b = {}", features.display(), targets.display()))
        }
        _ => {
            let (a, b) = patches(&points::load(None)?.into_f64())?;
            (a, b, format!("patches of the {}", points::name(None)))
        }
    };

    let solver =
        || LeastSquares::new().seed(arguments.seed).progress(show_progress("least squares"));
    let (precise, precise_time) = timed(|| solver().solve_many(&a, &b));
    let precise = precise.with_context(|| name.clone())?;
    let (quick, quick_time) = timed(|| solver().accuracy(accuracy).solve_many(&a, &b));
    let quick = quick?;
    let (exact, exact_time) = timed(|| residual_by_qr(&a, &b));

    println!(
        "{name}: {} x {} of rank {}, {} target(s)",
        a.len(),
        a.dim(),
        precise[0].rank(),
        b.dim()
    );
    println!("{:<16} {:>22} {:>10} {:>10}  method", "", "residual", "over QR's", "time");
    let row = |label: &str, residual: f64, time: Duration, method: String| {
        // A system that can be satisfied leaves only rounding to compare.
        let ratio = if exact > 0.0 { format!("{:.6}", residual / exact) } else { "-".to_owned() };
        println!("{label:<16} {residual:>22.14e} {ratio:>10} {time:>10.2?}  {method}");
    };
    row("QR", exact, exact_time, "faer, one thread".to_owned());
    let within = format!("epsilon {}", arguments.epsilon);
    for (label, fits, time) in
        [("full precision", &precise, precise_time), (&within, &quick, quick_time)]
    {
        let residual = fits.iter().map(Solution::residual_norm).fold(0.0, f64::hypot);
        row(
            label,
            residual,
            time,
            format!("{:?}, iterations: {}", fits[0].method(), fits[0].iterations()),
        );
    }
    Ok(())
}

/// The least residual: what is left of `b` below the rank of `a`, once `Qᵀ` has turned both.
fn residual_by_qr(a: &Points<'_, f64>, b: &Points<'_, f64>) -> f64 {
    let entry = |row, column: usize| match column.checked_sub(a.dim()) {
        None => a.point(row)[column],
        Some(side) => b.point(row)[side],
    };
    let qr = faer::Mat::from_fn(a.len(), a.dim() + b.dim(), entry).qr();
    let upper = qr.thin_R();
    let (left, right) = upper.split_at_col(a.dim());
    let rank = left.row_iter().take_while(|row| row.norm_l2() > 1e-12 * left.norm_max()).count();
    right.get(rank.., ..).norm_l2()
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

/// Every second 13 x 13 patch of 28 x 28 images, and its middle pixel. A 1 takes that pixel's place
/// in the patch, as the intercept.
fn patches(images: &Points<'_, f64>) -> Result<(Points<'static, f64>, Points<'static, f64>)> {
    const SIDE: usize = 13;
    let (mut features, mut targets) = (Vec::new(), Vec::new());
    for image in images {
        for corner in (0..64).map(|patch| 2 * (patch / 8 * 28 + patch % 8)) {
            features.extend(
                (0..SIDE * SIDE).map(|pixel| image[corner + pixel / SIDE * 28 + pixel % SIDE]),
            );
            let middle = features.len() - 1 - SIDE * SIDE / 2;
            targets.push(std::mem::replace(&mut features[middle], 1.0));
        }
    }
    Ok((Points::from_vec(features, SIDE * SIDE)?, Points::from_vec(targets, 1)?))
}
