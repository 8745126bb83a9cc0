//! Estimates Hamming distances from short codes, beside the exact ones.
//!
//! Each point becomes a bit vector: a bit is set where the coordinate is above the point's mean.

mod support;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use randsketch::ann::{HammingScan, Near};
use randsketch::bounds;
use randsketch::prelude::*;
use randsketch::sketch::{BitSampling, Gf2Bernoulli};
use support::{points, timed};

/// Estimates Hamming distances from short codes, beside the exact ones.
#[derive(Parser)]
struct Arguments {
    /// Points as .npy or IDX, gzipped or not [default: 1,000 embedded images]
    path: Option<PathBuf>,
    /// Compare all the pairs among this many of the first points
    #[arg(long, default_value_t = 1_000)]
    points: usize,
    /// Bit sampling's error, as a share of the length
    #[arg(long, default_value_t = 0.15)]
    epsilon: f64,
    /// The GF(2) codes take pairs within this distance as near
    #[arg(long, default_value_t = 30.0)]
    radius: f64,
    /// They take pairs beyond this many radii as far
    #[arg(long, default_value_t = 5.0)]
    factor: f64,
    /// The chance that a promise fails for even one pair
    #[arg(long, default_value_t = 0.01)]
    delta: f64,
    /// The seed of both sketches
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    let &Arguments { epsilon, radius, factor, delta, seed, .. } = arguments;
    let name = points::name(arguments.path.as_deref());
    let points = points::load(arguments.path.as_deref())?.into_f64();
    let vectors = binarise(&points, arguments.points).context(name.clone())?;
    let (count, dim) = (vectors.len(), vectors.dim());
    let (exact, time) = timed(|| all_pairs(&vectors, Bits::hamming));
    let exact = exact?;
    println!(
        "{name}: {count} vectors of {dim} bits, {} exact distances in {time:.1?}",
        exact.len()
    );

    let map = BitSampling::for_points(dim, count, Accuracy::new(epsilon, delta)?, seed)
        .context("bit sampling (see --epsilon)")?;
    let (estimates, time) =
        timed(|| all_pairs(&map.sketch_vectors(&vectors)?, |a, b| map.distance(a, b)));
    let errors =
        estimates?.into_iter().zip(&exact).map(|(estimate, &t)| (estimate - t as f64).abs());
    println!(
        "bit sampling: {} bits, {time:.1?}; worst error {:.0} bits, promised at most {:.0}",
        map.output_dim(),
        errors.fold(0.0, f64::max),
        epsilon * dim as f64,
    );

    let near = Near::new(radius, factor, delta)?;
    let map =
        Gf2Bernoulli::for_near(dim, count, near, seed).context("GF(2) codes (see --factor)")?;
    let threshold = bounds::gf2_size(count, near)?.threshold;
    let (differing, time) = timed(|| all_pairs(&map.sketch_vectors(&vectors)?, Bits::hamming));
    let (mut close, mut far, mut wrong) = (0, 0, 0);
    for (differing, &distance) in differing?.into_iter().zip(&exact) {
        let (is_close, is_far) = (distance as f64 <= near.r(), distance as f64 > near.reach());
        close += usize::from(is_close);
        far += usize::from(is_far);
        wrong += usize::from(if differing <= threshold { is_far } else { is_close });
    }
    println!(
        "GF(2) codes: {} bits, {time:.1?}; of {close} pairs within {radius} and {far} beyond {}, \
         {wrong} were taken for the other kind",
        map.output_dim(),
        near.reach(),
    );

    let (found, time) = timed(|| HammingScan::new(&vectors)?.search_batch(&vectors, 4));
    let first = Vec::from_iter(found?[0].iter().map(|it| format!("{} at {}", it.id, it.distance)));
    println!(
        "exact scan: the top 4 of every vector in {time:.1?}; of the first, {}",
        first.join(", ")
    );
    Ok(())
}

fn binarise(points: &Points<'_, f64>, most: usize) -> Result<BitVectors> {
    let mut vectors = BitVectors::new(points.dim())?;
    for (index, point) in points.iter().take(most).enumerate() {
        let mean: f64 = point.iter().map(|value| value / point.len() as f64).sum();
        ensure!(mean.is_finite(), "point {index} holds a value that is not finite");
        let above = Vec::from_iter(point.iter().map(|value| *value > mean));
        vectors.push(&BitVector::from_bools(&above))?;
    }
    ensure!(vectors.len() >= 2, "distances need at least 2 points, not {}", vectors.len());
    Ok(vectors)
}

fn all_pairs<D>(
    vectors: &BitVectors,
    distance: impl Fn(&Bits, &Bits) -> randsketch::Result<D>,
) -> randsketch::Result<Vec<D>> {
    let mut distances = Vec::new();
    let bar = support::progress_bar("comparing", vectors.len());
    for (index, a) in bar.wrap_iter(vectors.iter().enumerate()) {
        for b in vectors.iter().take(index) {
            distances.push(distance(a, b)?);
        }
    }
    Ok(distances)
}
