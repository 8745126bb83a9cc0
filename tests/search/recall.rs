//! The recall on fresh queries. The truth is the exact scan, which `changes` holds to brute force.

use randsketch::Points;
use randsketch::ann::{Index, IndexMethod, Metric, Search};

use crate::support::assert_same_at_any_thread_count;
use crate::{METRICS, assert_sound, mixture, recall_of, saved, uniform};

/// The promise: the recall is above the request, or within this of it.
const SHORTFALL: f64 = 0.01;

fn recall(index: &Index, queries: &Points<'_, f32>, search: Search<'_>) -> f64 {
    let truth = index.search_batch_with(queries, search.effort(f64::INFINITY)).unwrap();
    recall_of(&index.search_batch_with(queries, search).unwrap(), &truth)
}

#[test]
fn every_metric_reaches_the_recall_that_was_asked_for() {
    type Source = fn(usize, usize, u64) -> Points<'static, f32>;
    for (source, dim) in [(uniform as Source, 3), (uniform, 32), (mixture, 100)] {
        let (points, queries) = (source(5_000, dim, 1), source(1_000, dim, 2));
        for metric in METRICS {
            let exact = Index::builder(metric).recall(1.0).build(&points).unwrap();
            let truth = exact.search_batch(&queries, 10).unwrap();
            assert_eq!(exact.method(), IndexMethod::Exact);
            for asked in [0.9, 0.95, 0.99] {
                let index = Index::builder(metric).recall(asked).build(&points).unwrap();
                let found = index.search_batch(&queries, 10).unwrap();
                let (fresh, reported) = (recall_of(&found, &truth), index.measured_recall());
                let case =
                    format!("{metric:?}, {dim} dimensions, {asked}: {fresh}, reported {reported}");
                assert!(
                    matches!(index.method(), IndexMethod::Codes { .. }) && reported >= asked,
                    "{case}"
                );
                assert!(fresh >= asked - SHORTFALL, "{case}");
                // An index that looked everywhere would pass the line above.
                assert!(dim == 3 || fresh < 1.0 - (1.0 - asked) / 10.0, "{case}");
                assert_sound(metric, queries.point(0), &found[0], |id| points.point(id as usize));
            }
        }
    }
}

#[test]
fn the_recall_holds_from_seed_to_seed() {
    const SEEDS: u64 = 20;
    let (points, queries) = (mixture(4_000, 40, 1), mixture(2_000, 40, 2));
    let options = Index::builder(Metric::Euclidean);
    let truth =
        options.clone().recall(1.0).build(&points).unwrap().search_batch(&queries, 10).unwrap();
    for asked in [0.9, 0.95, 0.99] {
        let fresh = |seed| {
            let index = options.clone().recall(asked).seed(seed).build(&points).unwrap();
            recall_of(&index.search_batch(&queries, 10).unwrap(), &truth)
        };
        let recalls: Vec<f64> = (0..SEEDS).map(fresh).collect();
        let mean = recalls.iter().sum::<f64>() / SEEDS as f64;
        let least = recalls.iter().copied().fold(1.0, f64::min);
        let below = recalls.iter().filter(|recall| **recall < asked).count();
        println!("asked {asked}: mean {mean:.3}, least {least:.3}, {below} of {SEEDS} seeds below");
        assert!(mean >= asked && least >= asked - SHORTFALL);
    }
}

#[test]
fn effort_trades_recall_and_a_low_one_breaks_the_promise() {
    let (points, queries) = (mixture(5_000, 40, 1), mixture(300, 40, 2));
    let index = Index::builder(Metric::Euclidean).recall(0.95).build(&points).unwrap();
    let recalls = [1e-300, 0.3, 1.0, 2.0, 1e300]
        .map(|effort| recall(&index, &queries, Search::nearest(10).effort(effort)));
    assert!(
        recalls.is_sorted_by(|a, b| a < b) && recalls[1] < 0.95 - SHORTFALL && recalls[4] == 1.0,
        "{recalls:?}"
    );
}

#[test]
fn the_recall_holds_for_the_number_of_neighbours_that_was_named() {
    let (points, queries) = (mixture(5_000, 40, 1), mixture(2_000, 40, 2));
    for count in [1, 100] {
        let index = Index::builder(Metric::Euclidean).neighbors(count).build(&points).unwrap();
        assert!(recall(&index, &queries, Search::nearest(count)) >= 0.95 - SHORTFALL);
    }
}

#[test]
fn queries_unlike_the_points_need_their_own_calibration() {
    let (points, queries) = (mixture(5_000, 40, 1), uniform(1_000, 40, 2));
    let options = Index::builder(Metric::Euclidean).recall(0.95);
    let informed =
        options.clone().calibration_queries(&uniform(1_000, 40, 3)).build(&points).unwrap();
    let fresh = recall(&informed, &queries, Search::nearest(10));
    assert!(
        fresh >= 0.95 - SHORTFALL && (fresh - informed.measured_recall()).abs() < 0.02,
        "{fresh}"
    );

    // One query proves nothing, so the index looks everywhere.
    let wary = options.calibration_queries(&uniform(1, 40, 3)).build(&points).unwrap();
    assert!(recall(&wary, &queries, Search::nearest(10)) > 0.999);
}

#[test]
fn a_radius_or_a_filter_widens_the_search_by_itself() {
    let (points, queries) = (mixture(5_000, 40, 1), mixture(500, 40, 2));
    for metric in METRICS {
        let index = Index::builder(metric).recall(0.99).build(&points).unwrap();
        let radius = index.search(queries.point(0), 10).unwrap()[9].distance;
        let within = index.search_batch_with(&queries, Search::within(radius)).unwrap();
        assert!(
            within.iter().flatten().all(|neighbor| neighbor.distance <= radius)
                && within[0].len() >= 10
        );
        assert!(recall(&index, &queries, Search::within(radius)) >= 0.99 - SHORTFALL, "{metric:?}");
        for one_in in [7, 701] {
            let allows = |id| id % one_in == 0;
            let search = Search::nearest(10).filter(&allows);
            for found in index.search_batch_with(&queries, search).unwrap() {
                assert_eq!(found.len(), 5_000_usize.div_ceil(one_in as usize).min(10));
                assert!(found.iter().all(|neighbor| allows(neighbor.id)));
            }
            assert!(recall(&index, &queries, search) >= 0.99 - SHORTFALL, "{metric:?}");
        }
    }
}

#[test]
fn an_index_that_grows_from_nothing_keeps_its_recall() {
    let (points, queries) = (mixture(8_000, 40, 1), mixture(1_000, 40, 2));
    let mut index = Index::builder(Metric::Euclidean).build_empty(40).unwrap();
    let mut methods = Vec::new();
    for (id, point) in (0..).zip(&points) {
        index.insert(id, point).unwrap();
        // Before the first training, and just before each of the next two.
        if [2_000, 4_000, 7_999].contains(&id) {
            assert!(recall(&index, &queries, Search::nearest(10)) >= 0.95 - SHORTFALL);
            methods.push(index.method());
        }
    }
    assert!(
        matches!(methods[..], [IndexMethod::Exact, IndexMethod::Codes { lists: few, .. }, IndexMethod::Codes { lists: more, .. }] if few < more)
    );
}

#[test]
fn lists_from_a_sample_of_many_points_reach_the_recall() {
    let index = Index::builder(Metric::Euclidean).build(&uniform(110_000, 4, 1)).unwrap();
    let queries = uniform(300, 4, 2);
    let truth =
        index.search_batch_with(&queries, Search::nearest(10).effort(f64::INFINITY)).unwrap();
    assert!(recall_of(&index.search_batch(&queries, 10).unwrap(), &truth) >= 0.95 - SHORTFALL);
}

#[test]
fn an_exact_batch_gives_the_bits_of_single_searches_among_near_ties() {
    // Every point holds the same values in another order, so its distance from a constant query
    // differs from the others' by rounding alone.
    let values = mixture(1, 300, 1).into_vec();
    let turned = |shift: usize| [&values[shift % 300..], &values[..shift % 300]].concat();
    let points = Points::from_vec((0..700).flat_map(turned).collect(), 300).unwrap();
    let queries =
        Points::from_vec((0..61 * 300).map(|at| (at / 300) as f32 - 30.5).collect(), 300).unwrap();
    for metric in METRICS {
        let index = Index::builder(metric).build(&points).unwrap();
        let single: Vec<_> = queries.iter().map(|query| index.search(query, 7).unwrap()).collect();
        assert_same_at_any_thread_count(|| {
            assert!(index.search_batch(&queries, 7).unwrap() == single)
        });
    }
}

#[test]
fn builds_and_batches_are_equal_at_any_thread_count() {
    let (points, queries) = (mixture(3_000, 150, 1), mixture(100, 150, 2));
    assert_same_at_any_thread_count(|| {
        let index = Index::builder(Metric::Cosine).seed(3).build(&points).unwrap();
        let batch = index.search_batch(&queries, 5).unwrap();
        assert!(
            queries
                .iter()
                .zip(&batch)
                .all(|(query, found)| index.search(query, 5).unwrap() == *found)
        );
        (saved(&index), batch)
    });
}
