//! Groups that are a tiny share of the variance are found, and a run says so only when they are.

use rand::RngExt;
use randsketch::Points;
use randsketch::kmeans::{Clustering, KMeans};
use randsketch::nalgebra_sparse::{CooMatrix, CsrMatrix};
use statrs::distribution::{ContinuousCDF, Normal};

use crate::support::{distance, generator, normals};

/// Unit Gaussians whose centres are `apart`, taken in turn.
fn two_gaussians(count: usize, dim: usize, apart: f64) -> Points<'static, f32> {
    let (mut values, shift) = (normals::<f32>(count * dim, 1), apart / (dim as f64).sqrt());
    for point in values.chunks_mut(dim).step_by(2) {
        point.iter_mut().for_each(|value| *value += shift as f32);
    }
    Points::from_vec(values, dim).unwrap()
}

/// The share of labels that follow two groups which are taken in turn.
fn accuracy(labels: &[u32]) -> f64 {
    let agreeing = |label: u32| {
        let right = labels.iter().enumerate().filter(|(at, own)| (at % 2 == 0) == (**own == label));
        right.count() as f64 / labels.len() as f64
    };
    (0..3).map(agreeing).fold(0.0, f64::max)
}

/// The accuracy of the best plane between [`two_gaussians`] whose direction is estimated from the
/// true groups, less four standard errors.
fn supervised_accuracy(count: usize, dim: usize, apart: f64) -> f64 {
    let cosine = apart / (apart * apart + 4.0 * dim as f64 / count as f64).sqrt();
    let right = Normal::standard().cdf(cosine * apart / 2.0);
    right - 4.0 * (right * (1.0 - right) / count as f64).sqrt()
}

/// Texts of 40 words: `topical` from one of two topics of 300 words, the rest from 10,000 common ones.
fn two_topics(count: usize, topical: usize) -> CsrMatrix<f32> {
    let (mut entries, mut generator) = (CooMatrix::new(count, 10_600), generator(2));
    for (text, word) in (0..count).flat_map(|text| (0..40).map(move |word| (text, word))) {
        let topic = 10_000 + text % 2 * 300;
        let words = if word < topical { topic..topic + 300 } else { 0..10_000 };
        entries.push(text, generator.random_range(words), 1.0);
    }
    CsrMatrix::from(&entries)
}

#[test]
fn two_topics_among_common_words_are_found() {
    for (count, topical, seeds) in [(10_000, 8, 10), (2_000, 8, 3), (10_000, 4, 2)] {
        let texts = two_topics(count, topical);
        for seed in 0..seeds {
            let options = KMeans::new(2).seed(seed);
            for options in [options.clone().exact(), options.clone().spherical(), options] {
                let fit = options.fit(&texts).unwrap();
                assert!(fit.converged() && accuracy(fit.labels()) > 0.99, "{count} {options:?}");
            }
        }
    }
}

#[test]
fn two_gaussians_in_many_dimensions_are_told_apart_without_a_sketch() {
    for (count, dim, apart, seeds) in [(10_000, 1_536, 4.0, 4), (200_000, 40, 1.5, 2)] {
        let points = two_gaussians(count, dim, apart);
        for seed in 0..seeds {
            let fit = KMeans::new(2).seed(seed).exact().fit(&points).unwrap();
            let (found, least) = (accuracy(fit.labels()), supervised_accuracy(count, dim, apart));
            assert!(fit.converged() && found > least, "{dim}, seed {seed}: {found} < {least}");
        }
    }
}

#[test]
fn the_default_sketch_keeps_a_separation_of_a_500th_of_the_variance() {
    let points = two_gaussians(50_000, 768, 2.5);
    for seed in 0..2 {
        let options = KMeans::new(2).seed(seed);
        let lifted = options.clone().max_refinements(0).fit(&points).unwrap();
        assert!(!lifted.converged() && accuracy(lifted.labels()) > 0.8, "seed {seed}");
        let fit = options.fit(&points).unwrap();
        let found = accuracy(fit.labels());
        assert!(fit.converged() && found > supervised_accuracy(50_000, 768, 2.5), "{found}");
    }
}

#[test]
fn a_far_cluster_does_not_end_the_run_for_the_others() {
    let (near, dim) = (8_000, 600);
    let mut values = two_gaussians(near, dim, 4.0).into_vec();
    values.extend(normals::<f32>(near * dim, 3).iter().map(|value| value + 100.0));
    let points = Points::from_vec(values, dim).unwrap();
    // Two of the starting centroids are in the same near group.
    let start = [0, 2, near].map(|at| points.point(at)).concat();
    let options = KMeans::new(3).initial_centroids(&Points::from_slice(&start, dim).unwrap());
    let fit = options.fit(&points).unwrap();
    assert!(accuracy(&fit.labels()[..near]) > supervised_accuracy(near, dim, 4.0), "{fit:?}");
}

/// What moving every centroid to its cluster's mean would save, as a share of the cost.
fn unsaved(fit: &Clustering<f32>, points: &Points<'_, f32>) -> f64 {
    let mut means = vec![vec![0.0; points.dim()]; fit.sizes().len()];
    for (point, label) in points.iter().zip(fit.labels()) {
        let (mean, size) = (&mut means[*label as usize], fit.sizes()[*label as usize] as f64);
        mean.iter_mut().zip(point).for_each(|(mean, value)| *mean += f64::from(*value) / size);
    }
    let saving = |((mean, centroid), size): ((&Vec<f64>, &[f32]), &usize)| {
        let centroid: Vec<f64> = centroid.iter().copied().map(f64::from).collect();
        *size as f64 * distance(mean, &centroid).powi(2)
    };
    means.iter().zip(fit.centroids()).zip(fit.sizes()).map(saving).sum::<f64>() / fit.cost()
}

#[test]
fn a_tolerance_is_a_share_of_the_cost_and_nothing_more() {
    let noisy = two_gaussians(4_000, 1_000, 4.0);
    let options = KMeans::new(2).exact();
    let (loose, default) = (options.clone().tolerance(0.01), options);
    assert_eq!(loose.fit(&noisy).unwrap().iterations(), 1);
    assert!(default.fit(&noisy).unwrap().iterations() > 3);

    let many = two_gaussians(100_000, 3, 1.0);
    for (points, clusters) in [(&noisy, 5), (&many, 70)] {
        for tolerance in [1e-2, 1e-4, 1e-6] {
            let fit = KMeans::new(clusters).tolerance(tolerance).fit(points).unwrap();
            assert!(fit.converged() && unsaved(&fit, points) <= 1.03 * tolerance, "{fit:?}");
        }
        assert!(unsaved(&KMeans::new(clusters).fit(points).unwrap(), points) <= 1.03 * 3e-4);
    }
}
