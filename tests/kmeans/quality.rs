//! What the clusters are like, in every layout.

use randsketch::kmeans::{KMeans, Method};
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::{CooMatrix, CsrMatrix};
use randsketch::{MatrixRef, Points, Real};

use crate::support::{assert_same_at_any_thread_count, real};
use crate::{assert_exact, planted, recovers, to_csr, topics};

#[test]
fn planted_clusters_of_very_unequal_size_are_found() {
    // More points than the seeding sample holds, and far clusters at several scales.
    let groups = [(5_000, 10.0), (600, 10.0), (40, 30.0), (3, 100.0), (2, 3e3), (1, 1e5)];
    for dim in [8, 100] {
        let points = planted::<f32>(&groups, dim, 1);
        for seed in 0..10 {
            let fit = KMeans::new(groups.len()).seed(seed).fit(&points).unwrap();
            assert!(
                recovers(fit.labels(), &groups),
                "seed {seed} in {dim} dimensions: {:?}",
                fit.sizes()
            );
        }
    }
}

#[test]
fn more_tiny_far_clusters_than_the_sketch_has_dimensions_are_found() {
    let mut groups = vec![(2, 60.0); 90];
    groups.push((5_000, 0.0));
    let points = planted::<f32>(&groups, 200, 2);
    let fit = KMeans::new(groups.len()).fit(&points).unwrap();
    assert!(matches!(fit.method(), Method::Turned { dim: 64, .. }));
    assert!(recovers(fit.labels(), &groups));
}

/// Overlapping groups, in coordinates whose scale falls off as that of real data does.
fn decaying<T: Real>(count: usize, dim: usize) -> Points<'static, T> {
    let flat = planted::<f64>(&[(count / 10, 1.0); 10], dim, 3).into_vec();
    let values = flat.iter().enumerate().map(|(at, value)| real(value / (1 + at % dim) as f64));
    Points::from_vec(values.collect(), dim).unwrap()
}

#[test]
fn the_sketched_cost_is_that_of_unsketched_lloyd() {
    let points = decaying::<f32>(2_000, 200);
    let total = |options: KMeans<f32>| -> f64 {
        (0..4).map(|seed| options.clone().seed(seed).fit(&points).unwrap().cost()).sum()
    };
    let (sketched, exact) = (total(KMeans::new(40)), total(KMeans::new(40).exact()));
    let seeds_alone = total(KMeans::new(40).exact().max_iterations(0));
    assert!(
        sketched < 1.01 * exact && seeds_alone > 1.1 * exact,
        "{sketched} {exact} {seeds_alone}"
    );
}

#[test]
fn many_clusters_cost_what_unsketched_lloyd_does_before_any_refinement() {
    // With this many, a step on the sketch looks only at nearby centroids.
    let points = decaying::<f32>(5_000, 140);
    let fit = KMeans::new(130).max_refinements(0).fit(&points).unwrap();
    let exact = KMeans::new(130).exact().fit(&points).unwrap();
    let one_step = KMeans::new(130).max_iterations(1).max_refinements(0).fit(&points).unwrap();
    assert!(fit.cost() < 1.01 * exact.cost() && one_step.cost() > 1.01 * exact.cost());
    assert_exact(&fit, &points, None);
}

fn labels_and_cost_are_exact<T: Real>() {
    // The sketch's bounds rule out nearly every centroid in the first, and nearly none in the second.
    // The third has fewer directions than the sketch.
    let flat =
        planted::<T>(&[(600, 0.0)], 3, 5).iter().flat_map(|point| point.repeat(50)).collect();
    let flat = Points::from_vec(flat, 150).unwrap();
    for points in [decaying::<T>(600, 140), planted(&[(600, 0.0)], 300, 4), flat] {
        for clusters in [1, 5, 33] {
            let options = KMeans::new(clusters);
            for options in
                [options.clone().max_refinements(0), options.clone().max_iterations(2), options]
            {
                let fit = options.fit(&points).unwrap();
                assert_exact(&fit, &points, None);
                assert_eq!(fit.predict(&points).unwrap(), fit.labels());
            }
        }
    }
}

#[test]
fn labels_and_cost_are_exact_however_the_run_ends() {
    labels_and_cost_are_exact::<f32>();
    labels_and_cost_are_exact::<f64>();
}

#[test]
fn every_layout_gives_the_same_clusters() {
    let groups = [(100, 0.0); 4];
    let cases = [topics(120), topics(1_000), planted(&[(100, 3.0); 4], 150, 6)];
    for points in cases {
        let columns = DMatrix::from_row_slice(points.len(), points.dim(), points.as_slice());
        let padded = columns.transpose().insert_rows(0, 3, f32::NAN);
        let (csr, by_columns) = (to_csr(&points), to_csr(&points).transpose());
        for layout in [
            MatrixRef::from(&points),
            MatrixRef::from(&columns),
            MatrixRef::from(padded.rows(3, points.dim())).transpose(),
            MatrixRef::from(&csr),
            MatrixRef::from(&by_columns).transpose(),
        ] {
            for options in [KMeans::new(4), KMeans::new(4).exact()] {
                let fit = options.restarts(3).fit(layout).unwrap();
                assert!(recovers(fit.labels(), &groups), "{layout:?}");
                assert_exact(&fit, &points, None);
                assert_eq!(fit.predict(layout).unwrap(), fit.labels());
                for (cluster, members) in points.as_slice().chunks(100 * points.dim()).enumerate() {
                    let centroid = fit.centroids().point(fit.labels()[100 * cluster] as usize);
                    for (at, value) in centroid.iter().enumerate() {
                        let sum: f32 = members[at..].iter().step_by(points.dim()).sum();
                        assert!((value - sum / 100.0).abs() < 1e-4);
                    }
                }
            }
        }
    }
}

#[test]
fn more_topics_than_the_least_sketch_has_dimensions_are_found_in_a_huge_vocabulary() {
    let (groups, dim) = ([(20, 0.0); 100], 150_000);
    let mut entries = CooMatrix::new(2_000, dim);
    for text in 0..2_000 {
        entries.push(text, text / 20, 8.0_f32);
        // More rare words than the sketch's basis covers.
        (0..40).for_each(|word| entries.push(text, 100 + 70 * text + word, 0.25));
    }
    let fit = KMeans::new(100).fit(&CsrMatrix::from(&entries)).unwrap();
    assert!(matches!(fit.method(), Method::Turned { dim: 112, .. }));
    assert!(recovers(fit.labels(), &groups));
}

#[test]
fn results_are_equal_at_any_thread_count() {
    let (points, sparse) = (decaying::<f32>(6_000, 140), to_csr(&topics(1_000)));
    let columns = DMatrix::from_row_slice(points.len(), points.dim(), points.as_slice());
    assert_same_at_any_thread_count(|| {
        let options = KMeans::new(20).max_iterations(5);
        let many = KMeans::new(130).max_iterations(3).fit(&points);
        [many, options.fit(&points), options.fit(&columns), options.fit(&sparse)]
            .map(Result::unwrap)
    });
}
