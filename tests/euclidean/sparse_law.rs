//! The exact failure probability of a planned `SparseSign` on its hardest inputs, at deltas far
//! below what sampling could check. It takes the hash as fully random, which `fit` tests.

use std::collections::HashMap;

use randsketch::prelude::*;
use randsketch::sketch::SparseSign;
use statrs::distribution::{Binomial, Discrete};

/// The law of the sum of squared rows, when `ones` signs fall into a block of `rows` rows.
fn block_law(ones: usize, rows: usize) -> Vec<f64> {
    // `laws[left][sum]`: that many signs are yet to fall, and the rows so far have that sum.
    let mut laws = vec![vec![0.0; ones * ones + 1]; ones + 1];
    laws[ones][0] = 1.0;
    for rows_left in (1..=rows).rev() {
        let mut next = vec![vec![0.0; ones * ones + 1]; ones + 1];
        for (left, law) in laws.iter().enumerate() {
            let landing = Binomial::new(1.0 / rows_left as f64, left as u64).unwrap();
            for (here, positive) in
                (0..=left).flat_map(|here| (0..=here).map(move |positive| (here, positive)))
            {
                let chance = landing.pmf(here as u64)
                    * Binomial::new(0.5, here as u64).unwrap().pmf(positive as u64);
                for (target, before) in
                    next[left - here][here.abs_diff(2 * positive).pow(2)..].iter_mut().zip(law)
                {
                    *target += chance * before;
                }
            }
        }
        laws = next;
    }
    laws.swap_remove(0)
}

/// The chance that a vector of `ones` equal non-zeros is distorted by more than `epsilon`.
fn failure(ones: usize, output_dim: usize, nonzeros: usize, epsilon: f64) -> f64 {
    let norm = (ones * nonzeros) as f64;
    let most = (norm * (1.0 + epsilon).powi(2)) as usize;
    let (mut law, mut above, mut blocks) = (vec![1.0], 0.0, HashMap::new());
    for block in 0..nonzeros {
        let rows = (block + 1) * output_dim / nonzeros - block * output_dim / nonzeros;
        let mut next = vec![0.0; (most + 1).max(law.len() + ones * ones)];
        for (added, chance) in
            blocks.entry(rows).or_insert_with(|| block_law(ones, rows)).iter().enumerate()
        {
            next[added..]
                .iter_mut()
                .zip(&law)
                .for_each(|(target, before)| *target += chance * before);
        }
        above += next.drain(most + 1..).sum::<f64>();
        law = next;
    }
    above + law[..(norm * (1.0 - epsilon).powi(2)).ceil() as usize].iter().sum::<f64>()
}

#[test]
fn flat_sparse_vectors_fail_no_more_often_than_delta() {
    for epsilon in [0.05, 0.1, 0.25, 0.5, 0.7, 0.9, 0.99] {
        for delta in [0.5, 0.1, 1e-2, 1e-4, 1e-8, 1e-14, 1e-24] {
            let map = SparseSign::<f32>::for_points(
                1 << 30,
                2,
                Accuracy::new(epsilon, delta).unwrap(),
                0,
            )
            .unwrap();
            for ones in [2, 3, 4, 6, 8, 12] {
                let chance = failure(ones, map.output_dim(), map.nonzeros(), epsilon);
                assert!(
                    chance <= delta,
                    "{map:?}, {ones} ones, epsilon {epsilon}: {chance:e} > {delta:e}"
                );
            }
        }
    }
}

#[test]
fn eight_entries_a_column_would_not_do() {
    let output_dim =
        randsketch::bounds::gaussian_dim(2, Accuracy::new(0.1, 1e-8).unwrap()).unwrap();
    assert!(failure(2, output_dim, 8, 0.1) > 1e-4);
}
