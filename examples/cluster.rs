//! Clusters points with sketched k-means, beside Lloyd's iteration on the points themselves.

mod support;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use plotters::prelude::*;
use randsketch::kmeans::{Clustering, KMeans};
use randsketch::{Accuracy, MatrixRef, Real, nalgebra};
use support::matrix::{self, Loaded};
use support::{output, points};

/// Clusters points with sketched k-means, and writes their labels and centroids. Where that is quick,
/// it prints its cost and time beside unsketched Lloyd's.
#[derive(Parser)]
struct Arguments {
    /// A dense (.npy, IDX) or sparse (.npz, Matrix Market) file with a point in each row [default: 1,000
    /// embedded images]
    points: Option<PathBuf>,
    /// The number of clusters
    #[arg(short = 'k', long, default_value_t = 24)]
    clusters: usize,
    /// Compare points by cosine, as suits embeddings and texts
    #[arg(long)]
    spherical: bool,
    /// Use an oblivious sketch that keeps every distance within this error, for 99 seeds in 100
    #[arg(long)]
    epsilon: Option<f64>,
    /// Seeds the sketch and the starting centroids
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Draw the centroids of square images, largest cluster first, to this SVG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Write the centroids to this .npy file
    #[arg(long, visible_alias = "centroids", value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write each point's cluster to this file: an array if its name ends in .npy, or else one a line
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    let outputs = [&arguments.plot, &arguments.output, &arguments.labels];
    output::check_paths(&arguments.points, outputs.into_iter().flatten())?;
    let name = points::name(arguments.points.as_deref());
    match matrix::load(arguments.points.as_deref())? {
        Loaded::Dense(points::Loaded::Single(points)) => {
            cluster((&points).into(), &name, arguments)
        }
        wide => cluster(wide.into_f64().view(), &name, arguments),
    }
}

fn cluster<T: Real + npyz::AutoSerialize>(
    points: MatrixRef<'_, T>,
    name: &str,
    arguments: &Arguments,
) -> Result<()> {
    /// Up to this many seconds for the sketched run, the unsketched one is quick too.
    const QUICK: f64 = 1.0;
    let (count, dim, clusters) = (points.nrows(), points.ncols(), arguments.clusters);
    let drawable = arguments.plot.is_none() || dim.isqrt().pow(2) == dim;
    ensure!(drawable, "{name}: --plot needs square images, but a point has {dim} values");

    let options = KMeans::new(clusters).seed(arguments.seed);
    let options = if arguments.spherical { options.spherical() } else { options };
    let sketched = match arguments.epsilon {
        Some(epsilon) => options.clone().accuracy(Accuracy::new(epsilon, 0.01)?),
        None => options.clone(),
    };
    let fit = |label: &'static str, options: KMeans<T>| -> Result<_> {
        let (fit, time) =
            support::timed(|| options.progress(support::show_progress(label)).fit(points));
        Ok((label, fit.with_context(|| name.to_owned())?, time))
    };
    let mut runs = vec![fit("sketched", sketched)?];
    write(&runs[0].1, arguments)?;
    if runs[0].2.as_secs_f64() < QUICK {
        runs.push(fit("unsketched", options.exact())?);
    }

    let mut out = std::io::stdout();
    writeln!(out, "{name}: {count} points of {dim} dimensions, {clusters} clusters\n")?;
    writeln!(out, "{:<12}{:>12}{:>8}{:>12}  method", "", "cost", "steps", "time")?;
    for (label, fit, time) in runs {
        let (cost, steps, method) = (fit.cost(), fit.iterations(), fit.method());
        let warning = if fit.converged() { "" } else { ", not converged" };
        writeln!(out, "{label:<12}{cost:>12.5e}{steps:>8}{time:>12.1?}  {method:?}{warning}")?;
    }
    if let Some(path) = &arguments.plot {
        writeln!(out, "\nThe centroids are drawn in {}", path.display())?;
    }
    Ok(())
}

/// Writes the files that were asked for.
fn write<T: Real + npyz::AutoSerialize>(fit: &Clustering<T>, arguments: &Arguments) -> Result<()> {
    if let Some(path) = &arguments.output {
        points::save(path, fit.centroids())?;
    }
    match &arguments.labels {
        Some(path) if path.extension().is_some_and(|extension| extension == "npy") => {
            output::write_npy(path, &[fit.labels().len()], fit.labels())?;
        }
        Some(path) => output::write(path, |file| {
            fit.labels().iter().try_for_each(|label| writeln!(file, "{label}"))
        })?,
        None => {}
    }
    if let Some(path) = &arguments.plot {
        let mut picture = String::new();
        draw(&mut picture, fit, fit.centroids().dim().isqrt())?;
        output::write(path, |file| file.write_all(picture.as_bytes()))?;
    }
    Ok(())
}

/// Draws each centroid as an image of `side` x `side` pixels, above its cluster's size.
fn draw<T: Real>(picture: &mut String, fit: &Clustering<T>, side: usize) -> Result<()> {
    const MOST: usize = 100;
    let mut order: Vec<usize> = (0..fit.sizes().len()).collect();
    order.sort_by_key(|cluster| std::cmp::Reverse(fit.sizes()[*cluster]));
    order.truncate(MOST);
    let shades: Vec<f64> = fit
        .centroids()
        .as_slice()
        .iter()
        .map(|value| nalgebra::convert_unchecked(*value))
        .collect();
    let (low, high) = shades
        .iter()
        .fold((f64::MAX, f64::MIN), |(low, high), shade| (shade.min(low), shade.max(high)));

    let (pixel, columns) = ((112 / side).max(1), (2 * order.len()).isqrt());
    let (width, height) = (side * pixel + 12, side * pixel + 30);
    let size = (columns * width, order.len().div_ceil(columns) * height);
    let canvas =
        SVGBackend::with_string(picture, (size.0 as u32, size.1 as u32)).into_drawing_area();
    canvas.fill(&WHITE)?;
    for (place, cluster) in order.into_iter().enumerate() {
        let (left, top) = (place % columns * width + 6, place / columns * height + 6);
        let at = |x: usize, y: usize| ((left + x * pixel) as i32, (top + y * pixel) as i32);
        for (index, shade) in shades[cluster * side * side..][..side * side].iter().enumerate() {
            let grey = 255 - (255.0 * (shade - low) / (high - low)) as u8;
            let (x, y) = (index % side, index / side);
            canvas.draw(&Rectangle::new(
                [at(x, y), at(x + 1, y + 1)],
                RGBColor(grey, grey, grey).filled(),
            ))?;
        }
        let caption = format!("{} points", fit.sizes()[cluster]);
        canvas.draw(&Text::new(caption, at(side / 4, side + 1), ("sans-serif", 15)))?;
    }
    Ok(canvas.present()?)
}
