//! The top-k index: its recall, its changes, its saved form and its refusals.

#[path = "../support/mod.rs"]
mod support;

mod awkward;
mod changes;
mod recall;

use rand::RngExt;
use randsketch::ann::{Index, Metric, Neighbor};
use randsketch::{Persist, Points};
use support::{distance, generator, normals};

const METRICS: [Metric; 3] = [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct];

fn uniform(count: usize, dim: usize, seed: u64) -> Points<'static, f32> {
    Points::from_vec(generator(seed).random_iter().take(count * dim).collect(), dim).unwrap()
}

/// Draws from one fixed mixture of 30 groups, in coordinates whose scale falls off.
fn mixture(count: usize, dim: usize, seed: u64) -> Points<'static, f32> {
    let (centres, mut values) =
        (normals::<f32>(30 * dim, 0), normals::<f32>(count * dim, seed + 1));
    for (at, value) in values.iter_mut().enumerate() {
        *value = (*value + centres[at % centres.len()]) / (1.0 + (at % dim) as f32).sqrt();
    }
    Points::from_vec(values, dim).unwrap()
}

/// The distance by the naive loop in `f64`, and the error that `f32` is allowed.
fn true_distance(metric: Metric, a: &[f32], b: &[f32]) -> (f64, f64) {
    let dot = |a: &[f32], b: &[f32]| {
        a.iter().zip(b).map(|(a, b)| f64::from(*a) * f64::from(*b)).sum::<f64>()
    };
    let lengths = || (dot(a, a) * dot(b, b)).sqrt();
    match metric {
        Metric::Euclidean => (distance(a, b), 1e-5 * distance(a, b)),
        Metric::Cosine => (1.0 - dot(a, b) / lengths(), 1e-5),
        _ => (-dot(a, b), 1e-5 * lengths()),
    }
}

/// Requires results in order, with distinct ids and true distances.
#[track_caller]
fn assert_sound<'a>(
    metric: Metric,
    query: &[f32],
    found: &[Neighbor],
    point: impl Fn(u64) -> &'a [f32],
) {
    assert!(found.is_sorted_by(|a, b| (a.distance, a.id) < (b.distance, b.id)));
    for neighbor in found {
        let (truth, error) = true_distance(metric, query, point(neighbor.id));
        assert!((neighbor.distance - truth).abs() <= error, "{neighbor:?} is at {truth}");
    }
}

/// The share of `truth` that is in `found`.
fn recall_of(found: &[Vec<Neighbor>], truth: &[Vec<Neighbor>]) -> f64 {
    let hits = |(found, truth): (&Vec<Neighbor>, &Vec<Neighbor>)| {
        truth.iter().filter(|one| found.contains(one)).count()
    };
    found.iter().zip(truth).map(hits).sum::<usize>() as f64
        / truth.iter().map(Vec::len).sum::<usize>() as f64
}

/// All of an index's state.
fn saved(index: &Index) -> Vec<u8> {
    let mut bytes = Vec::new();
    index.write_to(&mut bytes).unwrap();
    bytes
}
