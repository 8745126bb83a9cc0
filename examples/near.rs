//! Finds the originals of noisy copies by LSH and by a ladder, beside an exact scan.

mod support;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use randsketch::ann::family::{Euclidean, HashFamily};
use randsketch::ann::{Ladder, Lsh, Near, Neighbor};
use randsketch::nalgebra::{DVector, DVectorView};
use randsketch::prelude::*;
use support::{points, show_progress, timed};

/// Finds the originals of noisy copies by LSH and by a ladder, beside an exact scan.
#[derive(Parser)]
struct Arguments {
    /// Points as .npy or IDX, gzipped or not [default: 1,000 embedded images]
    path: Option<PathBuf>,
    /// How far each query lies from a point [default: a tenth of the usual distance]
    #[arg(long)]
    radius: Option<f64>,
    /// The factor by which an answer may be too far
    #[arg(long, default_value_t = 2.0)]
    factor: f64,
    /// The chance of a miss
    #[arg(long, default_value_t = 0.01)]
    delta: f64,
    /// The number of queries
    #[arg(long, default_value_t = 500)]
    queries: u32,
    /// The seed of the noise and of the indexes
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    let &Arguments { factor, delta, seed, queries: count, .. } = arguments;
    ensure!(count > 0, "--queries must be at least 1");
    let name = points::name(arguments.path.as_deref());
    let points = points::load(arguments.path.as_deref())?.into_f32();
    let family = Euclidean::new(points.dim())?;
    for (index, point) in points.iter().enumerate() {
        family.prepare(point).with_context(|| format!("{name}: point {index}"))?;
    }
    let distances = |query| points.iter().map(move |point| family.distance(query, point));
    let usual = distances(points.point(0)).sum::<f64>() / points.len() as f64;
    ensure!(
        usual > 0.0 || arguments.radius.is_some(),
        "{name}: the points are equal; set --radius"
    );
    let near = Near::new(arguments.radius.unwrap_or(usual / 10.0), factor, delta)?;
    let queries = noisy_copies(&points, count as usize, near.r(), seed);
    println!("{name}: {} points, {count} queries at distance {:.4}", points.len(), near.r());

    let bar = support::progress_bar("exact scan", queries.len());
    let scan = |query| distances(query).fold(f64::INFINITY, f64::min);
    let (least, time) = timed(|| Vec::from_iter(bar.wrap_iter(queries.iter()).map(|it| scan(it))));
    println!("exact scan: {:.1?} a query", time / count);

    let builder = Lsh::builder(family, near).seed(seed).progress(show_progress("LSH"));
    let plan = builder.plan(&points)?;
    println!(
        "LSH plan: {} hashes in each of {} tables, rho {:.3}, {} kB",
        plan.hashes,
        plan.tables,
        plan.rho,
        plan.bytes / 1_000
    );
    let (lsh, built) = timed(|| builder.build(&points));
    let lsh = lsh.context(name.clone())?;
    let (found, time) = timed(|| ask(&queries, |query| lsh.near(query)));
    let missed = found?.iter().filter(|found| found.is_none()).count();
    println!(
        "LSH: built in {built:.1?}, {:.1?} a query; missed {missed}, where at most {:.0} are expected",
        time / count,
        delta * f64::from(count),
    );

    // The ladder is not told the radius.
    let builder = Ladder::<Lsh<_>>::builder(family, factor, delta).seed(seed);
    let (ladder, built) = timed(|| builder.progress(show_progress("ladder")).build(&points));
    let ladder = ladder.context(name)?;
    let (found, time) = timed(|| ask(&queries, |query| ladder.nearest(query)));
    let too_far = found?
        .iter()
        .flatten()
        .zip(&least)
        .filter(|(it, least)| it.distance > factor * **least)
        .count();
    println!(
        "ladder: {} rungs, {} kB, built in {built:.1?}, {:.1?} a query; {too_far} answers beyond \
         {factor} times the nearest",
        ladder.radii().len(),
        ladder.bytes() / 1_000,
        time / count,
    );
    Ok(())
}

/// Points moved by `distance` in random directions.
fn noisy_copies(points: &Points<'_, f32>, count: usize, distance: f64, seed: u64) -> Vec<Vec<f32>> {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let copy = |point| {
        let noise =
            DVector::<f32>::from_fn(points.dim(), |_, _| StandardNormal.sample(&mut random));
        let moved =
            DVectorView::from_slice(point, points.dim()) + noise.normalize() * distance as f32;
        moved.as_slice().to_vec()
    };
    points.iter().cycle().take(count).map(copy).collect()
}

fn ask(
    queries: &[Vec<f32>],
    search: impl Fn(&[f32]) -> randsketch::Result<Option<Neighbor>>,
) -> randsketch::Result<Vec<Option<Neighbor>>> {
    queries.iter().map(|query| search(query)).collect()
}
