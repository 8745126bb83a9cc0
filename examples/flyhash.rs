//! Compares the neighbours that FlyHash and SimHash find for equal work.
//!
//! A SimHash bit takes a multiplication and an addition for each coordinate, and a FlyHash cell an
//! addition for a tenth of them, so twenty cells cost as much as one bit. The true neighbours are
//! those at the least angle, once each point's own mean is removed.

mod support;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use randsketch::ann::{HammingScan, Neighbor, TagIndex};
use randsketch::nalgebra::DVectorView;
use randsketch::prelude::*;
use randsketch::sketch::{FlyHash, SimHash};
use support::{points, timed};

/// Compares the neighbours that FlyHash and SimHash find for equal work.
#[derive(Parser)]
struct Arguments {
    /// Points as .npy or IDX, gzipped or not [default: 1,000 embedded images]
    path: Option<PathBuf>,
    /// Search for the neighbours of this many of the first points
    #[arg(long, default_value_t = 200)]
    queries: usize,
    /// The neighbours to find for each
    #[arg(long, default_value_t = 20)]
    neighbors: usize,
    /// The seed of both sketches
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    let &Arguments { neighbors, seed, .. } = arguments;
    let name = points::name(arguments.path.as_deref());
    let points =
        centred(points::load(arguments.path.as_deref())?.into_f32()).context(name.clone())?;
    let (count, dim, queries) = (points.len(), points.dim(), arguments.queries.min(points.len()));
    ensure!(queries > 0 && neighbors > 0, "--queries and --neighbors must be at least 1");
    ensure!(neighbors < count, "{name}: {count} points are too few for {neighbors} neighbours");

    let bar = support::progress_bar("exact search", queries);
    let (truth, time) =
        timed(|| Vec::from_iter(bar.wrap_iter(0..queries).map(|it| exact(&points, it, neighbors))));
    println!(
        "{name}: {count} points; the exact top {neighbors} of {queries} queries took {time:.1?}"
    );
    // The share of the true neighbours that a search finds, leaving out the query itself.
    let recall = |search: &dyn Fn(usize) -> randsketch::Result<Vec<Neighbor>>| -> Result<f64> {
        let mut hits = 0;
        for (query, truth) in truth.iter().enumerate() {
            let found =
                search(query)?.into_iter().map(|it| it.id as usize).filter(|&id| id != query);
            hits += found.take(neighbors).filter(|id| truth.contains(id)).count();
        }
        Ok(hits as f64 / (queries * neighbors) as f64)
    };

    println!("bits or winners | SimHash recall, time | FlyHash cells, recall, time");
    for size in [4, 8, 16, 32, 64, 128] {
        let (signs, signs_time) = timed(|| {
            let codes = SimHash::new(dim, size, seed)?.sketch_points(&points)?;
            let scan = HammingScan::new(&codes)?;
            recall(&|query| scan.search(codes.vector(query), neighbors + 1))
        });
        let (fly, fly_time) = timed(|| {
            let tags = FlyHash::new(dim, 20 * size, seed)?.sketch_points(&points)?;
            let index = TagIndex::new(&tags)?;
            recall(&|query| index.search(tags.tag(query), neighbors + 1))
        });
        let (signs, fly, cells) = (signs?, fly?, 20 * size);
        println!(
            "{size:>15} | {signs:>10.3} {signs_time:>9.1?} | {cells:>9} {fly:>7.3} {fly_time:>9.1?}"
        );
    }
    println!("The work is equal and the memory is not: a winner takes 32 bits.");
    Ok(())
}

/// Each point less its mean, at unit length.
fn centred(points: Points<'_, f32>) -> Result<Points<'static, f32>> {
    let (dim, mut values) = (points.dim(), points.into_vec());
    for (index, point) in values.chunks_exact_mut(dim).enumerate() {
        let wide = DVectorView::from_slice(point, dim).map(f64::from);
        let centred = wide.add_scalar(-wide.mean());
        ensure!(centred.norm().is_finite(), "point {index} holds a value that is not finite");
        ensure!(centred.norm() > 0.0, "point {index} is constant, so it has no direction");
        point.copy_from_slice(centred.normalize().cast().as_slice());
    }
    Ok(Points::from_vec(values, dim)?)
}

/// The other points at the least angle from point `query`.
fn exact(points: &Points<'_, f32>, query: usize, count: usize) -> Vec<usize> {
    let view = |index| DVectorView::from_slice(points.point(index), points.dim());
    let others = (0..points.len()).filter(|&other| other != query);
    let mut cosines = Vec::from_iter(others.map(|other| (view(query).dot(&view(other)), other)));
    cosines.select_nth_unstable_by(count - 1, |a, b| b.0.total_cmp(&a.0));
    cosines[..count].iter().map(|pair| pair.1).collect()
}
