//! Many points in few dimensions, which are iterated on as a growing sample first.

use randsketch::Points;
use randsketch::kmeans::{KMeans, Method};
use randsketch::nalgebra::DMatrix;

use crate::support::assert_same_at_any_thread_count;
use crate::{assert_exact, planted, recovers, to_csr};

#[test]
fn a_growing_sample_spares_most_steps_at_the_cost_of_plain_lloyd() {
    for (dim, clusters) in [(1, 64), (2, 9), (3, 100), (4, 64), (7, 30), (20, 12)] {
        let points = planted::<f32>(&[(20_000, 2.0); 5], dim, 1);
        let (mut costs, mut steps) = ([0.0; 2], [0; 2]);
        for seed in 0..3 {
            let options = KMeans::new(clusters).seed(seed);
            for (side, options) in [options.clone(), options.exact()].into_iter().enumerate() {
                let fit = options.fit(&points).unwrap();
                assert!(fit.converged() && fit.method() == Method::Exact);
                costs[side] += fit.cost();
                steps[side] += fit.iterations();
                if seed == 0 {
                    assert_exact(&fit, &points, None);
                    assert_eq!(fit.predict(&points).unwrap(), fit.labels());
                }
            }
        }
        assert!(costs[0] < 1.02 * costs[1] && steps[0] < steps[1], "{dim}: {costs:?} {steps:?}");
    }
}

#[test]
fn the_samples_keep_tiny_far_clusters_and_follow_the_weights() {
    let groups = [(200_000, 10.0), (9_000, 30.0), (40, 300.0), (3, 3e3), (1, 1e5), (50_000, 1e3)];
    let points = planted::<f32>(&groups, 3, 2);
    let counted = points.len() - 50_000;
    let weights: Vec<f64> = (0..points.len()).map(|point| f64::from(point < counted)).collect();
    for seed in 0..5 {
        let fit = KMeans::new(6).seed(seed).fit(&points).unwrap();
        assert!(recovers(fit.labels(), &groups), "seed {seed}: {:?}", fit.sizes());
        let fit = KMeans::new(5).seed(seed).weights(&weights).fit(&points).unwrap();
        assert!(recovers(fit.labels(), &groups[..5]), "seed {seed}: {:?}", fit.sizes());
    }
}

#[test]
fn a_palette_of_few_colours_is_found_exactly() {
    let palette = planted::<f32>(&[(70, 0.0)], 3, 3).into_vec();
    let points = Points::from_vec(palette.repeat(2_000), 3).unwrap();
    for clusters in [70, 80] {
        let fit = KMeans::new(clusters).fit(&points).unwrap();
        assert_eq!((fit.cost(), fit.clusters_in_use(), fit.converged()), (0.0, 70, true));
    }
}

#[test]
fn every_layout_and_thread_count_gives_the_same_bits() {
    let points = planted::<f64>(&[(20_000, 2.0); 3], 3, 4);
    let columns = DMatrix::from_row_slice(points.len(), 3, points.as_slice());
    let options = KMeans::new(70).tolerance(0.0).max_iterations(6);
    assert_same_at_any_thread_count(|| KMeans::new(70).fit(&points).unwrap());
    let fit = options.fit(&points).unwrap();
    assert_eq!(options.fit(&columns).unwrap(), fit);
    assert_eq!(options.fit(&to_csr(&points)).unwrap(), fit);
}
