//! What each option does.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use randsketch::kmeans::{Clustering, KMeans, Method};
use randsketch::sketch::{Fjlt, SparseSign};
use randsketch::{Error, LinearSketch, Persist, Points, Stage};

use crate::{assert_exact, planted, recovers};

#[test]
fn few_dimensions_skip_the_sketch() {
    let method = |dim| KMeans::new(3).fit(&planted::<f32>(&[(300, 0.0)], dim, 1)).unwrap().method();
    assert_eq!(method(20), Method::Exact);
    assert!(matches!(method(200), Method::Turned { .. }));
}

#[test]
fn the_callers_sketch_is_used_and_promises_nothing() {
    let groups = [(60, 3.0); 3];
    let points = planted::<f64>(&groups, 100, 2);
    let start = Points::from_vec([0, 60, 120].map(|at| points.point(at)).concat(), 100).unwrap();
    let boxed: Box<dyn LinearSketch<f64>> = Box::new(SparseSign::new(100, 24, 1).unwrap());
    let own = KMeans::new(3).sketch(Fjlt::new(100, 24, 1).unwrap());
    for options in [own.clone(), own.initial_centroids(&start), KMeans::new(3).sketch(boxed)] {
        let fit = options.fit(&points).unwrap();
        assert!(matches!(fit.method(), Method::Oblivious { dim: 24, .. }));
        assert!(fit.error_bound().is_none() && recovers(fit.labels(), &groups));
    }
}

#[test]
fn from_given_centroids_the_cost_falls_at_every_step() {
    let points = planted::<f64>(&[(500, 0.0)], 4, 3);
    let start = Points::from_slice(&points.as_slice()[..4 * 12], 4).unwrap();
    let options = KMeans::new(12).initial_centroids(&start).tolerance(0.0);
    let mut before = options.clone().max_iterations(0).fit(&points).unwrap();
    assert_eq!(before.centroids(), &start);
    for steps in 1..8 {
        let fit = options.clone().max_iterations(steps).fit(&points).unwrap();
        assert!(fit.cost() < before.cost() && fit.iterations() == steps && !fit.converged());
        before = fit;
    }
    let (tight, loose) =
        (options.fit(&points).unwrap(), options.tolerance(0.01).fit(&points).unwrap());
    assert!(tight.converged() && loose.converged());
    assert!(loose.iterations() < tight.iterations() && tight.cost() < loose.cost());
}

#[test]
fn more_restarts_never_cost_more() {
    let points = planted::<f32>(&[(400, 0.0)], 3, 4);
    let costs = [1, 2, 5, 20]
        .map(|restarts| KMeans::new(15).restarts(restarts).fit(&points).unwrap().cost());
    assert!(costs.is_sorted_by(|a, b| a >= b) && costs[3] < costs[0], "{costs:?}");
}

#[test]
fn a_weight_counts_as_that_many_copies() {
    let points = planted::<f64>(&[(90, 0.0)], 5, 5);
    let weights: Vec<f64> = (0..90).map(|point| (point % 4) as f64).collect();
    let copies =
        points.iter().zip(&weights).flat_map(|(point, weight)| point.repeat(*weight as usize));
    let copies = Points::from_vec(copies.collect(), 5).unwrap();
    let start = Points::from_slice(&points.as_slice()[5..20], 5).unwrap();
    let options = KMeans::new(3).initial_centroids(&start).tolerance(0.0);
    let (plain, weighted) =
        (options.fit(&copies).unwrap(), options.weights(&weights).fit(&points).unwrap());
    assert_exact(&weighted, &points, Some(&weights));
    assert!((plain.cost() / weighted.cost() - 1.0).abs() < 1e-12);
}

#[test]
fn points_of_no_weight_attract_no_centroid() {
    let groups = [(2_500, 5.0), (2_500, 5.0), (200, 1e3)];
    let points = planted::<f32>(&groups, 80, 6);
    let weights: Vec<f64> =
        (0..5_200).map(|point| if point < 5_000 { 1e-200 } else { 0.0 }).collect();
    let fit = KMeans::new(2).weights(&weights).fit(&points).unwrap();
    assert!(recovers(fit.labels(), &groups[..2]));
    assert_exact(&fit, &points, Some(&weights));
}

#[test]
fn progress_goes_through_the_stages_and_each_can_cancel() {
    let points = planted::<f32>(&[(400, 0.0)], 100, 7);
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&seen);
    let options = KMeans::new(4).progress(move |progress| {
        assert!(progress.done <= progress.total);
        log.lock().unwrap().push(progress.stage);
        ControlFlow::Continue(())
    });
    options.fit(&points).unwrap();
    let mut stages = seen.lock().unwrap().clone();
    stages.dedup();
    assert_eq!(stages, [Stage::Sketching, Stage::Seeding, Stage::Iterating, Stage::Refining]);
    for stage in stages {
        let options = KMeans::new(4).progress(move |progress| {
            if progress.stage == stage { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert_eq!(options.fit(&points).unwrap_err(), Error::Cancelled);
    }
}

#[test]
fn a_saved_clustering_is_the_same_after_loading() {
    let points = planted::<f64>(&[(50, 1.0); 3], 100, 8);
    let sketch = Fjlt::new(100, 24, 1).unwrap();
    for options in
        [KMeans::new(4), KMeans::new(4).exact().max_iterations(1), KMeans::new(4).sketch(sketch)]
    {
        let (fit, mut bytes) = (options.fit(&points).unwrap(), Vec::new());
        fit.write_to(&mut bytes).unwrap();
        let loaded = Clustering::<f64>::read_from(bytes.as_slice()).unwrap();
        assert_eq!(loaded, fit);
        assert_eq!(loaded.predict(&points).unwrap(), fit.labels());
        assert!(Clustering::<f32>::read_from(bytes.as_slice()).is_err());
    }
}
