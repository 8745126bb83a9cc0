//! Builds a top-k index, and sets its recall and speed beside the exact scan's.

mod support;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use plotters::prelude::*;
use randsketch::Points;
use randsketch::ann::{Index, Metric, Neighbor, Search};
use support::points;

/// Builds an index, and prints its recall, speed and build time beside the exact scan's.
#[derive(Parser)]
struct Arguments {
    /// A .npy or IDX file, gzipped or not, with a point in each row [default: 1,000 embedded images,
    /// each in 25 positions]
    points: Option<PathBuf>,
    /// A file of queries [default: up to 500 of the points, which are removed from the index]
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    #[arg(long, value_enum, default_value_t = Distance::Euclidean)]
    metric: Distance,
    /// The share of the true neighbours to find
    #[arg(long, default_value_t = 0.95)]
    recall: f64,
    /// The number of neighbours
    #[arg(short = 'k', long, default_value_t = 10)]
    neighbors: usize,
    /// Draw recall against speed, over a range of efforts, to this SVG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Distance {
    Euclidean,
    Cosine,
    InnerProduct,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    let name = points::name(arguments.points.as_deref());
    let points = load(arguments)?;
    let held_out: Vec<usize> = match arguments.queries {
        Some(_) => Vec::new(),
        None => (0..points.len()).step_by((points.len() / 500).max(20)).collect(),
    };
    let queries = match &arguments.queries {
        Some(path) => points::load(Some(path))?.into_f32(),
        None => Points::from_vec(
            held_out.iter().flat_map(|at| points.point(*at)).copied().collect(),
            points.dim(),
        )?,
    };
    let query_name =
        arguments.queries.as_deref().map_or(name.clone(), |path| path.display().to_string());
    let metric = match arguments.metric {
        Distance::Euclidean => Metric::Euclidean,
        Distance::Cosine => Metric::Cosine,
        Distance::InnerProduct => Metric::InnerProduct,
    };
    let (index, build_time) = support::timed(|| {
        let options =
            Index::builder(metric).recall(arguments.recall).neighbors(arguments.neighbors);
        options.progress(support::show_progress("building")).build(&points)
    });
    let mut index = index.with_context(|| name.clone())?;
    for id in held_out {
        index.remove(id as u64);
    }
    ensure!(!index.is_empty(), "{name}: one point leaves none to search for; pass --queries");

    // The results at one effort, and the queries a second on one thread.
    let search = |effort: f64| -> Result<(Vec<Vec<Neighbor>>, f64)> {
        let (search, bar) = (
            Search::nearest(arguments.neighbors).effort(effort),
            support::progress_bar("searching", queries.len()),
        );
        let (found, time) = support::timed(|| {
            bar.wrap_iter(queries.iter())
                .map(|query| index.search_with(query, search))
                .collect::<Result<_, _>>()
        });
        Ok((found.with_context(|| query_name.clone())?, queries.len() as f64 / time.as_secs_f64()))
    };
    let (truth, exact_speed) = search(f64::INFINITY)?;
    let measure = |effort| search(effort).map(|(found, speed)| (recall(&found, &truth), speed));
    let (recall, speed) = measure(1.0)?;

    println!(
        "{name}: {} points of {} dimensions, {} queries",
        index.len(),
        points.dim(),
        queries.len()
    );
    println!(
        "Asked for a recall of {}; the build measured {:.4} ({:?}).\n",
        arguments.recall,
        index.measured_recall(),
        index.method()
    );
    println!("{:<12}{:>8}{:>12}{:>12}", "", "recall", "queries/s", "build");
    println!("{:<12}{recall:>8.4}{speed:>12.0}{build_time:>12.1?}", "index");
    println!("{:<12}{:>8.4}{exact_speed:>12.0}{:>12}", "exact scan", 1.0, "none");

    if let Some(path) = &arguments.plot {
        let curve = [0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0]
            .map(measure)
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
        draw(path, &curve, curve[4], exact_speed).with_context(|| path.display().to_string())?;
        println!("\nThe curve is drawn in {}", path.display());
    }
    Ok(())
}

/// The file's points, or shifted copies of the embedded images, which alone are too few to index.
fn load(arguments: &Arguments) -> Result<Points<'static, f32>> {
    let points = points::load(arguments.points.as_deref())?.into_f32();
    if arguments.points.is_some() {
        return Ok(points);
    }
    // Up to two pixels in each direction, in images of 28 x 28.
    let shifts = (0..25).map(|at| (784 + at / 5 * 28 + at % 5 - 58) % 784);
    let shifted = |shift: usize| {
        points.iter().flat_map(move |image| [&image[shift..], &image[..shift]].concat())
    };
    Ok(Points::from_vec(shifts.flat_map(shifted).collect(), 784)?)
}

/// The share of the results that are as near as the last true neighbour.
fn recall(found: &[Vec<Neighbor>], truth: &[Vec<Neighbor>]) -> f64 {
    let hits = |(found, truth): (&Vec<Neighbor>, &Vec<Neighbor>)| {
        found
            .iter()
            .filter(|one| truth.last().is_some_and(|last| one.distance <= last.distance))
            .count()
    };
    found.iter().zip(truth).map(hits).sum::<usize>() as f64
        / truth.iter().map(Vec::len).sum::<usize>() as f64
}

fn draw(path: &Path, curve: &[(f64, f64)], calibrated: (f64, f64), exact_speed: f64) -> Result<()> {
    let least_recall = curve.iter().map(|point| point.0).fold(0.99, f64::min);
    let speeds = || curve.iter().map(|point| point.1).chain([exact_speed]);
    let speeds = speeds().fold(f64::MAX, f64::min) / 2.0..speeds().fold(0.0, f64::max) * 2.0;
    let canvas = SVGBackend::new(path, (720, 480)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&canvas)
        .caption("Recall against speed", ("sans-serif", 24))
        .margin(20)
        .x_label_area_size(45)
        .y_label_area_size(80)
        .build_cartesian_2d(least_recall - 0.01..1.005, speeds.log_scale())?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("recall")
        .y_desc("queries a second, one thread")
        .y_label_formatter(&|speed| format!("{speed:.0}"));
    mesh.label_style(("sans-serif", 16)).light_line_style(TRANSPARENT).draw()?;
    chart.draw_series(LineSeries::new(curve.iter().copied(), BLUE.filled()).point_size(3))?;
    for (label, point, colour) in
        [("calibrated effort", calibrated, RED), ("exact scan", (1.0, exact_speed), BLACK)]
    {
        let marker = move |at| Circle::new(at, 6, colour.filled());
        chart.draw_series([Circle::new(point, 6, colour.filled())])?.label(label).legend(marker);
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::LowerLeft).label_font(("sans-serif", 16)).draw()?;
    Ok(canvas.present()?)
}
