//! The recall of searches that no calibration has seen: any k, filter or radius, under every metric.

use std::sync::atomic::{AtomicUsize, Ordering};

use randsketch::Points;
use randsketch::ann::{Index, Metric, Search};

use crate::support::normals;
use crate::support::stats::rate_is_at_most;
use crate::{METRICS, Recall, around, groups, map_points, mixture, normal, part, uniform, unit};

/// The median over `queries` of the distance to the `count`-th neighbour, or a lower `share`.
fn radius_of(index: &Index, queries: &Points<'_, f32>, count: usize, share: f64) -> f64 {
    let found = index.search_batch(queries, count).unwrap();
    let mut radii: Vec<f64> = found.iter().map(|found| found[count - 1].distance).collect();
    radii.sort_by(f64::total_cmp);
    radii[(share * radii.len() as f64) as usize]
}

fn assert_every_search_reaches(index: &Index, queries: &Points<'_, f32>, asked: f64) {
    let few = part(queries, 0..200);
    let check = |name: &str, queries: &Points<'_, f32>, search: Search<'_>| {
        Recall::of(index, queries, search)
            .assert_reaches(asked, (index.metric(), index.dim(), name));
    };
    for count in [1, 2, 20] {
        check(&format!("k = {count}"), queries, Search::nearest(count));
    }
    for count in [70, 100, 200, 1_000] {
        check(&format!("k = {count}"), &few, Search::nearest(count));
    }
    for one_in in [2, 10, 100] {
        let allows = |id| id % one_in == 0;
        check(&format!("one in {one_in}"), &few, Search::nearest(10).filter(&allows));
    }
    // The ids on one side of the points, which is the far side for most queries.
    let side: Vec<u64> = index
        .search(queries.point(0), index.len() / 10)
        .unwrap()
        .iter()
        .map(|one| one.id)
        .collect();
    check("among one side", &few, Search::nearest(10).among(&side));
    check("a radius that holds 200", &few, Search::within(radius_of(index, &few, 200, 0.5)));
    let radius = radius_of(index, queries, 1, 0.2);
    check("a radius that is mostly empty", queries, Search::within(radius));
    check("10 within a radius", &few, Search::nearest(10).radius(radius_of(index, &few, 10, 0.5)));
}

#[test]
fn grouped_points_keep_their_recall_in_every_search() {
    let (points, queries) = (groups(20_000, 1), groups(1_000, 2));
    for metric in METRICS {
        assert_every_search_reaches(
            &Index::builder(metric).build(&points).unwrap(),
            &queries,
            0.95,
        );
    }
}

#[test]
fn points_of_few_effective_dimensions_keep_their_recall_in_every_search() {
    let decaying = |count, seed| {
        let scaled = |_, point: &[f32]| {
            point.iter().zip(1..).map(|(value, axis)| value / axis as f32).collect()
        };
        map_points(&normal(count, 100, seed), scaled)
    };
    let cases =
        [(decaying(12_000, 1), decaying(1_000, 2)), (uniform(12_000, 4, 1), uniform(1_000, 4, 2))];
    for ((points, queries), asked) in cases.iter().zip([0.95, 0.99]) {
        for metric in METRICS {
            let index = Index::builder(metric).recall(asked).build(points).unwrap();
            assert_every_search_reaches(&index, queries, asked);
        }
    }
}

#[test]
fn inner_products_keep_their_recall_where_lengths_differ_widely() {
    let factors = normals::<f32>(10_000, 3);
    for spread in [0.2, 2.0] {
        let points = map_points(&mixture(10_000, 48, 1), |index, point| {
            point.iter().map(|value| value * (spread * factors[index]).exp()).collect()
        });
        let index = Index::builder(Metric::InnerProduct).build(&points).unwrap();
        assert_every_search_reaches(&index, &mixture(1_000, 48, 2), 0.95);
    }
}

#[test]
fn a_stored_point_finds_itself_when_it_is_its_own_best_match() {
    let grouped = around(&normal(1_000, 64, 0), 0.3, 10_000, 1);
    for (points, metric) in
        [unit(&grouped), grouped].iter().flat_map(|points| METRICS.map(|metric| (points, metric)))
    {
        let mut index = Index::builder(metric).recall(0.5).build(&part(points, 0..5_000)).unwrap();
        (5_000..10_000).for_each(|id| index.insert(id as u64, points.point(id)).unwrap());
        let exact =
            |search: Search<'_>| index.search_batch_with(points, search.effort(f64::INFINITY));
        let (best, found) =
            (exact(Search::nearest(1)).unwrap(), index.search_batch(points, 1).unwrap());
        let own: Vec<usize> =
            (0..points.len()).filter(|id| best[*id][0].id == *id as u64).collect();
        assert!(own.len() > 2_000);
        for id in own {
            assert_eq!(found[id], best[id], "{metric:?}");
            let within = index.search_with(points.point(id), Search::within(best[id][0].distance));
            assert_eq!(within.unwrap()[0], best[id][0], "{metric:?}");
        }
    }
}

#[test]
fn a_radius_at_the_last_result_finds_it_as_often_as_the_count_does() {
    for (points, queries) in
        [(groups(10_000, 1), groups(2_000, 2)), (mixture(10_000, 100, 1), mixture(2_000, 100, 2))]
    {
        for metric in METRICS {
            let index = Index::builder(metric).build(&points).unwrap();
            let is_lost = |query: &&[f32]| {
                let last = index.search(query, 10).unwrap()[9];
                !index.search_with(query, Search::within(last.distance)).unwrap().contains(&last)
            };
            let lost = queries.iter().filter(is_lost).count();
            println!("{metric:?}: {lost}");
            // A tenth of what a search may miss.
            assert!(rate_is_at_most(lost, queries.len(), 0.005), "{metric:?}: {lost}");
        }
    }
}

#[test]
fn a_filter_returns_as_many_as_pass_it() {
    let (points, queries) = (mixture(5_000, 40, 1), mixture(100, 40, 2));
    for (metric, one_in) in METRICS.into_iter().flat_map(|metric| [(metric, 7), (metric, 701)]) {
        let (index, allows) =
            (Index::builder(metric).build(&points).unwrap(), |id| id % one_in == 0);
        for found in index.search_batch_with(&queries, Search::nearest(10).filter(&allows)).unwrap()
        {
            assert_eq!(found.len(), 5_000_usize.div_ceil(one_in as usize).min(10));
            assert!(found.iter().all(|neighbor| allows(neighbor.id)));
        }
    }
}

#[test]
fn named_ids_give_what_a_filter_gives_and_a_few_cost_only_themselves() {
    let (points, queries) = (mixture(5_000, 40, 1), mixture(20, 40, 2));
    for metric in METRICS {
        let index = Index::builder(metric).build(&points).unwrap();
        for step in [2, 100, 10_000] {
            let ids: Vec<u64> = (1..6_000).step_by(step).chain([1, 1, u64::MAX]).collect();
            let (is_named, calls) = (|id| id % step as u64 == 1 && id % 3 > 0, AtomicUsize::new(0));
            let counted = |id| calls.fetch_add(1, Ordering::Relaxed) < usize::MAX && id % 3 > 0;
            let effort = if step == 2 { 1.0 } else { f64::INFINITY };
            let filtered = Search::nearest(10).filter(&is_named).effort(effort);
            let found =
                index.search_batch_with(&queries, Search::nearest(10).among(&ids).filter(&counted));
            assert_eq!(found, index.search_batch_with(&queries, filtered));
            assert!(calls.into_inner() <= queries.len() * 5_000_usize.div_ceil(step));
        }
        assert_eq!(
            index.search_with(queries.point(0), Search::nearest(10).among(&[])).unwrap(),
            []
        );
    }
}

#[test]
fn a_radius_cuts_a_count_short() {
    let (points, queries) = (mixture(5_000, 40, 1), mixture(50, 40, 2));
    for metric in METRICS {
        let index = Index::builder(metric).build(&points).unwrap();
        for query in &queries {
            let exact = |search: Search<'_>| index.search_with(query, search.effort(1e6)).unwrap();
            let all = exact(Search::nearest(20));
            assert_eq!(exact(Search::nearest(10).radius(all[4].distance)), all[..5]);
            assert_eq!(exact(Search::nearest(10).radius(all[19].distance)), all[..10]);
        }
    }
}
