//! Finds each query's nearest points, and sets `Index` and `CompactIndex` beside the exact scan.

mod input;
mod plot;
#[path = "../support/mod.rs"]
mod support;
mod trial;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use input::Input;
use plot::Plot;
use plotters::prelude::SeriesLabelPosition;
use randsketch::ann::{CompactIndex, Index, Metric, Neighbor, Search};
use support::output;
use trial::{Score, Trial, bytes_a_point};

/// Finds each query's nearest points. Prints the recall, speed, size and build time of the index,
/// beside those of the compact index and the exact scan.
#[derive(Parser)]
struct Arguments {
    /// A .npy or IDX file, gzipped or not, with a point in each row [default: 1,000 embedded images,
    /// each in 25 positions]
    points: Option<PathBuf>,
    /// A file of queries [default: up to 500 of the points, which are left out of the index]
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
    /// The compact index's bits a dimension, 1 to 8 [default: the fewest that reach the recall]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=8))]
    bits: Option<u8>,
    /// Draw recall against bytes a point, over 1 to 8 bits, to this SVG file
    #[arg(long, value_name = "FILE")]
    memory_plot: Option<PathBuf>,
    /// Write each query's neighbours to this CSV file, as query,rank,point,distance. Queries and
    /// points are rows of their files, counted from 0
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Distance {
    Euclidean,
    Cosine,
    InnerProduct,
}

impl From<Distance> for Metric {
    fn from(distance: Distance) -> Self {
        match distance {
            Distance::Euclidean => Self::Euclidean,
            Distance::Cosine => Self::Cosine,
            Distance::InnerProduct => Self::InnerProduct,
        }
    }
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    output::check_paths(
        arguments.points.iter().chain(&arguments.queries),
        arguments.output.iter().chain(&arguments.plot).chain(&arguments.memory_plot),
    )?;
    let input = Input::load(
        arguments.points.as_deref(),
        arguments.queries.as_deref(),
        arguments.metric.into(),
    )?;
    let (index, build_time) = support::timed(|| {
        let options = Index::builder(arguments.metric.into()).recall(arguments.recall);
        let options = options.neighbors(arguments.neighbors);
        options
            .progress(support::show_progress("building"))
            .build_with_ids(&input.points, &input.ids)
    });
    let index = index.with_context(|| input.name.clone())?;
    let found = index.search_batch(&input.queries, arguments.neighbors);
    let found = found.with_context(|| input.query_name.clone())?;
    compare(arguments, &input, &index, build_time)?;
    if let Some(path) = &arguments.output {
        write_neighbors(path, &input.query_rows, &found)?;
        println!("\nThe neighbours are in {}", path.display());
    }
    Ok(())
}

fn write_neighbors(path: &Path, query_rows: &[usize], found: &[Vec<Neighbor>]) -> Result<()> {
    output::write(path, |file| {
        writeln!(file, "query,rank,point,distance")?;
        for (query, neighbors) in query_rows.iter().zip(found) {
            for (rank, neighbor) in (1..).zip(neighbors) {
                writeln!(file, "{query},{rank},{},{}", neighbor.id, neighbor.distance)?;
            }
        }
        Ok(())
    })
}

/// Prints the table, and draws the pictures that were asked for.
fn compare(
    arguments: &Arguments,
    input: &Input,
    index: &Index,
    build_time: Duration,
) -> Result<()> {
    let (nearest, len) = (Search::nearest(arguments.neighbors), index.len());
    let trial = Trial::new(&input.queries, |query| {
        index.search_with(query, nearest.effort(f64::INFINITY))
    })?;
    let distances = |query: &[f32], ids: &[u64]| {
        index.search_with(query, nearest.among(ids).effort(f64::INFINITY))
    };
    let at_effort =
        |effort| trial.score(|query| index.search_with(query, nearest.effort(effort)), distances);
    let compact = |bits: Option<u8>| {
        let options = CompactIndex::builder(index.metric()).neighbors(arguments.neighbors);
        let options = match bits {
            Some(bits) => options.bits(bits.into()),
            None => options.recall(arguments.recall),
        };
        options
            .progress(support::show_progress("building"))
            .build_with_ids(&input.points, &input.ids)
    };
    let scores = |compact: &CompactIndex| -> Result<[Score; 2]> {
        // A real program would read these from a mapped file or a database.
        let fetch = |id| Ok(index.get(id).unwrap_or_default());
        let plain = trial.score(|query| compact.search_with(query, nearest), distances)?;
        Ok([plain, trial.score(|query| compact.search_rescored(query, nearest, fetch), distances)?])
    };

    let Input { name, queries, .. } = input;
    println!("{name}: {len} points of {} dimensions, {} queries", index.dim(), queries.len());
    let (asked, measured, method) = (arguments.recall, index.measured_recall(), index.method());
    println!("Asked for a recall of {asked}; the build measured {measured:.4} ({method:?}).\n");
    println!("{:<20}{:>8}{:>12}{:>14}{:>12}", "", "recall", "queries/s", "bytes/point", "build");
    let row = |label: &str, Score { recall, speed }, bytes: f64, build: &str| {
        println!("{label:<20}{recall:>8.4}{speed:>12.0}{bytes:>14.0}{build:>12}");
    };
    let (score, bytes) = (at_effort(1.0)?, bytes_a_point(index, len)?);
    row("index", score, bytes, &format!("{build_time:.1?}"));
    row("exact scan", trial.exact, 4.0 * index.dim() as f64, "none");
    match support::timed(|| compact(arguments.bits)) {
        (Ok(compact), time) => {
            let ([plain, rescored], bytes) = (scores(&compact)?, bytes_a_point(&compact, len)?);
            row(&format!("compact, {}-bit", compact.bits()), plain, bytes, &format!("{time:.1?}"));
            row("the same, rescored", rescored, bytes, "");
        }
        (Err(error), _) => println!("no compact index: {error}"),
    }

    if let Some(path) = &arguments.plot {
        let point = |score: Score| (score.recall, score.speed);
        let efforts = [0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0].into_iter();
        let curve: Vec<_> =
            efforts.map(|effort| at_effort(effort).map(point)).collect::<Result<_>>()?;
        let calibrated = ("calibrated effort", vec![curve[4]]);
        let series = &[("index", curve), calibrated, ("exact scan", vec![point(trial.exact)])];
        let (title, cost) = ("Recall against speed", "queries a second, one thread");
        Plot { title, cost, series, legend: SeriesLabelPosition::LowerLeft }.save(path)?;
        println!("\nThe curve is drawn in {}", path.display());
    }
    if let Some(path) = &arguments.memory_plot {
        let (mut plain, mut rescored) = (Vec::new(), Vec::new());
        for bits in 1..=8 {
            let compact = compact(Some(bits))?;
            let (scores, bytes) = (scores(&compact)?, bytes_a_point(&compact, len)?);
            plain.push((scores[0].recall, bytes));
            rescored.push((scores[1].recall, bytes));
        }
        let index = ("index", vec![(score.recall, bytes)]);
        let series = &[("compact, 1 to 8 bits", plain), ("the same, rescored", rescored), index];
        let (title, cost) = ("Recall against memory", "bytes a point");
        Plot { title, cost, series, legend: SeriesLabelPosition::UpperLeft }.save(path)?;
        println!("\nRecall against memory is drawn in {}", path.display());
    }
    Ok(())
}
