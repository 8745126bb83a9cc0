//! The top-k indexes, and their codes.

use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;
use randsketch::ann::{CompactIndex, Index, Metric, Neighbor, Search};
use randsketch::prelude::*;
use randsketch::sketch::{RaBitCodes, RaBitQ};
use randsketch::{Error, Result};

use crate::guard::{drive, real, size};
use crate::matrices::*;
use crate::tally::drive_answered;

fn metric() -> impl Strategy<Value = Metric> {
    select(&[Metric::Euclidean, Metric::Cosine, Metric::InnerProduct][..])
}

/// What a search asks for: a count or else a radius, an effort, and one id in so many.
#[derive(Clone, Copy, Debug)]
struct Request {
    count: Option<usize>,
    radius: f64,
    effort: f64,
    one_in: Option<u64>,
}

fn request() -> impl Strategy<Value = Request> {
    let effort = prop_oneof![Just(1.0), Just(1e6), Just(f64::INFINITY), real()];
    (weighted(0.7, size()), real(), effort, weighted(0.3, select(&[2, 500, u64::MAX][..])))
        .prop_map(|(count, radius, effort, one_in)| Request { count, radius, effort, one_in })
}

/// As [`judge`], where a zero vector has no direction.
fn judge_under<R>(metric: Metric, outcome: Result<R>, input: &Matrix<f32>) -> Option<R> {
    if metric == Metric::Cosine
        && input.exact.row_iter().any(|row| row.iter().all(|value| *value == 0.0))
    {
        assert!(matches!(outcome, Err(Error::ZeroVector { .. } | Error::NonFinite { .. })));
        return None;
    }
    judge(outcome, input.values)
}

/// The distance in `f64`, and the error that `f32` is allowed.
fn true_distance(metric: Metric, a: &[f32], b: &[f32]) -> (f64, f64) {
    let dot = |a: &[f32], b: &[f32]| {
        a.iter().zip(b).map(|(a, b)| f64::from(*a) * f64::from(*b)).sum::<f64>()
    };
    let lengths = || (dot(a, a) * dot(b, b)).sqrt();
    match metric {
        Metric::Euclidean => {
            let distance = crate::support::distance(a, b);
            (distance, 1e-5 * distance)
        }
        Metric::Cosine => (1.0 - dot(a, b) / lengths(), 1e-5),
        _ => (-dot(a, b), 1e-5 * lengths()),
    }
}

fn assert_answers(index: &Index, query: &[f32], request: Request, found: &[Neighbor]) {
    let allowed = index.ids().filter(|id| id % request.one_in.unwrap_or(1) == 0);
    let truth = |id| true_distance(index.metric(), query, index.get(id).unwrap());
    assert!(found.is_sorted_by(|a, b| (a.distance, a.id) < (b.distance, b.id)));
    for neighbor in found {
        let (distance, error) = truth(neighbor.id);
        assert!((neighbor.distance - distance).abs() <= error, "{neighbor:?} is at {distance}");
        assert_eq!(neighbor.id % request.one_in.unwrap_or(1), 0);
    }
    let allowed: Vec<u64> = allowed.collect();
    let edge = match request.count {
        Some(count) => {
            assert_eq!(found.len(), count.min(allowed.len()));
            found.last().map_or(f64::MIN, |last| last.distance - truth(last.id).1)
        }
        None => request.radius,
    };
    assert!(request.count.is_some() || found.iter().all(|neighbor| neighbor.distance <= edge));
    if request.effort >= 1e6 {
        let nearer =
            allowed.into_iter().map(truth).filter(|(distance, error)| distance + error < edge);
        assert!(
            nearer.count()
                <= found.len() - usize::from(request.count.is_some() && !found.is_empty())
        );
    }
}

fn search(index: &Index, queries: &Matrix<f32>, request: Request) {
    let Request { count, radius, effort, one_in } = request;
    let allows = |id| id % one_in.unwrap_or(1) == 0;
    let plain = count.map_or(Search::within(radius), Search::nearest).effort(effort);
    let search = if one_in.is_some() { plain.filter(&allows) } else { plain };
    let outcome = index.search_batch_with(&queries.points(), search);
    let least = if index.metric() == Metric::InnerProduct { f64::NEG_INFINITY } else { 0.0 };
    if !(effort > 0.0 && (count.is_some() || radius >= least)) {
        return assert!(outcome.is_err());
    }
    let Some(batch) = judge_under(index.metric(), outcome, queries) else { return };
    for (query, found) in queries.points().iter().zip(batch) {
        assert_eq!(index.search_with(query, search).unwrap(), found);
        assert_answers(index, query, request, &found);
    }
}

fn saved(index: &impl Persist) -> Vec<u8> {
    let mut bytes = Vec::new();
    index.write_to(&mut bytes).unwrap();
    bytes
}

#[test]
fn any_points_get_true_answers_or_a_due_error() {
    // An index gets its lists at 2,048 points.
    let shape = (select(&[0_usize, 1, 30, 2_047, 2_050][..]), select(&[1_usize, 3, 17, 65][..]));
    let recall = select(&[5e-324, 0.5, 0.9, 1.0 - f64::EPSILON / 2.0, 1.0][..]);
    let steps = prop::collection::vec((recipe(), request(), size()), 4);
    let inputs = (metric(), shape, recipe(), recall, recipe(), steps);
    drive_answered(200, inputs, |(metric, (count, dim), recipe, recall, sample, steps)| {
        let (input, sample) = (recipe.matrix::<f32>(count, dim), sample.matrix::<f32>(40, dim));
        let options = Index::builder(metric).recall(recall).calibration_queries(&sample.points());
        if judge_under(metric, options.build_empty(dim), &sample).is_none() {
            return false;
        }
        let Some(built) = judge_under(metric, options.build(&input.points()), &input) else {
            return false;
        };
        assert!((recall..=1.0).contains(&built.measured_recall()));
        let mut index = Index::read_from(saved(&built).as_slice()).unwrap();
        for (recipe, request, id) in steps {
            let (point, id, len) = (recipe.matrix::<f32>(1, dim), id as u64, index.len());
            let len = len - usize::from(index.remove(id));
            let inserted =
                judge_under(metric, index.insert(id, point.dense.as_slice()), &point).is_some();
            assert_eq!(
                (index.len(), index.get(id).is_some()),
                (len + usize::from(inserted), inserted)
            );
            search(&index, &recipe.matrix(3, dim), request);
        }
        Index::read_from(saved(&index).as_slice()).unwrap();
        true
    });
}

#[test]
fn held_out_points_calibrate_for_any_number_of_neighbours() {
    let inputs = (metric(), recipe(), select(&[1e-9, 0.9][..]), select(&[1_usize, 70, 10_000][..]));
    drive_answered(12, inputs, |(metric, recipe, recall, neighbors)| {
        let input = recipe.matrix::<f32>(2_048, 3);
        let outcome = Index::builder(metric).recall(1.0).build(&input.points());
        let Some(mut index) = judge_under(metric, outcome, &input) else { return false };
        index.retrain_with(&Index::builder(metric).recall(recall).neighbors(neighbors)).unwrap();
        assert!((recall..=1.0).contains(&index.measured_recall()));
        true
    });
}

#[test]
fn options_are_taken_exactly_when_they_are_in_range() {
    drive(
        1_000,
        (metric(), size(), real(), size(), any::<u64>()),
        |(metric, dim, recall, neighbors, seed)| {
            let options = Index::builder(metric).recall(recall).neighbors(neighbors).seed(seed);
            let is_valid = recall > 0.0 && recall <= 1.0 && (1..=10_000).contains(&neighbors);
            let outcome = options.build_empty(dim);
            assert_eq!(outcome.is_ok(), is_valid && (1..=u32::MAX as usize).contains(&dim));
            if let Ok(mut empty) = outcome {
                empty.retrain().unwrap();
                assert!(
                    empty
                        .search_batch(&Points::from_slice(&[], dim).unwrap(), neighbors)
                        .unwrap()
                        .is_empty()
                );
                assert_eq!(empty.search(&[1.0; 3], neighbors).ok(), (dim == 3).then(Vec::new));
            }
            let (points, ids) = (Points::from_slice(&[1.0, 2.0], 1).unwrap(), [seed, !seed]);
            let mut index = Index::builder(metric).build_with_ids(&points, &ids).unwrap();
            let before = saved(&index);
            assert_eq!(index.retrain_with(&options).is_ok(), is_valid);
            assert!(is_valid || saved(&index) == before);
        },
    );
}

#[test]
fn any_history_of_a_compact_index_gives_finite_answers_or_a_due_error() {
    let shape = (select(&[0_usize, 1, 30, 300, 2_050][..]), select(&[1_usize, 3, 65][..]));
    let steps = prop::collection::vec((recipe(), select(&[1_usize, 200][..]), size()), 3);
    drive_answered(
        60,
        (metric(), shape, 1..=8_usize, recipe(), steps),
        |(metric, (count, dim), bits, recipe, steps)| {
            let input = recipe.matrix::<f32>(count, dim);
            let outcome = CompactIndex::builder(metric).bits(bits).build(&input.points());
            let Some(mut index) = judge_under(metric, outcome, &input) else { return false };
            for (step, (recipe, more, wanted)) in (1..).zip(steps) {
                let (batch, len) = (recipe.matrix::<f32>(more, dim), index.len());
                let ids = Vec::from_iter((step << 32..).take(more));
                let added = judge_under(metric, index.insert_batch(&ids, &batch.points()), &batch);
                assert_eq!(index.len(), len + added.map_or(0, |()| more));
                index.remove(step);
                index = CompactIndex::read_from(saved(&index).as_slice()).unwrap();
                assert!((0.0..=1.0).contains(&index.measured_recall()));
                let queries = recipe.matrix::<f32>(2, dim);
                let found =
                    judge_under(metric, index.search_batch(&queries.points(), wanted), &queries);
                for found in found.into_iter().flatten() {
                    assert_eq!(found.len(), wanted.min(index.len()));
                    assert!(
                        found.iter().all(|one| one.distance.is_finite()
                            && all_finite(&index.get(one.id).unwrap()))
                    );
                }
            }
            true
        },
    );
}

#[test]
fn any_vectors_get_codes_that_keep_their_bounds_or_a_due_error() {
    let inputs = (select(&[1_usize, 3, 64, 70][..]), 1..=8_usize, recipe(), any::<u64>());
    drive_answered(300, inputs, |(dim, bits, recipe, seed)| {
        let (input, map) = (recipe.matrix::<f32>(3, dim), RaBitQ::new(dim, bits, seed).unwrap());
        let Some(codes) = judge(map.sketch_points(&input.points()), input.values) else {
            return false;
        };
        let (codes, points) =
            (RaBitCodes::read_from(saved(&codes).as_slice()).unwrap(), input.points());
        let query = map.query(points.point(0)).unwrap();
        for (point, code) in points.iter().zip(codes.iter()) {
            let product = -true_distance(Metric::InnerProduct, points.point(0), point).0;
            let error = (query.inner_product(code).unwrap() - product).abs();
            assert!(error <= query.error_bound(code, 1e-9).unwrap());
        }
        true
    });
}
