//! The top-k indexes and their codes: recall, changes, saved forms and refusals.

#[path = "../support/mod.rs"]
mod support;

mod awkward;
mod changes;
mod compact;
mod history;
mod rabitq;
mod recall;
mod searches;

use rand::RngExt;
use randsketch::ann::{Index, Metric, Neighbor, Search};
use randsketch::{Persist, Points};
use support::stats::mean_is;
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

fn normal(count: usize, dim: usize, seed: u64) -> Points<'static, f32> {
    Points::from_vec(normals(count * dim, seed), dim).unwrap()
}

/// Standard normal noise times `noise`, around a random one of `centres` for each point.
fn around(centres: &Points<'_, f32>, noise: f32, count: usize, seed: u64) -> Points<'static, f32> {
    let (dim, mut choices) = (centres.dim(), generator(!seed));
    let mut values = normals::<f32>(count * dim, seed);
    for point in values.chunks_mut(dim) {
        let centre = centres.point(choices.random_range(0..centres.len()));
        point.iter_mut().zip(centre).for_each(|(value, centre)| *value = noise * *value + centre);
    }
    Points::from_vec(values, dim).unwrap()
}

/// Points in 64 dimensions around 200 fixed centres.
fn groups(count: usize, seed: u64) -> Points<'static, f32> {
    around(&normal(200, 64, 100), 1.0, count, seed)
}

fn map_points(
    points: &Points<'_, f32>,
    change: impl Fn(usize, &[f32]) -> Vec<f32>,
) -> Points<'static, f32> {
    let values = points.iter().enumerate().flat_map(|(index, point)| change(index, point));
    Points::from_vec(values.collect(), points.dim()).unwrap()
}

fn unit(points: &Points<'_, f32>) -> Points<'static, f32> {
    map_points(points, |_, point| {
        let length = point.iter().map(|value| value * value).sum::<f32>().sqrt();
        point.iter().map(|value| value / length).collect()
    })
}

fn part<'a>(points: &'a Points<'_, f32>, range: std::ops::Range<usize>) -> Points<'a, f32> {
    let dim = points.dim();
    Points::from_slice(&points.as_slice()[range.start * dim..range.end * dim], dim).unwrap()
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

/// For each query, how many of its true neighbours a search found, and how many there are.
struct Recall(Vec<(usize, usize)>);

impl Recall {
    fn new(found: &[Vec<Neighbor>], truth: &[Vec<Neighbor>]) -> Self {
        let hits = |(found, truth): (&Vec<Neighbor>, &Vec<Neighbor>)| {
            let mut ids: Vec<u64> = found.iter().map(|neighbor| neighbor.id).collect();
            ids.sort_unstable();
            (truth.iter().filter(|one| ids.binary_search(&one.id).is_ok()).count(), truth.len())
        };
        Self(found.iter().zip(truth).map(hits).collect())
    }

    /// Against the exact scan, which `changes` holds to brute force.
    fn of(index: &Index, queries: &Points<'_, f32>, search: Search<'_>) -> Self {
        let truth = index.search_batch_with(queries, search.effort(f64::INFINITY)).unwrap();
        Self::new(&index.search_batch_with(queries, search).unwrap(), &truth)
    }

    fn mean(&self) -> f64 {
        let (hits, all) = self.0.iter().fold((0, 0), |sums, one| (sums.0 + one.0, sums.1 + one.1));
        hits as f64 / all as f64
    }

    /// Whether a true recall of at least `target` is believable, at the suite's false-alarm rate.
    fn reaches(&self, target: f64) -> bool {
        let surplus = |(hits, all): &(usize, usize)| *hits as f64 - target * *all as f64;
        self.mean() >= target || mean_is(&Vec::from_iter(self.0.iter().map(surplus)), 0.0)
    }

    #[track_caller]
    fn assert_reaches(&self, target: f64, case: impl std::fmt::Debug) {
        println!("{case:?}: {:.4}", self.mean());
        assert!(self.reaches(target), "{case:?}: {} for {target}", self.mean());
    }
}

/// All of an index's state.
fn saved(index: &impl Persist) -> Vec<u8> {
    let mut bytes = Vec::new();
    index.write_to(&mut bytes).unwrap();
    bytes
}

/// Runs some of these tests in a process of their own, with one more environment variable.
fn assert_pass_alone(tests: &[&str], (name, value): (&str, &str)) {
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    let output = command.args(tests).env(name, value).output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && text.contains(&format!("{} passed", tests.len())), "{text}");
}
