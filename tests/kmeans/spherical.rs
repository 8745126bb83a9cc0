//! k-means by cosine.

use randsketch::kmeans::{Clustering, KMeans};
use randsketch::nalgebra::DMatrix;
use randsketch::sketch::SparseSign;
use randsketch::{Error, MatrixRef, Persist, Points};

use crate::support::{assert_refused, assert_same_at_any_thread_count, distance};
use crate::{cosine_distance, planted, recovers, to_csr, topics};

/// The same directions, at lengths from 10^-25 to 10^25 times theirs.
fn stretched(points: &Points<'_, f32>) -> Points<'static, f32> {
    let factor = |at: usize| 10_f32.powi((at / points.dim() * 7 % 51) as i32 - 25);
    let values = points.as_slice().iter().enumerate().map(|(at, value)| value * factor(at));
    Points::from_vec(values.collect(), points.dim()).unwrap()
}

/// Requires the labels and cost to be true, and each centroid to be its cluster's mean direction.
#[track_caller]
fn assert_fixed_point(fit: &Clustering<f32>, points: &Points<'_, f32>, weights: &[f64]) {
    let (origin, mut cost) = (vec![0.0; points.dim()], 0.0);
    let mut sums = vec![vec![0.0; points.dim()]; fit.sizes().len()];
    for ((point, label), weight) in points.iter().zip(fit.labels()).zip(weights) {
        let own = cosine_distance(point, fit.centroids().point(*label as usize));
        assert!(fit.centroids().iter().all(|other| own <= cosine_distance(point, other) + 1e-6));
        cost += weight * own;
        let share = weight / distance(point, &origin);
        let sum = sums[*label as usize].iter_mut().zip(point);
        sum.for_each(|(sum, value)| *sum += (share * f64::from(*value)) as f32);
    }
    assert!((fit.cost() / cost - 1.0).abs() < 1e-4, "the cost is {cost}, not {}", fit.cost());
    for (centroid, sum) in fit.centroids().iter().zip(sums) {
        assert!((distance(centroid, &origin) - 1.0).abs() < 1e-5);
        assert!(cosine_distance(centroid, &sum) < 1e-9);
    }
}

#[test]
fn directions_are_found_whatever_the_lengths_and_the_layout() {
    let groups = [(100, 4.0); 4];
    for unscaled in [planted(&groups, 10, 1), planted(&groups, 150, 2), topics(1_000)] {
        let points = stretched(&unscaled);
        let columns = DMatrix::from_row_slice(points.len(), points.dim(), points.as_slice());
        let (csr, turned) = (to_csr(&points), to_csr(&points).transpose());
        let transposed = MatrixRef::from(&turned).transpose();
        let plain = KMeans::new(4).spherical().restarts(3);
        let sketched = plain
            .clone()
            .sketch(SparseSign::new(points.dim(), 10.max(points.dim() / 4), 1).unwrap());
        for layout in [(&points).into(), (&columns).into(), (&csr).into(), transposed] {
            for options in [plain.clone(), plain.clone().exact(), sketched.clone()] {
                let fit = options.fit(layout).unwrap();
                assert!(recovers(fit.labels(), &groups), "{layout:?} {options:?}");
                assert_fixed_point(&fit, &points, &[1.0; 400]);
                assert_eq!(fit.predict(&unscaled).unwrap(), fit.labels());
            }
        }
    }
}

#[test]
fn without_groups_the_cost_still_falls_at_every_step_to_a_fixed_point() {
    for dim in [3, 40] {
        let points = stretched(&planted(&[(900, 0.3)], dim, 3));
        let weights: Vec<f64> = (0..900).map(|point| f64::from(point % 4)).collect();
        let start = Points::from_slice(&points.as_slice()[..9 * dim], dim).unwrap();
        let options = KMeans::new(9).spherical().weights(&weights).tolerance(0.0);
        let options = options.initial_centroids(&start);
        let cost = |steps| options.clone().max_iterations(steps).fit(&points).unwrap().cost();
        assert!([0, 1, 2, 3, 4, 5].map(cost).is_sorted_by(|a, b| a > b));
        let fit = options.fit(&points).unwrap();
        assert!(fit.converged());
        assert_fixed_point(&fit, &points, &weights);
    }
}

#[test]
fn many_directions_in_few_dimensions_are_sampled_alike_at_any_thread_count() {
    let points = stretched(&planted(&[(40_000, 0.5)], 3, 4));
    assert_same_at_any_thread_count(|| KMeans::new(64).spherical().fit(&points).unwrap());
    let fit = KMeans::new(8).spherical().tolerance(0.0).fit(&points).unwrap();
    assert_fixed_point(&fit, &points, &vec![1.0; 40_000]);
}

#[test]
fn points_that_cancel_or_repeat_get_unit_centroids() {
    let opposite = Points::from_slice(&[3.0_f32, 0.0, -5.0, 0.0], 2).unwrap();
    let fit = KMeans::new(1).spherical().fit(&opposite).unwrap();
    assert_eq!((fit.cost(), fit.centroids().as_slice()[0].abs()), (2.0, 1.0));

    for dim in [5, 200] {
        let distinct = planted::<f32>(&[(9, 0.0)], dim, 5).into_vec();
        let points = Points::from_vec(distinct.repeat(40), dim).unwrap();
        let fit = KMeans::new(10).spherical().fit(&points).unwrap();
        assert_eq!((fit.clusters_in_use(), fit.cost(), fit.converged()), (9, 0.0, true));
    }
}

#[test]
fn a_zero_vector_is_named() {
    let mut values = topics(500).into_vec();
    let options = KMeans::new(2).spherical();
    let fit = options.fit(&Points::from_slice(&values, 500).unwrap()).unwrap();
    values[3 * 500..4 * 500].fill(0.0);
    for count in [4, 400] {
        let points = Points::from_slice(&values[..count * 500], 500).unwrap();
        for layout in [MatrixRef::from(&points), MatrixRef::from(&to_csr(&points))] {
            let error = options.fit(layout).unwrap_err();
            assert!(matches!(error, Error::ZeroVector { point: Some(3), .. }));
            assert_refused(fit.predict(layout), &["point 3 of the points is zero"]);
            assert_refused(fit.transform(layout), &["point 3 of the points is zero"]);
        }
    }
    let (good, start) = values[..4 * 500].split_at(2 * 500);
    let from_zero = options.clone().initial_centroids(&Points::from_slice(start, 500).unwrap());
    let refused = from_zero.fit(&Points::from_slice(good, 500).unwrap());
    assert_refused(refused, &["point 1 of the initial centroids is zero"]);
    let with = |value: f32| options.fit(&Points::from_slice(&[1.0, 2.0, value], 1).unwrap());
    assert_refused(with(f32::NAN), &["point 2, coordinate 0", "NaN"]);
    assert_refused(with(1e-42), &["length of point 2", "scale the input up"]);
    assert_refused(with(f32::MAX), &["length overflows f32"]);
}

#[test]
fn a_loaded_clustering_still_compares_by_cosine() {
    let points = stretched(&planted(&[(50, 1.0); 3], 20, 6));
    let (fit, mut bytes) = (KMeans::new(3).spherical().fit(&points).unwrap(), Vec::new());
    fit.write_to(&mut bytes).unwrap();
    let loaded = Clustering::<f32>::read_from(bytes.as_slice()).unwrap();
    assert_eq!(loaded.nearest(&points).unwrap().cost(), fit.cost());
    assert_eq!(loaded, fit);
}
