//! Inserts, removes, retraining and saving.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use proptest::prelude::*;
use randsketch::ann::{Index, IndexMethod, Metric, Search};
use randsketch::{Error, Persist, Points, Stage};

use crate::support::{normals, seeded};
use crate::{METRICS, assert_sound, mixture, saved, true_distance};

#[derive(Clone, Debug)]
enum Step {
    Insert { first: u64, count: u64, scale: f32 },
    Upsert { first: u64, count: u64, shift: f32 },
    Batch { count: u64, shift: f32 },
    Remove { first: u64, count: u64 },
    Search { seed: u64, count: usize },
    Retrain,
    Reload,
}

fn step() -> impl Strategy<Value = Step> {
    let count = || prop::sample::select(vec![1, 3, 70, 400]);
    let shift = || prop::sample::select(vec![0.0, 3.0, 1e3]);
    prop_oneof![
        6 => (0..4_000_u64, count(), prop::sample::select(vec![1.0, 1.0, 1e-3, 1e3]))
            .prop_map(|(first, count, scale)| Step::Insert { first, count, scale }),
        3 => (0..4_000_u64, count(), shift()).prop_map(|(first, count, shift)| Step::Upsert { first, count, shift }),
        2 => (count(), shift()).prop_map(|(count, shift)| Step::Batch { count, shift }),
        4 => (0..4_000_u64, count()).prop_map(|(first, count)| Step::Remove { first, count }),
        10 => (any::<u64>(), 0..30_usize).prop_map(|(seed, count)| Step::Search { seed, count }),
        1 => Just(Step::Retrain),
        1 => Just(Step::Reload),
    ]
}

fn check_search(index: &Index, model: &BTreeMap<u64, Vec<f32>>, query: &[f32], count: usize) {
    let metric = index.metric();
    let mut truth: Vec<(f64, f64)> =
        model.values().map(|point| true_distance(metric, query, point)).collect();
    truth.sort_by(|a, b| a.0.total_cmp(&b.0));
    for effort in [1.0, 1e6, f64::INFINITY] {
        let found = index.search_with(query, Search::nearest(count).effort(effort)).unwrap();
        assert_eq!(found.len(), count.min(model.len()));
        assert_sound(metric, query, &found, |id| &model[&id]);
        // At a huge effort the codes must lead to the exact answer, which shows that they are all there.
        for (neighbor, (distance, error)) in found.iter().zip(&truth).filter(|_| effort > 1.0) {
            assert!(neighbor.distance <= distance + 2.0 * error, "{neighbor:?} against {distance}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn random_changes_agree_with_a_brute_force_model(
        metric in prop::sample::select(METRICS.to_vec()),
        dim in prop::sample::select(vec![1_usize, 3, 65]),
        start in prop::sample::select(vec![0_usize, 1_900, 2_100, 3_000]),
        steps in prop::collection::vec(step(), 20..50),
    ) {
        let points = mixture(start, dim, 1);
        let mut index = Index::builder(metric).recall(0.9).build(&points).unwrap();
        let mut model: BTreeMap<u64, Vec<f32>> = (0..).zip(points.iter().map(<[f32]>::to_vec)).collect();
        for step in steps {
            match step {
                Step::Insert { first, count, scale } => for id in first..first + count {
                    let point: Vec<f32> = normals::<f32>(dim, id).iter().map(|value| value * scale).collect();
                    prop_assert_eq!(index.insert(id, &point).is_ok(), !model.contains_key(&id));
                    model.entry(id).or_insert(point);
                },
                Step::Upsert { first, count, shift } => for id in first..first + count {
                    let point: Vec<f32> = normals::<f32>(dim, !id).iter().map(|value| value + shift).collect();
                    prop_assert_eq!(index.upsert(id, &point).unwrap(), model.insert(id, point).is_some());
                },
                Step::Batch { count, shift } => {
                    let first = model.keys().next_back().map_or(0, |last| last + 1);
                    let values = normals::<f32>(dim * count as usize, first).iter().map(|value| value - shift).collect();
                    let (ids, points) = (Vec::from_iter(first..first + count), Points::from_vec(values, dim).unwrap());
                    index.insert_batch(&ids, &points).unwrap();
                    model.extend(ids.into_iter().zip(points.iter().map(<[f32]>::to_vec)));
                }
                Step::Remove { first, count } => for id in first..first + count {
                    prop_assert_eq!(index.remove(id), model.remove(&id).is_some());
                    prop_assert!(index.get(id).is_none());
                },
                Step::Search { seed, count } => check_search(&index, &model, &normals(dim, seed), count),
                Step::Retrain => index.retrain().unwrap(),
                Step::Reload => index = Index::read_from(saved(&index).as_slice()).unwrap(),
            }
            prop_assert_eq!(index.len(), model.len());
            prop_assert!(index.measured_recall() >= 0.9);
        }
        check_search(&index, &model, &normals(dim, 0), usize::MAX);
        for (id, point) in model.iter().filter(|_| metric != Metric::InnerProduct).step_by(7) {
            let found = index.search_with(point, Search::within(0.0)).unwrap();
            prop_assert!(found.iter().any(|neighbor| neighbor.id == *id));
        }
        let mut ids: Vec<u64> = index.ids().collect();
        ids.sort_unstable();
        prop_assert!(ids.iter().eq(model.keys()));
    }
}

#[test]
fn inserts_far_from_all_the_data_are_found_again() {
    let points = mixture(3_000, 50, 1);
    for metric in [Metric::Euclidean, Metric::Cosine] {
        let mut index = Index::builder(metric).recall(0.9).build(&points).unwrap();
        let far = |id: u64| -> Vec<f32> {
            let offset = [-30.0, 1e3, 1e5][id as usize % 3];
            normals::<f32>(50, id).iter().map(|value| offset * (1.0 + 0.01 * value)).collect()
        };
        (5_000..5_300).for_each(|id| index.insert(id, &far(id)).unwrap());
        for id in 5_000..5_300 {
            let found = index.search(&far(id), 1).unwrap()[0];
            assert_eq!((found.id, found.distance), (id, 0.0));
        }
    }
}

#[test]
fn a_build_from_a_vector_takes_its_memory_and_gives_the_same_index() {
    let (points, ids) = (mixture(2_500, 20, 1), Vec::from_iter(7..2_507));
    for metric in METRICS {
        let mut values = points.as_slice().to_vec();
        let (start, options) = (values.as_ptr(), Index::builder(metric));
        let index = options.build_from_vec(&mut values, 20, Some(&ids)).unwrap();
        assert!(values.is_empty() && index.get(7).unwrap().as_ptr() == start);
        assert!(saved(&index) == saved(&options.build_with_ids(&points, &ids).unwrap()));
    }
}

#[test]
fn retraining_follows_the_points_and_the_new_options() {
    let points = mixture(6_000, 20, 1);
    let ids: Vec<u64> = (0..6_000).map(|at| u64::MAX - 3 * at).collect();
    let mut index =
        Index::builder(Metric::Euclidean).recall(0.8).build_with_ids(&points, &ids).unwrap();
    let before = index.method();
    assert!(ids[3_000..].iter().all(|id| index.remove(*id)));
    index.retrain().unwrap();
    assert!(index.method() != before && index.measured_recall() < 0.9);
    index.retrain_with(&Index::builder(Metric::Euclidean).recall(0.99)).unwrap();
    assert!(index.measured_recall() >= 0.99);
    assert_eq!(index.search(points.point(5), 1).unwrap()[0].id, ids[5]);
    assert_eq!(index.get(ids[5]), Some(points.point(5)));
    assert!(ids[..2_000].iter().all(|id| index.remove(*id)));
    assert_eq!((index.method(), index.measured_recall()), (IndexMethod::Exact, 1.0));
}

#[test]
fn every_stage_can_cancel_and_leaves_the_index_as_it_was() {
    let points = mixture(2_500, 20, 1);
    let mut index = Index::builder(Metric::Euclidean).build(&points).unwrap();
    let before = saved(&index);
    for stage in [Stage::Seeding, Stage::Iterating, Stage::Sketching, Stage::Calibrating] {
        let options = Index::builder(Metric::Euclidean).seed(9).progress(move |progress| {
            if progress.stage == stage { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert_eq!(options.build(&points).unwrap_err(), Error::Cancelled);
        assert_eq!(index.retrain_with(&options), Err(Error::Cancelled));
        assert!(saved(&index) == before);
    }
}

#[test]
fn a_loaded_index_answers_and_changes_as_the_saved_one_does() {
    let (points, queries) = (mixture(2_500, 70, 1), mixture(200, 70, 2));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    for metric in METRICS {
        for count in [0, 100, 2_500] {
            let points = Points::from_slice(&points.as_slice()[..count * 70], 70).unwrap();
            let mut index = Index::builder(metric)
                .calibration_queries(&queries)
                .seed(4)
                .build(&points)
                .unwrap();
            index.remove(17);
            index.save(&path).unwrap();
            let mut loaded = Index::load(&path).unwrap();
            assert_eq!(loaded.search_batch(&queries, 10), index.search_batch(&queries, 10));
            for index in [&mut index, &mut loaded] {
                index.insert(u64::MAX, queries.point(0)).unwrap();
                index.remove(3);
                // Enough to split lists and to choose the efforts again.
                for (id, point) in (5_000..).zip(&queries) {
                    index.insert(id, point).unwrap();
                }
            }
            assert!(saved(&loaded) == saved(&index));
            loaded.retrain().and(index.retrain()).unwrap();
            assert!(saved(&loaded) == saved(&index));
        }
    }
}
