//! Degenerate, extreme and bad input.

use randsketch::Points;
use randsketch::ann::{Index, IndexMethod, Metric, Search};

use crate::support::{assert_refused, normals};
use crate::{METRICS, Recall, assert_sound, mixture, saved};

#[test]
fn groups_of_equal_points_give_distinct_ids_and_their_centroids_are_good_queries() {
    // With lists, each group's centroid is its point.
    for copies in [100, 300] {
        let points = Points::from_vec(normals::<f32>(10 * 30, 1).repeat(copies), 30).unwrap();
        for metric in METRICS {
            let index = Index::builder(metric).build(&points).unwrap();
            assert_eq!(index.method() == IndexMethod::Exact, copies == 100);
            for count in [0, 1, 200, 5_000, usize::MAX] {
                let found = index.search(points.point(3), count).unwrap();
                assert_eq!(found.len(), count.min(points.len()));
                assert_sound(metric, points.point(3), &found, |id| points.point(id as usize));
                assert!(found.iter().take(copies).all(|neighbor| neighbor.id % 10 == 3));
            }
        }
    }
}

#[test]
fn an_empty_index_and_an_empty_batch_give_empty_answers() {
    let mut index = Index::builder(Metric::Euclidean).build_empty(3).unwrap();
    assert!(index.is_empty() && !index.remove(0));
    assert_eq!(index.search(&[1.0; 3], 5).unwrap(), []);
    assert!(index.search_batch(&Points::from_slice(&[], 3).unwrap(), 5).unwrap().is_empty());
}

#[test]
fn points_near_ten_thousand_are_searched_as_if_centred() {
    // One offset for all, and then opposite ones, which no centre removes.
    for offsets in [[1e4, 1e4], [1e4, -1e4]] {
        let shifted = |count: usize, seed| {
            let shift = |(at, value): (usize, &f32)| offsets[at / 40 % 2] + 0.01 * value;
            Points::from_vec(
                normals::<f32>(count * 40, seed).iter().enumerate().map(shift).collect(),
                40,
            )
            .unwrap()
        };
        let (points, queries) = (shifted(3_000, 1), shifted(500, 2));
        let index = Index::builder(Metric::Euclidean).build(&points).unwrap();
        let found = index.search_batch(&queries, 10).unwrap();
        Recall::of(&index, &queries, Search::nearest(10)).assert_reaches(0.95, offsets);
        assert_sound(Metric::Euclidean, queries.point(0), &found[0], |id| {
            points.point(id as usize)
        });
    }
}

#[test]
fn a_thousandth_in_every_coordinate_is_seen() {
    for count in [1, 2_100] {
        let points = Points::from_vec(vec![1.0; count * 1_000], 1_000).unwrap();
        let index = Index::builder(Metric::Euclidean)
            .calibration_queries(&mixture(5, 1_000, 1))
            .build(&points)
            .unwrap();
        assert!((index.search(&[1.001; 1_000], 1).unwrap()[0].distance - 0.0316).abs() < 1e-4);
    }
}

#[test]
fn bad_options_are_named() {
    let (points, options) = (mixture(4, 3, 1), Index::builder(Metric::Euclidean));
    for recall in [0.0, -1.0, 1.5, f64::NAN] {
        assert_refused(options.clone().recall(recall).build(&points), &["recall is", "at most 1"]);
    }
    assert_refused(options.clone().neighbors(0).build(&points), &["neighbors is 0"]);
    assert_refused(options.clone().neighbors(usize::MAX).build(&points), &["neighbors", "at most"]);
    assert_refused(options.build_empty(0), &["dimension is 0"]);
    assert_refused(options.build_empty(usize::MAX), &["dimension", "at most"]);
    assert_refused(options.build_with_ids(&points, &[1, 2]), &["ids is 2, expected 4"]);
    assert_refused(options.build_with_ids(&points, &[1, 2, 7, 2]), &["id 2"]);
    let with = |values: &[f32], dim| {
        options
            .clone()
            .calibration_queries(&Points::from_slice(values, dim).unwrap())
            .build(&points)
    };
    assert_refused(with(&[0.0; 4], 2), &["queries' dimension is 2, expected 3"]);
    assert_refused(with(&[], 3), &["calibration queries is 0"]);
    assert_refused(
        with(&[0.0, f32::NAN, 0.0], 3),
        &["point 0, coordinate 1 of the calibration queries"],
    );
}

#[test]
fn bad_input_is_named_and_leaves_the_index_as_it_was() {
    for (metric, count) in METRICS.into_iter().flat_map(|metric| [(metric, 10), (metric, 2_100)]) {
        let points = mixture(count, 3, 1);
        let mut index = Index::builder(metric).build(&points).unwrap();
        let before = saved(&index);
        let mut cases =
            vec![([1.0, f32::NAN, 1.0], "coordinate 1"), ([1.0, 1.0, f32::INFINITY], "is inf")];
        cases.push(if metric == Metric::Cosine {
            ([0.0; 3], "is zero")
        } else {
            ([1.0, -1e30, 1.0], "overflows f32")
        });
        for (bad, cause) in cases {
            assert_refused(index.insert(9_000, &bad), &["the point", cause]);
            assert_refused(index.upsert(4, &bad), &["the point", cause]);
            assert_refused(index.search(&bad, 1), &["the query", cause]);
            let batch = Points::from_vec([[1.0; 3], bad].concat(), 3).unwrap();
            assert_refused(index.search_batch(&batch, 1), &["point 1", "the queries", cause]);
            assert_refused(Index::builder(metric).build(&batch), &["point 1", "the points", cause]);
            assert_refused(index.insert_batch(&[9_000, 9_001], &batch), &["point 1", cause]);
            let mut values = [[2.0; 3], bad].concat();
            assert_refused(
                Index::builder(metric).build_from_vec(&mut values, 3, None),
                &["point 1", cause],
            );
            assert_eq!((values.len(), values[0]), (6, 2.0));
        }
        assert_refused(index.insert(4, &[1.0; 3]), &["id 4 is already"]);
        for (ids, cause) in
            [(&[9_000, 4][..], "id 4 is"), (&[9_000; 2], "id 9000 is"), (&[9_000], "ids is 1")]
        {
            assert_refused(index.insert_batch(ids, &mixture(2, 3, 2)), &[cause]);
        }
        assert_refused(
            index.insert_batch(&[9_000], &mixture(1, 2, 2)),
            &["dimension is 2, expected 3"],
        );
        assert_refused(index.upsert(4, &[1.0; 2]), &["length is 2, expected 3"]);
        assert_refused(
            index.search_with(&[1.0; 3], Search::nearest(1).radius(f64::NAN)),
            &["radius is NaN"],
        );
        assert_refused(index.insert(9_000, &[1.0; 2]), &["length is 2, expected 3"]);
        assert_refused(index.search(&[1.0; 4], 1), &["length is 4, expected 3"]);
        assert_refused(index.search_batch(&mixture(0, 2, 1), 1), &["dimension is 2, expected 3"]);
        assert_refused(
            index.search_with(&[1.0; 3], Search::nearest(1).effort(0.0)),
            &["effort is 0"],
        );
        assert_refused(index.search_with(&[1.0; 3], Search::within(f64::NAN)), &["radius is NaN"]);
        assert_eq!(
            index.search_with(&[1.0; 3], Search::within(-1.0)).is_ok(),
            metric == Metric::InnerProduct
        );
        let other = if metric == Metric::Cosine { Metric::Euclidean } else { Metric::Cosine };
        assert_refused(index.retrain_with(&Index::builder(other)), &["metric", "Cosine"]);
        assert!(saved(&index) == before);

        assert!(index.remove(4) && !index.remove(4));
        assert!(
            index
                .search(points.point(4), usize::MAX)
                .unwrap()
                .iter()
                .all(|neighbor| neighbor.id != 4)
        );
    }
}

#[test]
fn points_at_any_alignment_give_one_index() {
    let values = mixture(2_048, 65, 1).into_vec();
    let build = |offset: usize| {
        let shifted = [&vec![0.0; offset], &values[..]].concat();
        let points = Points::from_slice(&shifted[offset..], 65).unwrap();
        saved(&Index::builder(Metric::Euclidean).build(&points).unwrap())
    };
    assert!(build(1) == build(0) && build(7) == build(0));
}
