//! Points that arrive in batches.

use rand::seq::SliceRandom;
use randsketch::kmeans::{KMeans, MiniBatchKMeans};
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::{Limits, Persist, Points};

use crate::support::{assert_refused, assert_same_at_any_thread_count, distance, generator};
use crate::{planted, recovers, to_csr, topics};

fn shuffled(points: &Points<'_, f32>) -> Points<'static, f32> {
    let mut rows: Vec<&[f32]> = points.iter().collect();
    rows.shuffle(&mut generator(1));
    Points::from_vec(rows.concat(), points.dim()).unwrap()
}

fn batches<'a>(points: &'a Points<'_, f32>, size: usize) -> impl Iterator<Item = Points<'a, f32>> {
    let batches = points.as_slice().chunks(size * points.dim());
    batches.map(|batch| Points::from_slice(batch, points.dim()).unwrap())
}

fn fed(
    mut model: MiniBatchKMeans<f32>,
    points: &Points<'_, f32>,
    size: usize,
) -> MiniBatchKMeans<f32> {
    batches(points, size).for_each(|batch| model.update(&batch).unwrap());
    model
}

#[test]
fn groups_are_found_in_batches_of_any_size_and_order() {
    let groups = [(100, 8.0); 20];
    for dim in [8, 150] {
        let sorted = planted::<f32>(&groups, dim, 1);
        let best = KMeans::new(20).restarts(3).fit(&sorted).unwrap();
        for points in [shuffled(&sorted), sorted.clone()] {
            for size in [1, 7, 100, 750, 2_000] {
                let model = fed(MiniBatchKMeans::new(20, dim).unwrap(), &points, size);
                let nearest = model.nearest(&sorted).unwrap();
                assert!(recovers(nearest.labels(), &groups), "{dim} dimensions, batches of {size}");
                assert!(nearest.cost() < 1.01 * best.cost(), "{dim} dimensions, batches of {size}");
            }
        }
    }
}

#[test]
fn one_pass_over_overlapping_groups_removes_nearly_the_cost_that_a_whole_run_does() {
    let points = shuffled(&planted(&[(1_000, 0.5); 12], 40, 2));
    let cost = |clusters| KMeans::new(clusters).fit(&points).unwrap().cost();
    let model = fed(MiniBatchKMeans::new(30, 40).unwrap(), &points, 1_000);
    assert!(cost(1) - model.nearest(&points).unwrap().cost() > 0.95 * (cost(1) - cost(30)));
}

#[test]
fn a_centroid_is_the_weighted_mean_of_all_its_points() {
    let points = planted::<f32>(&[(300, 5.0)], 30, 3);
    let weights: Vec<f64> = (0..300).map(|point| f64::from(point % 5 * (point / 50))).collect();
    for (options, model) in [
        (KMeans::new(1), MiniBatchKMeans::new(1, 30)),
        (KMeans::new(1).spherical(), MiniBatchKMeans::spherical(1, 30)),
    ] {
        let mut model = model.unwrap();
        for (batch, weights) in batches(&points, 25).zip(weights.chunks(25)) {
            model.update_weighted(&batch, weights).unwrap();
        }
        let whole = options.weights(&weights).fit(&points).unwrap();
        assert!(distance(model.centroids().point(0), whole.centroids().point(0)) < 1e-4);
        assert_eq!(model.batches(), 12);
    }
}

#[test]
fn sparse_texts_are_clustered_by_cosine_topic_after_topic() {
    let texts = topics(1_000);
    let mut model = MiniBatchKMeans::spherical(4, 1_000).unwrap();
    batches(&texts, 30).for_each(|batch| model.update(&to_csr(&batch)).unwrap());
    assert!(recovers(&model.predict(&texts).unwrap(), &[(100, 0.0); 4]));
    assert!(
        model.centroids().iter().all(|unit| (distance(unit, &[0.0; 1_000]) - 1.0).abs() < 1e-5)
    );
    assert_eq!(model.transform(&texts).unwrap().dim(), 4);
}

#[test]
fn there_are_fewer_centroids_only_until_enough_distinct_points_have_come() {
    let mut model = MiniBatchKMeans::new(4, 1).unwrap();
    assert_refused(model.predict(&DMatrix::zeros(1, 1)), &["call `update` first"]);
    let batches: [&[f32]; 5] = [&[], &[1.0, 1.0, 1.0], &[1.0, 2.0], &[2.0], &[3.0, 4.0, 5.0]];
    for (batch, count) in batches.into_iter().zip([0, 1, 2, 2, 4]) {
        model.update(&Points::from_slice(batch, 1).unwrap()).unwrap();
        assert_eq!(model.centroids().len(), count);
    }
}

#[test]
fn a_run_that_is_saved_after_every_batch_gives_the_same_bits_at_any_thread_count() {
    let points = planted::<f32>(&[(700, 1.0); 9], 80, 4);
    for start in [MiniBatchKMeans::new(7, 80), MiniBatchKMeans::spherical(7, 80)] {
        let start = start.unwrap().seed(5);
        let mut model = start.clone();
        for batch in batches(&points, 1_500) {
            let mut bytes = Vec::new();
            model.write_to(&mut bytes).unwrap();
            model = MiniBatchKMeans::read_from(bytes.as_slice()).unwrap();
            model.update(&batch).unwrap();
        }
        assert_eq!(model, fed(start.clone(), &points, 1_500));
        assert_same_at_any_thread_count(|| fed(start.clone(), &points, 1_500));
    }
}

#[test]
fn a_bad_batch_is_named_and_changes_nothing() {
    let points = planted::<f32>(&[(10, 1.0)], 2, 5);
    let batch = |values: &'static [f32]| Points::from_slice(values, 2).unwrap();
    let fresh = MiniBatchKMeans::spherical(3, 2).unwrap();
    for before in [fresh.clone(), fed(fresh, &points, 4)] {
        let mut model = before.clone();
        assert_refused(
            model.update(&DMatrix::zeros(5, 3)),
            &["batch's dimension is 3, expected 2"],
        );
        assert_refused(
            model.update(&DMatrix::zeros(0, 3)),
            &["batch's dimension is 3, expected 2"],
        );
        assert_refused(
            model.update(&batch(&[1.0, 2.0, 0.0, 0.0])),
            &["point 1 of the batch is zero"],
        );
        assert_refused(
            model.update(&batch(&[1.0, f32::NAN])),
            &["coordinate 1 of the batch is NaN"],
        );
        assert_refused(model.update_weighted(&points, [1.0]), &["weights is 1, expected 10"]);
        assert_refused(model.update_weighted(&points, [-1.0; 10]), &["weight 0 is -1"]);
        assert_refused(model.update_weighted(&points, [f64::MAX; 10]), &["overflows f64"]);
        assert_eq!(model, before);
    }
    let before = fed(MiniBatchKMeans::new(3, 2).unwrap(), &points, 4);
    let mut model = before.clone();
    assert_refused(model.update(&batch(&[1e30, 0.0])), &["overflows f32"]);
    assert_eq!(model, before);
}

#[test]
fn bad_sizes_are_named() {
    assert_refused(MiniBatchKMeans::<f32>::new(0, 2), &["clusters is 0"]);
    assert_refused(MiniBatchKMeans::<f32>::new(2, 0), &["dimension is 0"]);
    assert_refused(MiniBatchKMeans::<f32>::new(usize::MAX, 2), &["the most that are supported"]);
    let mut huge = MiniBatchKMeans::<f32>::new(3, 1 << 40).unwrap();
    assert_refused(huge.update(&CsrMatrix::zeros(10, 1 << 40)), &["3 dense centroids"]);
    let mut small = MiniBatchKMeans::<f32>::new(3, 1_000).unwrap().limits(Limits::new(1_000));
    assert_refused(small.update(&CsrMatrix::zeros(10, 1_000)), &["limit of 1000"]);
}
