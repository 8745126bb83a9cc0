//! Sketches points with each transform, and sets the promised distortion beside the measured one.

mod plot;
#[path = "../support/mod.rs"]
mod support;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use randsketch::distortion::{Distortion, Measure, SizeSearch};
use randsketch::prelude::*;
use randsketch::sketch::{Fjlt, Gaussian, Rademacher, Sampling, SparseSign, Subspace};
use randsketch::{Error, SimdLevel, bounds};
use support::points::{self, Loaded};
use support::{show_progress, timed};

/// Sketches points with each transform, and prints size, time, and promised and measured distortion.
#[derive(Parser)]
struct Options {
    /// A .npy or IDX file, gzipped or not, with a point in each row [default: 1,000 embedded images]
    file: Option<PathBuf>,
    /// The most that any distance may change, as a share of itself
    #[arg(long, default_value_t = 0.2)]
    epsilon: f64,
    /// The chance that some distance changes by more
    #[arg(long, default_value_t = 0.01)]
    delta: f64,
    /// Fixes the random draws
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Run only this transform
    #[arg(long)]
    sketch: Option<Transform>,
    /// If there are more pairs than this, measure a sample of this many
    #[arg(long, default_value_t = 1_000_000)]
    pairs: usize,
    /// Also search for the smallest subspace that is checked on all pairs (quadratic time)
    #[arg(long)]
    search: bool,
    /// Draw the distortion histograms to this SVG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Write the sketched points to this .npy file: those of --sketch, or else the smallest with a promise
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Transform {
    Gaussian,
    Rademacher,
    Subspace,
    SparseSign,
    Fjlt,
    Sampling,
}

impl Transform {
    fn plan<T: Real>(
        self,
        dim: usize,
        count: usize,
        accuracy: Accuracy,
        seed: u64,
    ) -> randsketch::Result<Box<dyn LinearSketch<T>>> {
        Ok(match self {
            Self::Gaussian => Box::new(Gaussian::for_points(dim, count, accuracy, seed)?),
            Self::Rademacher => Box::new(Rademacher::for_points(dim, count, accuracy, seed)?),
            Self::Subspace => Box::new(Subspace::for_points(dim, count, accuracy, seed)?),
            Self::SparseSign => Box::new(SparseSign::for_points(dim, count, accuracy, seed)?),
            Self::Fjlt => Box::new(Fjlt::for_points(dim, count, accuracy, seed)?),
            // It has no size of its own, so it borrows the Gaussian one.
            Self::Sampling => {
                Box::new(Sampling::new(dim, bounds::gaussian_dim(count, accuracy)?.min(dim), seed)?)
            }
        })
    }

    fn promise(self, epsilon: f64) -> String {
        match self {
            Self::Gaussian | Self::Rademacher | Self::Subspace => format!("{epsilon} proved"),
            Self::SparseSign | Self::Fjlt => format!("{epsilon} empirical"),
            Self::Sampling => "none".to_owned(),
        }
    }
}

fn main() -> ExitCode {
    support::exit(run(&Options::parse()))
}

fn run(options: &Options) -> Result<()> {
    let accuracy = Accuracy::new(options.epsilon, options.delta)?;
    match points::load(options.file.as_deref())? {
        Loaded::Single(points) => project(&points, accuracy, options),
        Loaded::Double(points) => project(&points, accuracy, options),
    }
}

fn project<T: Real + npyz::AutoSerialize>(
    points: &Points<'_, T>,
    accuracy: Accuracy,
    options: &Options,
) -> Result<()> {
    let (name, epsilon) = (points::name(options.file.as_deref()), accuracy.epsilon());
    let measure = Measure::new().sample(options.pairs).seed(options.seed);
    let compare = |before: &Points<'_, T>, after: &Points<'_, T>| {
        measure
            .clone()
            .progress(show_progress("distances"))
            .compare(before, after)
            .context(name.clone())
    };
    let unchanged = compare(points, points)?;
    println!("{name}: {} points of {} {}", points.len(), points.dim(), std::any::type_name::<T>());
    println!(
        "epsilon {epsilon}, delta {}, {} pairs measured, SIMD level {}\n",
        accuracy.delta(),
        unchanged.pairs(),
        SimdLevel::current()
    );
    println!(
        "transform     size   sketching  distances  promised         worst  mean ratio  99% of ratios"
    );
    print_row("exact", points.dim(), [Duration::ZERO, pair_time(points)?], "0", &unchanged)?;

    let (mut histograms, mut smallest) = (Vec::new(), None::<(String, Points<'_, T>)>);
    let mut report =
        |label: String, sketched: Points<'static, T>, time, promise: &str, may_write: bool| {
            let distortion = compare(points, &sketched)?;
            print_row(&label, sketched.dim(), [time, pair_time(&sketched)?], promise, &distortion)?;
            histograms.push((format!("{label}, {} dimensions", sketched.dim()), distortion));
            if may_write && smallest.as_ref().is_none_or(|(_, kept)| sketched.dim() < kept.dim()) {
                smallest = Some((label, sketched));
            }
            anyhow::Ok(())
        };
    for &transform in
        options.sketch.as_ref().map_or(Transform::value_variants(), std::slice::from_ref)
    {
        let label = format!("{transform:?}");
        match timed(|| {
            transform
                .plan(points.dim(), points.len(), accuracy, options.seed)?
                .sketch_points(points)
        }) {
            (Ok(sketched), time) => {
                let may_write = transform != Transform::Sampling || options.sketch.is_some();
                report(label, sketched, time, &transform.promise(epsilon), may_write)?;
            }
            (Err(error @ (Error::SketchTooLarge { .. } | Error::LimitExceeded { .. })), _)
                if options.sketch.is_none() =>
            {
                println!("{label:<12}  {error}");
            }
            (Err(error), _) => return Err(error).context(name.clone()),
        }
    }
    if options.search {
        let search = SizeSearch::new(epsilon).seed(options.seed).progress(show_progress("search"));
        let (found, time) = timed(move || search.run(points, Subspace::new));
        report(
            "searched".to_owned(),
            found?.points,
            time,
            &format!("{epsilon} checked"),
            options.sketch.is_none(),
        )?;
    }

    if let Some(path) = &options.plot {
        plot::draw(path, &histograms, epsilon).with_context(|| path.display().to_string())?;
    }
    if let Some(path) = &options.output {
        let (label, sketched) =
            smallest.context("no transform keeps this accuracy, so there is nothing to write")?;
        points::save(path, &sketched)?;
        println!("\nwrote {}: {label}, {} x {}", path.display(), sketched.len(), sketched.dim());
    }
    Ok(())
}

/// What the sketch buys: the time to compare all the pairs among the first thousand points.
fn pair_time<T: Real>(points: &Points<'_, T>) -> Result<Duration> {
    let first = Points::from_slice(
        &points.as_slice()[..points.len().min(1_000) * points.dim()],
        points.dim(),
    )?;
    let (outcome, time) = timed(|| Measure::new().compare(&first, &first));
    Ok(outcome.map(|_| time)?)
}

fn print_row(
    label: &str,
    size: usize,
    times: [Duration; 2],
    promise: &str,
    distortion: &Distortion,
) -> Result<()> {
    let [sketching, distances] = times.map(|time| time.as_secs_f64() * 1e3);
    println!(
        "{label:<12}{size:>6} {sketching:>8.1} ms {distances:>7.1} ms  {promise:<15} {:>6.3} {:>11.3}  {:.3} to {:.3}",
        distortion.worst(),
        distortion.mean_ratio(),
        distortion.quantile(0.005)?,
        distortion.quantile(0.995)?,
    );
    Ok(())
}
