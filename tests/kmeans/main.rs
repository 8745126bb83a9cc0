//! k-means: its results, its options, its promise and its refusals.

#[path = "../support/mod.rs"]
mod support;

#[path = "../support/memory.rs"]
mod memory;

mod awkward;
mod convergence;
mod many_points;
mod mini_batch;
mod new_points;
mod options;
mod partitions;
mod quality;
mod spherical;

use rand::RngExt;
use randsketch::kmeans::Clustering;
use randsketch::nalgebra_sparse::{CooMatrix, CsrMatrix};
use randsketch::{Points, Real};
use support::{distance, generator, normals, real, wide};

/// Groups of the given sizes, one after another, with unit noise around centres whose coordinates
/// have the group's own deviation.
fn planted<T: Real>(groups: &[(usize, f64)], dim: usize, seed: u64) -> Points<'static, T> {
    let mut values = Vec::new();
    for (group, &(size, spread)) in groups.iter().enumerate() {
        let centre = normals::<f64>(dim, 1_000 * seed + 2 * group as u64);
        let noise = normals::<f64>(size * dim, 1_000 * seed + 2 * group as u64 + 1);
        let points = noise.iter().zip(centre.iter().cycle());
        values.extend(points.map(|(noise, centre)| real::<T>(noise + spread * centre)));
    }
    Points::from_vec(values, dim).unwrap()
}

/// Documents of four topics, each of which draws 12 words from its own 30.
fn topics(dim: usize) -> Points<'static, f32> {
    let (mut values, mut generator) = (vec![0.0; 400 * dim], generator(5));
    for (document, row) in values.chunks_mut(dim).enumerate() {
        for _ in 0..12 {
            row[document / 100 * 30 + generator.random_range(0..30)] += 1.0;
        }
        row[document / 100 * 30] += 8.0;
    }
    Points::from_vec(values, dim).unwrap()
}

/// One minus the cosine, by the naive loop in `f64`.
fn cosine_distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    let dot = |a: &[T], b: &[T]| a.iter().zip(b).map(|(a, b)| wide(*a) * wide(*b)).sum::<f64>();
    1.0 - dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()
}

fn to_csr<T: Real>(points: &Points<'_, T>) -> CsrMatrix<T> {
    let mut entries = CooMatrix::new(points.len(), points.dim());
    for (at, value) in points.as_slice().iter().enumerate().filter(|pair| wide(*pair.1) != 0.0) {
        entries.push(at / points.dim(), at % points.dim(), *value);
    }
    CsrMatrix::from(&entries)
}

/// Requires what holds of every result: nearest labels, the true cost and the right sizes.
#[track_caller]
fn assert_exact<T: Real>(fit: &Clustering<T>, points: &Points<'_, T>, weights: Option<&[f64]>) {
    let rounding = if size_of::<T>() == 4 { 1e-5 } else { 1e-9 };
    let (mut cost, mut sizes) = (0.0, vec![0; fit.centroids().len()]);
    assert_eq!(fit.labels().len(), points.len());
    assert!(fit.centroids().as_slice().iter().all(|value| wide(*value).is_finite()));
    for (index, (point, label)) in points.iter().zip(fit.labels()).enumerate() {
        let own = distance(point, fit.centroids().point(*label as usize));
        let least =
            fit.centroids().iter().map(|centroid| distance(point, centroid)).fold(own, f64::min);
        assert!(
            own <= least * (1.0 + rounding),
            "point {index} is {own} from its centroid, {least} from another"
        );
        cost += weights.map_or(1.0, |weights| weights[index]) * own * own;
        sizes[*label as usize] += 1;
    }
    assert!((fit.cost() - cost).abs() <= rounding * cost, "the cost is {cost}, not {}", fit.cost());
    assert_eq!(fit.sizes(), sizes);
}

/// Whether the labels are the planted groups, under any names.
fn recovers(labels: &[u32], groups: &[(usize, f64)]) -> bool {
    let (mut rest, mut names) = (labels, std::collections::HashSet::new());
    groups.iter().all(|(size, _)| {
        let group = rest.split_off(..*size).unwrap();
        names.insert(group[0]) && group.iter().all(|label| *label == group[0])
    })
}
