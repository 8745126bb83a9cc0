//! The recall, and the lists, after the points have changed.

use std::sync::{Arc, Barrier, mpsc};
use std::time::Duration;

use randsketch::Points;
use randsketch::ann::{CompactIndex, Index, IndexMethod, Metric, Search};

use crate::support::assert_same_at_any_thread_count;
use crate::{
    METRICS, Recall, around, assert_pass_alone, groups, map_points, mixture, normal, part, saved,
    uniform,
};

fn insert_all(index: &mut Index, first: usize, points: &Points<'_, f32>) {
    (first as u64..).zip(points).for_each(|(id, point)| index.insert(id, point).unwrap());
}

fn lists(index: &Index) -> usize {
    let IndexMethod::Codes { lists, .. } = index.method() else { panic!("{index:?} is exact") };
    lists
}

#[track_caller]
fn assert_keeps_its_word(index: &Index, queries: &Points<'_, f32>, case: &str) {
    assert!(index.measured_recall() >= 0.95, "{case}: {index:?}");
    let allows = |id| id % 10 == 0;
    for search in [Search::nearest(1), Search::nearest(10), Search::nearest(10).filter(&allows)] {
        Recall::of(index, queries, search).assert_reaches(0.95, (case, index, search));
    }
}

/// Points that fill 6 of 64 dimensions, away from the origin.
fn flat(count: usize, seed: u64) -> Points<'static, f32> {
    map_points(&normal(count, 64, seed), |_, point| {
        (0..64).map(|axis| 2.0 + point[axis % 6]).collect()
    })
}

#[test]
fn points_of_a_new_kind_are_found_as_well_as_the_others() {
    type Source = fn(usize, u64) -> Points<'static, f32>;
    let new_groups = |count, seed| around(&normal(20, 64, 7), 1.0, count, seed);
    let kinds: [(&str, Source); 3] = [
        ("new groups", new_groups),
        ("no groups", |count, seed| normal(count, 64, seed)),
        ("flat", flat),
    ];
    for metric in METRICS {
        let built = Index::builder(metric).build(&groups(20_000, 1)).unwrap();
        for (name, source) in kinds {
            let (mut single, mut batched, new) = (built.clone(), built.clone(), source(2_000, 3));
            insert_all(&mut single, 20_000, &new);
            batched.insert_batch(&Vec::from_iter(20_000..22_000), &new).unwrap();
            assert_keeps_its_word(&single, &source(500, 4), name);
            assert_keeps_its_word(&batched, &source(500, 4), name);
        }
    }
}

#[test]
fn groups_that_arrive_one_after_another_get_lists_as_a_build_gives_them() {
    let centres = normal(300, 64, 0);
    for metric in METRICS {
        let mut index = Index::builder(metric).build_empty(64).unwrap();
        for group in 0..300 {
            let points = around(&part(&centres, group..group + 1), 1.0, 100, group as u64 + 1);
            insert_all(&mut index, 100 * group, &points);
            if [25, 299].contains(&group) {
                let queries = around(&part(&centres, 0..group + 1), 1.0, 500, 1_000);
                assert_keeps_its_word(&index, &queries, "in turn");
            }
        }
        // A build makes 216.
        assert!((108..=433).contains(&lists(&index)), "{index:?}");
    }
}

#[test]
fn an_index_that_grows_from_nothing_keeps_its_recall_and_reports_it() {
    let (points, queries) = (mixture(8_000, 40, 1), mixture(2_000, 40, 2));
    let mut index = Index::builder(Metric::Euclidean).build_empty(40).unwrap();
    let mut counts = Vec::new();
    for (id, point) in (0..).zip(&points) {
        index.insert(id, point).unwrap();
        assert_eq!(index.method() == IndexMethod::Exact, id < 2_047);
        if [2_047, 4_000, 7_999].contains(&id) {
            assert_keeps_its_word(&index, &queries, "grown");
            let fresh = Recall::of(&index, &queries, Search::nearest(10));
            assert!(fresh.mean() < 0.995 && (fresh.mean() - index.measured_recall()).abs() < 0.025);
            counts.push(lists(&index));
        }
    }
    assert!(counts.is_sorted_by(|a, b| a < b), "{counts:?}");
}

#[test]
fn the_recall_holds_as_every_point_is_replaced_and_then_most_are_removed() {
    for metric in METRICS {
        let mut index = Index::builder(metric).build(&groups(12_000, 1)).unwrap();
        let far = |points| {
            map_points(&points, |_, point| point.iter().map(|value| 40.0 * value + 30.0).collect())
        };
        let (points, queries) = (far(mixture(12_000, 64, 2)), far(mixture(1_000, 64, 3)));
        assert!((0..).zip(&points).all(|(id, point)| index.upsert(id, point).unwrap()));
        assert_keeps_its_word(&index, &queries, "replaced");
        assert!((2_500..12_000).all(|id| index.remove(id)));
        assert_keeps_its_word(&index, &queries, "thinned");
        // A build makes 19.
        assert!(lists(&index) <= 40, "{index:?}");
    }
}

#[test]
fn removals_that_leave_the_groups_smaller_than_k_raise_the_effort() {
    for (len, left, count) in [(27_000, 20_000, 100), (8_000, 5_000, 30)] {
        let mut index = Index::builder(Metric::Euclidean).build(&groups(len, 1)).unwrap();
        assert!((left..len as u64).all(|id| index.remove(id)));
        Recall::of(&index, &groups(1_000, 2), Search::nearest(count)).assert_reaches(0.95, &index);
    }
}

#[test]
fn a_window_that_slides_along_a_line_keeps_its_recall() {
    let at = |start: usize, step: f32, points: &Points<'_, f32>| {
        map_points(points, |index, point| {
            point.iter().map(|value| value + (start as f32 + step * index as f32) / 200.0).collect()
        })
    };
    let mut index = Index::builder(Metric::Euclidean).build_empty(16).unwrap();
    for (id, point) in (0..).zip(&at(0, 1.0, &normal(20_000, 16, 1))) {
        index.insert(id, point).unwrap();
        assert!(id < 4_000 || index.remove(id - 4_000));
    }
    assert_keeps_its_word(&index, &at(16_000, 4.0, &normal(1_000, 16, 2)), "sliding");
}

#[test]
fn batches_give_one_index_at_any_thread_count() {
    let points = mixture(6_000, 30, 1);
    assert_same_at_any_thread_count(|| {
        let mut index = Index::builder(Metric::Cosine).build_empty(30).unwrap();
        let mut compact =
            CompactIndex::builder(Metric::Cosine).bits(3).build(&part(&points, 0..500)).unwrap();
        for batch in [500..3_000, 3_000..3_001, 3_001..4_500, 4_500..6_000] {
            let ids: Vec<u64> = batch.clone().map(|id| id as u64).collect();
            index.insert_batch(&ids, &part(&points, batch.clone())).unwrap();
            compact.insert_batch(&ids, &part(&points, batch)).unwrap();
        }
        (saved(&index), saved(&compact))
    });
}

/// Readers that wait for a lock can fill the pool, and the edit that holds the lock must not need it.
#[test]
fn single_edits_finish_while_the_whole_thread_pool_waits_for_them() {
    // The edits must meet the global pool, so they get a process in which no other test uses it.
    const CHILD: &str = "RANDSKETCH_TEST_ALONE";
    if std::env::var_os(CHILD).is_none() {
        return assert_pass_alone(&["single_edits_finish"], (CHILD, "1"));
    }
    let points = uniform(4_200, 100, 1);
    let mut index = Index::builder(Metric::Cosine).build_empty(100).unwrap();
    let mut compact = CompactIndex::builder(Metric::Cosine).bits(2).build_empty(100).unwrap();
    let barrier = Arc::new(Barrier::new(rayon::current_num_threads() + 1));
    let held = Arc::clone(&barrier);
    rayon::spawn_broadcast(move |_| (0..2).for_each(|_| _ = held.wait()));
    barrier.wait();
    let (finished, has_finished) = mpsc::channel();
    std::thread::spawn(move || {
        for (id, point) in (0..).zip(&points) {
            index.insert(id, point).and(compact.insert(id, point)).unwrap();
            index.upsert(id / 2, point).and(compact.upsert(id / 2, point)).unwrap();
        }
        finished.send((0..4_200).all(|id| index.remove(id) && compact.remove(id))).unwrap();
    });
    // This only keeps a deadlock from hanging the suite.
    assert_eq!(has_finished.recv_timeout(Duration::from_secs(600)), Ok(true));
    barrier.wait();
}
