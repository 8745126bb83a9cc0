//! k-means.

use proptest::option::weighted;
use proptest::prelude::*;
use randsketch::kmeans::{Clustering, KMeans};
use randsketch::prelude::*;
use randsketch::sketch::Sampling;
use randsketch::{Error, MatrixRef};

use crate::guard::{LIMITS, drive, real, size};
use crate::matrices::*;
use crate::support::wide;
use crate::tally::drive_answered;

#[derive(Clone, Copy, Debug)]
enum Route {
    Default,
    Exact,
    Within(Accuracy),
    Sketch { output_dim: usize },
    From(Recipe),
}

#[derive(Clone, Copy, Debug)]
struct Options {
    clusters: usize,
    route: Route,
    tolerance: f64,
    steps: usize,
    refinements: usize,
    /// The weight of every third point.
    weight: f64,
    seed: u64,
}

fn options() -> impl Strategy<Value = Options> {
    let route = prop_oneof![
        3 => Just(Route::Default),
        1 => Just(Route::Exact),
        1 => accuracy().prop_map(Route::Within),
        1 => (1..9_usize).prop_map(|output_dim| Route::Sketch { output_dim }),
        1 => recipe().prop_map(Route::From),
    ];
    let clusters = prop_oneof![3 => 1..4_usize, 1 => size()];
    let tolerance = prop_oneof![Just(0.0), Just(1e-3), real()];
    (clusters, route, tolerance, (size(), size()), weighted(0.5, real()), any::<u64>()).prop_map(
        |(clusters, route, tolerance, (steps, refinements), weight, seed)| Options {
            clusters,
            route,
            tolerance,
            steps,
            refinements,
            weight: weight.unwrap_or(1.0),
            seed,
        },
    )
}

/// A distance below this has a square that underflows.
fn faint<T: Real>() -> f64 {
    wide(T::max_value().unwrap()).sqrt().recip() * 1e3
}

/// Requires each label to be the nearest centroid, and returns the distances to them.
#[track_caller]
fn assert_nearest<T: Real>(
    fit: &Clustering<T>,
    points: &Points<'_, T>,
    labels: &[u32],
) -> Vec<f64> {
    assert_eq!(labels.len(), points.len());
    let own = |(point, label): (&[T], &u32)| {
        let distances: Vec<f64> =
            fit.centroids().iter().map(|centroid| distance(point, centroid)).collect();
        let (own, least) =
            (distances[*label as usize], distances.iter().copied().fold(f64::MAX, f64::min));
        assert!(
            own <= least * (1.0 + 100.0 * rounding::<T>()) + faint::<T>(),
            "{own} against {least}"
        );
        own
    };
    points.iter().zip(labels).map(own).collect()
}

fn cluster<T: Real>(input: &Matrix<T>, options: Options, others: Recipe) -> bool {
    let Options { clusters, route, tolerance, steps, refinements, weight, seed } = options;
    let (count, dim) = input.dense.shape();
    let weights: Vec<f64> =
        (0..count).map(|point| if point % 3 == 1 { weight } else { 1.0 }).collect();
    let plain = KMeans::new(clusters).seed(seed).weights(&weights).tolerance(tolerance);
    let plain = plain.max_iterations(steps).max_refinements(refinements);
    let is_valid = |value: &f64| (0.0..=f64::MAX).contains(value);
    if !((1..=count).contains(&clusters)
        && dim > 0
        && is_valid(&tolerance)
        && weights.iter().all(is_valid))
    {
        assert!(plain.fit(input.view()).is_err());
        return false;
    }
    let mut values = input.values.max(if weight > 1e100 { Values::Wild } else { Values::Tame });
    let solver = match route {
        Route::Default => plain.restarts(2),
        Route::Exact => plain.exact(),
        Route::Within(accuracy) => plain.accuracy(accuracy),
        Route::Sketch { output_dim } => plain.sketch(Sampling::new(dim, output_dim, seed).unwrap()),
        Route::From(recipe) => {
            let start = recipe.matrix::<T>(clusters, dim);
            values = values.max(start.values);
            plain.initial_centroids(&start.points())
        }
    };
    let Some(fit) = judge(solver.fit(input.view()), values) else { return false };
    assert!(all_finite(fit.centroids().as_slice()) && fit.centroids().len() == clusters);
    assert_eq!(fit.sizes().iter().sum::<usize>(), count);
    let distances = assert_nearest(&fit, &input.points(), fit.labels());
    let root =
        norm(distances.iter().zip(&weights).map(|(distance, weight)| distance * weight.sqrt()));
    let slack = 1e-4 * root + faint::<T>() * weight.max(1.0).sqrt();
    assert!((fit.cost().sqrt() - root).abs() <= slack, "{fit:?} against {}", root * root);

    let others = others.matrix::<T>(seed as usize % 4, dim);
    if let Some(labels) = judge(fit.predict(others.view()), others.values.max(values)) {
        assert_nearest(&fit, &others.points(), &labels);
    }
    true
}

#[test]
fn labels_and_cost_are_exact_or_the_error_is_due() {
    let shape = (length(), length().prop_map(|dim| dim.min(130)));
    drive_answered(
        1_200,
        (shape, recipe(), options(), recipe()),
        |((count, dim), recipe, options, others)| {
            cluster::<f32>(&recipe.matrix(count, dim), options, others)
                & cluster::<f64>(&recipe.matrix(count, dim), options, others)
        },
    );
}

#[test]
fn sampled_seeding_and_many_clusters_are_as_exact() {
    let clusters = prop_oneof![Just(2), Just(128)];
    drive_answered(
        24,
        (clusters, recipe(), options(), any::<bool>()),
        |(clusters, recipe, options, is_sketched)| {
            let route = if is_sketched { Route::Sketch { output_dim: 3 } } else { options.route };
            let options =
                Options { clusters, route, steps: options.steps.min(9), refinements: 2, ..options };
            cluster::<f32>(&recipe.matrix(4_200, 3), options, recipe)
        },
    );
}

#[test]
fn vast_shapes_are_refused_at_once() {
    drive(300, (1..4_usize, size()), |(few, many)| {
        let rows = vast::<f32>(few, many);
        for points in [MatrixRef::from(&rows), MatrixRef::from(&rows).transpose()] {
            match KMeans::new(1).fit_with_limits(points, LIMITS) {
                Ok(fit) => assert_eq!(fit.sizes(), [points.nrows()]),
                Err(Error::LimitExceeded { .. }) => assert!(many >= 1 << 31),
                Err(_) => assert_eq!(many, 0),
            }
        }
        let fit = KMeans::new(1).fit(&vast::<f32>(1, few)).unwrap();
        let labels = fit.predict(MatrixRef::from(&rows).transpose());
        assert_eq!(labels.ok(), (many < 1 << 31).then(|| vec![0; many]));
    });
}
