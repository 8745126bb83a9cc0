//! Finds the principal components of dense or sparse points, beside a full eigendecomposition.

mod exact;
mod plot;
#[path = "../support/mod.rs"]
mod support;

use std::io::{Write, stdout};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use randsketch::lowrank::Pca;
use randsketch::{Real, nalgebra};
use support::matrix::{self, Loaded, Matrix};
use support::{output, points};

/// Finds the principal components of points, and prints their time and error beside the exact answer.
#[derive(Parser)]
struct Arguments {
    /// A .npy, IDX, SciPy .npz or Matrix Market file with a point in each row [default: 1,000 embedded images]
    points: Option<PathBuf>,
    /// The number of components [default: 24, or all if there are fewer]
    #[arg(short = 'k', long, conflicts_with = "share")]
    components: Option<usize>,
    /// Take the fewest components that hold this share of the variance, such as 0.9
    #[arg(long)]
    share: Option<f64>,
    /// The error of each variance, as a share of the first one left out
    #[arg(long, default_value_t = 0.01)]
    tolerance: f64,
    /// Scale each score to a variance of 1
    #[arg(long)]
    whiten: bool,
    /// Seeds the starting vectors
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Draw the spectrum and, for square images, the leading components to this SVG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Write each point's scores to this .npy file
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    output::check_paths(&arguments.points, arguments.plot.iter().chain(&arguments.output))?;
    match matrix::load(arguments.points.as_deref())? {
        single @ Loaded::Dense(points::Loaded::Single(_)) => analyse(&single.into_f32(), arguments),
        double => analyse(&double.into_f64(), arguments),
    }
}

fn analyse<T: Real + npyz::AutoSerialize>(matrix: &Matrix<T>, arguments: &Arguments) -> Result<()> {
    let (name, points) = (points::name(arguments.points.as_deref()), matrix.view());
    let (count, dim) = (points.nrows(), points.ncols());
    let options = match arguments.share {
        Some(share) => Pca::explaining(share),
        None => Pca::new(arguments.components.unwrap_or(count.min(dim).min(24))),
    };
    let options =
        options.tolerance(arguments.tolerance).whiten(arguments.whiten).seed(arguments.seed);
    let (pca, time) =
        support::timed(|| options.progress(support::show_progress("pca")).fit(points));
    let pca = pca.with_context(|| name.clone())?;
    if let Some(path) = &arguments.output {
        let scores = pca.transform(points).with_context(|| name.clone())?;
        output::write_npy(path, &[count, pca.rank()], scores.as_slice())?;
    }

    let (mut out, rank, variances) = (stdout(), pca.rank(), wide(pca.variances()));
    writeln!(out, "{name}: {count} points of {dim} dimensions, {rank} components\n")?;
    writeln!(out, "{:<8}{:>16}{:>12}  method", "", "variance kept", "time")?;
    let kept = 100.0 * wide(pca.variance_shares()).iter().sum::<f64>();
    writeln!(
        out,
        "{:<8}{kept:>15.4}%{time:>12.1?}  {:?}, {} passes",
        "Pca",
        pca.method(),
        pca.passes()
    )?;
    let (exact, time) = support::timed(|| exact::spectrum(matrix));
    match &exact {
        Some(exact) => {
            writeln!(
                out,
                "{:<8}{:>15.4}%{time:>12.1?}  nalgebra's full eigendecomposition\n",
                "exact",
                100.0 * exact.share(rank)
            )?;
            writeln!(out, "{}", exact.verdict(&variances, arguments.tolerance))?;
        }
        None => writeln!(out, "\nThe exact answer would take too long at this size.")?,
    }
    if !pca.converged() {
        writeln!(out, "The iteration ran out of steps before it met the tolerance.")?;
    }
    if let Some(path) = &arguments.plot {
        let images = matches!(matrix, Matrix::Dense(_)).then(|| wide(pca.components().as_slice()));
        let svg = plot::draw(
            &variances,
            exact.as_ref().map(exact::Spectrum::variances),
            images.as_deref(),
        )?;
        output::write(path, |file| file.write_all(svg.as_bytes()))?;
        writeln!(out, "The picture is in {}", path.display())?;
    }
    Ok(())
}

fn wide<T: Real>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| nalgebra::convert_unchecked(*value)).collect()
}
