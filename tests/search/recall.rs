//! The recall of a build, on fresh queries.

use randsketch::Points;
use randsketch::ann::{Index, IndexMethod, Metric, Search};

use crate::support::assert_same_at_any_thread_count;
use crate::support::stats::rate_is_at_most;
use crate::{METRICS, Recall, assert_sound, map_points, mixture, normal, saved, uniform};

/// From a count, a dimension and a seed.
type Source = fn(usize, usize, u64) -> Points<'static, f32>;

#[test]
fn every_metric_reaches_the_recall_that_was_asked_for() {
    for (source, dim) in [(uniform as Source, 3), (uniform, 32), (mixture, 100)] {
        let (points, queries) = (source(5_000, dim, 1), source(2_000, dim, 2));
        for metric in METRICS {
            let exact = Index::builder(metric).recall(1.0).build(&points).unwrap();
            let truth = exact.search_batch(&queries, 10).unwrap();
            assert_eq!(exact.method(), IndexMethod::Exact);
            for asked in [0.9, 0.95, 0.99] {
                let index = Index::builder(metric).recall(asked).build(&points).unwrap();
                let found = index.search_batch(&queries, 10).unwrap();
                let recall = Recall::new(&found, &truth);
                let (fresh, reported) = (recall.mean(), index.measured_recall());
                let case =
                    format!("{metric:?}, {dim} dimensions, {asked}: {fresh}, reported {reported}");
                assert!(
                    matches!(index.method(), IndexMethod::Codes { .. }) && reported >= asked,
                    "{case}"
                );
                recall.assert_reaches(asked, &case);
                // An index that looked everywhere would pass the line above.
                assert!(dim == 3 || fresh < 1.0 - (1.0 - asked) / 10.0, "{case}");
                assert_sound(metric, queries.point(0), &found[0], |id| points.point(id as usize));
            }
        }
    }
}

#[test]
fn the_recall_holds_from_seed_to_seed() {
    const SEEDS: usize = 20;
    let (points, queries) = (mixture(4_000, 40, 1), mixture(4_000, 40, 2));
    let options = Index::builder(Metric::Euclidean);
    let truth =
        options.clone().recall(1.0).build(&points).unwrap().search_batch(&queries, 10).unwrap();
    for asked in [0.9, 0.95, 0.99] {
        let fresh = |seed| {
            let index = options.clone().recall(asked).seed(seed).build(&points).unwrap();
            Recall::new(&index.search_batch(&queries, 10).unwrap(), &truth).mean()
        };
        let recalls: Vec<f64> = (0..SEEDS as u64).map(fresh).collect();
        let mean = recalls.iter().sum::<f64>() / SEEDS as f64;
        let least = recalls.iter().copied().fold(1.0, f64::min);
        let below = recalls.iter().filter(|recall| **recall < asked).count();
        println!("asked {asked}: mean {mean:.3}, least {least:.3}, {below} of {SEEDS} seeds below");
        assert!(mean >= asked && rate_is_at_most(below, SEEDS, 0.01));
    }
}

#[test]
fn effort_trades_recall_and_a_low_one_breaks_the_promise() {
    let (points, queries) = (mixture(5_000, 40, 1), mixture(1_000, 40, 2));
    let index = Index::builder(Metric::Euclidean).recall(0.95).build(&points).unwrap();
    let recalls = [1e-300, 0.5, 1.0, 2.0, 1e300]
        .map(|effort| Recall::of(&index, &queries, Search::nearest(10).effort(effort)));
    let means = recalls.each_ref().map(Recall::mean);
    assert!(means.is_sorted_by(|a, b| a < b) && means[4] == 1.0, "{means:?}");
    assert!(!recalls[1].reaches(0.95), "{means:?}");
}

#[test]
fn the_reported_recall_is_for_the_number_of_neighbours_that_was_named() {
    let (points, queries) = (mixture(5_000, 40, 1), mixture(2_000, 40, 2));
    for count in [1, 20, 300] {
        let index = Index::builder(Metric::Euclidean).neighbors(count).build(&points).unwrap();
        Recall::of(&index, &queries, Search::nearest(count)).assert_reaches(0.95, count);
        assert!((0.95..0.995).contains(&index.measured_recall()), "{index:?}");
    }
}

#[test]
fn queries_unlike_the_points_need_their_own_calibration() {
    let (points, queries) = (mixture(5_000, 40, 1), uniform(1_000, 40, 2));
    let options = Index::builder(Metric::Euclidean).recall(0.95);
    let informed =
        options.clone().calibration_queries(&uniform(1_000, 40, 3)).build(&points).unwrap();
    let fresh = Recall::of(&informed, &queries, Search::nearest(10));
    fresh.assert_reaches(0.95, "informed");
    assert!((fresh.mean() - informed.measured_recall()).abs() < 0.02, "{informed:?}");

    // One query proves nothing, so the index looks everywhere.
    let wary = options.calibration_queries(&uniform(1, 40, 3)).build(&points).unwrap();
    assert!(Recall::of(&wary, &queries, Search::nearest(10)).mean() > 0.999);
}

#[test]
fn repeated_points_do_not_flatter_the_calibration() {
    let cases = [
        (normal as Source, 2, 0.0, 1),
        (normal, 11, 1e-3, 10),
        (mixture, 2, 1e-2, 1),
        (mixture, 11, 0.0, 10),
        (mixture, 150, 1e-3, 10),
    ];
    for (case, (source, copies, noise, count)) in cases.into_iter().enumerate() {
        let (distinct, offsets) = (source(22_000 / copies, 32, 1), normal(22_000, 32, 3));
        let points = map_points(&offsets, |index, offset| {
            let point = distinct.point(index % distinct.len());
            point.iter().zip(offset).map(|(value, offset)| value + noise * offset).collect()
        });
        let metric = METRICS[case % 3];
        let index = Index::builder(metric).neighbors(count).build(&points).unwrap();
        let recall = Recall::of(&index, &source(1_500, 32, 2), Search::nearest(count));
        recall.assert_reaches(0.95, (metric, copies, noise));
    }
}

#[test]
fn lists_from_a_sample_of_many_points_reach_the_recall() {
    let index = Index::builder(Metric::Euclidean).build(&uniform(110_000, 4, 1)).unwrap();
    Recall::of(&index, &uniform(1_000, 4, 2), Search::nearest(10)).assert_reaches(0.95, "sampled");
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
