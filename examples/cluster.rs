//! Clusters points with sketched k-means, beside Lloyd's iteration on the points themselves.

mod support;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use plotters::prelude::*;
use randsketch::kmeans::{Clustering, KMeans};
use randsketch::{Accuracy, Points, Real, nalgebra};
use support::points::{self, Loaded};

/// Clusters points with sketched k-means, and prints its cost and time beside unsketched Lloyd's.
#[derive(Parser)]
struct Arguments {
    /// A .npy or IDX file, gzipped or not, with a point in each row [default: 1,000 embedded images]
    points: Option<PathBuf>,
    /// The number of clusters
    #[arg(short = 'k', long, default_value_t = 24)]
    clusters: usize,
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
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    let name = points::name(arguments.points.as_deref());
    match points::load(arguments.points.as_deref())? {
        Loaded::Single(points) => cluster(&points, &name, arguments),
        Loaded::Double(points) => cluster(&points, &name, arguments),
    }
}

fn cluster<T: Real + npyz::AutoSerialize>(
    points: &Points<'_, T>,
    name: &str,
    arguments: &Arguments,
) -> Result<()> {
    let side = points.dim().isqrt();
    let drawable = arguments.plot.is_none() || side * side == points.dim();
    ensure!(
        drawable,
        "{name}: --plot needs square images, but a point has {} values",
        points.dim()
    );

    let options = KMeans::new(arguments.clusters).seed(arguments.seed);
    let sketched = match arguments.epsilon {
        Some(epsilon) => options.clone().accuracy(Accuracy::new(epsilon, 0.01)?),
        None => options.clone(),
    };
    let fit = |label: &str, options: KMeans<T>| -> Result<_> {
        let (fit, time) =
            support::timed(|| options.progress(support::show_progress(label)).fit(points));
        Ok((fit.with_context(|| name.to_owned())?, time))
    };
    let (ours, lloyd) = (fit("sketched", sketched)?, fit("unsketched", options.exact())?);

    println!(
        "{name}: {} points of {} dimensions, {} clusters\n",
        points.len(),
        points.dim(),
        arguments.clusters
    );
    println!("{:<12}{:>12}{:>8}{:>12}  method", "", "cost", "steps", "time");
    for (label, (fit, time)) in [("sketched", &ours), ("unsketched", &lloyd)] {
        println!(
            "{label:<12}{:>12.5e}{:>8}{time:>12.1?}  {:?}",
            fit.cost(),
            fit.iterations(),
            fit.method()
        );
    }
    if let Some(path) = &arguments.output {
        points::save(path, ours.0.centroids())?;
    }
    if let Some(path) = &arguments.plot {
        draw(path, &ours.0, side).with_context(|| path.display().to_string())?;
        println!("\nThe centroids are drawn in {}", path.display());
    }
    Ok(())
}

/// Draws each centroid as an image of `side` x `side` pixels, above its cluster's size.
fn draw<T: Real>(path: &Path, fit: &Clustering<T>, side: usize) -> Result<()> {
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
    let canvas = SVGBackend::new(path, (size.0 as u32, size.1 as u32)).into_drawing_area();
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
