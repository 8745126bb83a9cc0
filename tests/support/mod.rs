//! What the test suites share: seeded inputs, thread pools and statistical thresholds.

// Each suite uses its own part of this module.
#![allow(dead_code)]

pub mod stats;

use std::fmt::Debug;

use proptest::test_runner::{Config, RngSeed};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use randsketch::{Real, nalgebra};

/// A generator for test inputs.
pub fn generator(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// Independent standard normal values.
pub fn normals<T: Real>(len: usize, seed: u64) -> Vec<T> {
    StandardNormal.sample_iter(generator(seed)).take(len).map(real).collect()
}

/// The `T` nearest to `value`.
pub fn real<T: Real>(value: f64) -> T {
    nalgebra::convert(value)
}

/// `value` as an `f64`.
pub fn wide<T: Real>(value: T) -> f64 {
    nalgebra::convert_unchecked(value)
}

/// The Euclidean distance, by the naive loop in `f64`.
pub fn distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (wide(*a) - wide(*b)).powi(2)).sum::<f64>().sqrt()
}

/// A property test's settings: the same `cases` inputs on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() }
}

/// Requires `work` to give equal results on 1, 2 and 5 threads.
#[track_caller]
pub fn assert_same_at_any_thread_count<R: PartialEq + Send>(work: impl Fn() -> R + Sync) {
    let on = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(&work)
    };
    let alone = on(1);
    for threads in [2, 5] {
        assert!(on(threads) == alone, "{threads} threads gave another result than 1");
    }
}

/// Requires a failure whose message holds each of `parts`.
#[track_caller]
pub fn assert_refused<R: Debug>(outcome: randsketch::Result<R>, parts: &[&str]) {
    let message = outcome.expect_err("the call should be refused").to_string();
    for part in parts {
        assert!(message.contains(part), "{message:?} does not mention {part:?}");
    }
}
