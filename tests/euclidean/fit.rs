//! Goodness of fit to the exact laws that the sizes rest on.

use randsketch::prelude::*;
use randsketch::sketch::{Fjlt, Gaussian, Sampling, SparseSign, Subspace};
use statrs::distribution::{Beta, ChiSquared, ContinuousCDF, Normal};

use crate::support::{normals, stats};

const DRAWS: u64 = 20_000;

/// The squared ratio of sketched to true norm, for each of many seeds.
fn squared_ratios<S: LinearSketch<f64>>(
    input: &[f64],
    make: impl Fn(u64) -> randsketch::Result<S>,
) -> Vec<f64> {
    let square = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
    (0..DRAWS)
        .map(|seed| square(&make(seed).unwrap().sketch(input).unwrap()) / square(input))
        .collect()
}

fn basis_vector(dim: usize) -> Vec<f64> {
    (0..dim).map(|index| f64::from(index == 1)).collect()
}

#[test]
fn gaussian_norms_follow_the_chi_squared_law() {
    let law = ChiSquared::new(6.0).unwrap();
    for input in [basis_vector(12), normals(12, 1)] {
        let ratios = squared_ratios(&input, |seed| Gaussian::new(12, 6, seed));
        assert!(stats::follows(&ratios, |ratio| law.cdf(6.0 * ratio)));
        assert!(!stats::follows(&ratios, |ratio| law.cdf(6.6 * ratio)), "a wrong scale must show");
    }
}

#[test]
fn subspace_norms_follow_the_beta_law() {
    let (law, gaussian) = (Beta::new(2.5, 3.5).unwrap(), ChiSquared::new(5.0).unwrap());
    for input in [basis_vector(12), normals(12, 1)] {
        let ratios = squared_ratios(&input, |seed| Subspace::new(12, 5, seed));
        assert!(stats::follows(&ratios, |ratio| law.cdf(ratio * 5.0 / 12.0)));
        assert!(
            !stats::follows(&ratios, |ratio| gaussian.cdf(5.0 * ratio)),
            "rows that are not orthogonal must show"
        );
    }
}

#[test]
fn a_subspace_favours_no_sign() {
    // Householder QR alone makes the first entry of Q negative.
    let matrices: Vec<_> = (0..2_000)
        .map(|seed| Subspace::<f64>::new(3, 3, seed).unwrap().to_matrix().unwrap())
        .collect();
    for index in 0..3 {
        let positive = matrices.iter().filter(|matrix| matrix[(index, index)] > 0.0).count();
        assert!(stats::rate_is(positive, matrices.len(), 0.5));
    }
}

#[test]
fn gaussian_entries_are_normal() {
    let matrix = Gaussian::<f64>::new(1_000, 100, 1).unwrap().to_matrix().unwrap();
    assert!(stats::follows(matrix.as_slice(), |entry| Normal::standard().cdf(10.0 * entry)));
}

#[test]
fn a_planned_fjlt_follows_the_beta_law_where_one_round_does_not() {
    let block: Vec<f64> = (0..1_024).map(|index| f64::from(index < 4)).collect();
    let planned = |seed| Fjlt::<f64>::for_points(1_024, 2, Accuracy::new(0.3, 0.1)?, seed);
    let output_dim = planned(0).unwrap().output_dim();
    let law = Beta::new(output_dim as f64 / 2.0, (1_024 - output_dim) as f64 / 2.0).unwrap();
    let cdf = |ratio: f64| law.cdf(ratio * output_dim as f64 / 1_024.0);
    assert!(stats::follows(&squared_ratios(&block, planned), cdf));
    assert!(!stats::follows(
        &squared_ratios(&block, |seed| Fjlt::new(1_024, output_dim, seed)),
        cdf
    ));
}

#[test]
fn sampled_coordinates_are_uniform() {
    let matrix = Sampling::<f64>::new(7, 70_000, 1).unwrap().to_matrix().unwrap();
    for column in matrix.column_iter() {
        assert!(stats::rate_is(
            column.iter().filter(|entry| **entry != 0.0).count(),
            70_000,
            1.0 / 7.0
        ));
    }
}

#[test]
fn hashed_columns_collide_as_independent_ones_do() {
    // In each block, two columns meet with probability 1/4, and then agree in sign half the time.
    let map = SparseSign::<f64>::new(usize::MAX, 32, 1).unwrap();
    let column = |index| {
        let mut column = [0.0; 32];
        map.update(&mut column, index, 1.0).unwrap();
        column
    };
    for gap in [1, 2, 1 << 16, 1 << 30] {
        let (mut agreeing, mut opposed, mut in_two_blocks) = (0, 0, 0);
        for first in 0..10_000 {
            let (a, b) = (column(6 * first + 3), column(6 * first + 3 + gap));
            let products: Vec<f64> = a
                .chunks(4)
                .zip(b.chunks(4))
                .map(|(a, b)| a.iter().zip(b).map(|(a, b)| a * b).sum())
                .collect();
            agreeing += products.iter().filter(|product| **product > 0.0).count();
            opposed += products.iter().filter(|product| **product < 0.0).count();
            in_two_blocks += usize::from(products[0] > 0.0 && products[1] > 0.0);
        }
        assert!(stats::rate_is(agreeing, 80_000, 0.125) && stats::rate_is(opposed, 80_000, 0.125));
        assert!(stats::rate_is(in_two_blocks, 10_000, 0.125 * 0.125));
    }
}
