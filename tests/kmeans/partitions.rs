//! The cost of a partition, and what a sketch does to it.

use rand::RngExt;
use randsketch::kmeans::{KMeans, Method};
use randsketch::sketch::Gaussian;
use randsketch::{Accuracy, LinearSketch, Points, bounds};

use crate::support::stats::rate_is_at_most;
use crate::support::{distance, generator};
use crate::{assert_exact, planted};

/// Each cluster's squared pairwise distances, over its size.
fn pairwise_cost(points: &Points<'_, f64>, labels: &[u32]) -> f64 {
    let mut cost = 0.0;
    for (first, label) in labels.iter().enumerate() {
        let size = labels.iter().filter(|other| *other == label).count() as f64;
        for second in (0..first).filter(|second| labels[*second] == *label) {
            cost += distance(points.point(first), points.point(second)).powi(2) / size;
        }
    }
    cost
}

#[test]
fn the_cost_at_the_means_is_the_sum_over_pairs() {
    for dim in [3, 150] {
        let points = planted::<f64>(&[(100, 0.5); 3], dim, 1);
        let fit = KMeans::new(7).tolerance(0.0).fit(&points).unwrap();
        assert!(fit.converged());
        assert!((fit.cost() / pairwise_cost(&points, fit.labels()) - 1.0).abs() < 1e-12);
    }
}

#[test]
fn a_planned_sketch_keeps_the_cost_of_every_partition_and_a_tiny_one_does_not() {
    let (count, dim, trials) = (12, 200, 150);
    let (points, accuracy) =
        (planted::<f64>(&[(4, 1.0); 3], dim, 2), Accuracy::new(0.3, 0.05).unwrap());
    let mut generator = generator(3);
    // The partitions that join one pair are the extreme ones; the others average over pairs.
    let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
    let mut partitions: Vec<Vec<u32>> = pairs
        .map(|(a, b)| (0..count).map(|point| if point == a { b } else { point }).collect())
        .collect();
    partitions.extend((0..30).map(|_| (0..count).map(|_| generator.random_range(0..3)).collect()));
    let costs: Vec<f64> = partitions.iter().map(|labels| pairwise_cost(&points, labels)).collect();
    let failures = |size: usize| {
        let fails = |seed: &u64| {
            let sketches = Gaussian::new(dim, size, *seed).unwrap().sketch_points(&points).unwrap();
            let ratio = |(labels, cost): (&Vec<u32>, &f64)| {
                (pairwise_cost(&sketches, labels) / cost).sqrt()
            };
            partitions.iter().zip(&costs).any(|pair| (ratio(pair) - 1.0).abs() > accuracy.epsilon())
        };
        (0..trials as u64).filter(fails).count()
    };
    let planned = bounds::gaussian_dim(count as usize, accuracy).unwrap();
    assert!(rate_is_at_most(failures(planned), trials, accuracy.delta()));
    assert!(!rate_is_at_most(failures(planned / 4), trials, accuracy.delta()));
}

#[test]
fn an_accuracy_gets_the_planned_size_or_no_sketch_at_all() {
    let points = planted::<f32>(&[(100, 1.0); 3], 1_500, 4);
    let accuracy = Accuracy::new(0.3, 0.01).unwrap();
    let fit = KMeans::new(3).accuracy(accuracy).fit(&points).unwrap();
    let planned = bounds::gaussian_dim(300, accuracy).unwrap();
    assert!(matches!(fit.method(), Method::Oblivious { dim, .. } if dim == planned));
    assert_eq!((fit.error_bound(), fit.sizes()), (Some(0.3), &[100; 3][..]));
    assert_exact(&fit, &points, None);

    for epsilon in [0.05, 1e-300] {
        let fit =
            KMeans::new(3).accuracy(Accuracy::new(epsilon, 0.01).unwrap()).fit(&points).unwrap();
        assert_eq!((fit.method(), fit.error_bound()), (Method::Exact, Some(0.0)));
    }
}
