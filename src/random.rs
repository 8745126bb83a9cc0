//! From a seed to random streams.
//!
//! A stream is addressed by (seed, purpose, block), so any block of an operator can be drawn alone,
//! on any thread. Everything here is part of the promise that a seed keeps giving the same sketch:
//! integers come from raw ChaCha8 words by the arithmetic in this file, and must never change.

use std::collections::BTreeSet;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::real::Real;

/// The seed of an algorithm whose caller sets none.
pub(crate) const DEFAULT_SEED: u64 = 0;

/// What a stream is for. The label is part of the key, so two purposes never share draws.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Purpose([u8; 24]);

impl Purpose {
    /// For use in constants, where a label above 24 bytes fails to compile.
    pub(crate) const fn new(label: &str) -> Self {
        let mut bytes = [0; 24];
        bytes.split_at_mut(label.len()).0.copy_from_slice(label.as_bytes());
        Self(bytes)
    }
}

/// One sequence of random draws.
#[derive(Clone, Debug)]
pub(crate) struct Stream(ChaCha8Rng);

impl Stream {
    pub(crate) fn new(seed: u64, purpose: Purpose, block: u64) -> Self {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&seed.to_le_bytes());
        key[8..].copy_from_slice(&purpose.0);
        let mut generator = ChaCha8Rng::from_seed(key);
        generator.set_stream(block);
        Self(generator)
    }

    /// 64 uniform bits.
    #[inline]
    pub(crate) fn word(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A uniform index in `0..bound`, which must not be empty.
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        let bound = bound as u64;
        // Products whose low half is under 2^64 mod bound are the ones that would add bias.
        let biased = bound.wrapping_neg() % bound;
        loop {
            let product = u128::from(self.word()) * u128::from(bound);
            if product as u64 >= biased {
                return (product >> 64) as usize;
            }
        }
    }

    /// A uniform value in `[0, 1)`.
    #[inline]
    pub(crate) fn uniform(&mut self) -> f64 {
        (self.word() >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// `count` distinct uniform indices in `0..bound`, ascending, by Floyd's algorithm.
    pub(crate) fn distinct(&mut self, count: usize, bound: usize) -> Vec<usize> {
        let mut chosen = BTreeSet::new();
        for top in bound - count..bound {
            if !chosen.insert(self.below(top + 1)) {
                chosen.insert(top);
            }
        }
        chosen.into_iter().collect()
    }

    /// Fills `values` with normal draws of mean 0. They are drawn in `f64`, so `f32` and `f64`
    /// sketches with one seed agree up to rounding.
    pub(crate) fn fill_normal<T: Real>(&mut self, values: &mut [T], deviation: f64) {
        for value in values {
            let draw: f64 = StandardNormal.sample(&mut self.0);
            *value = T::narrow(draw * deviation);
        }
    }

    /// Fills `values` with `magnitude` or its negative, one bit each, lowest bit first.
    pub(crate) fn fill_signs<T: Real>(&mut self, values: &mut [T], magnitude: f64) {
        let choices = [T::narrow(magnitude), T::narrow(-magnitude)];
        for run in values.chunks_mut(64) {
            let word = self.word();
            for (bit, value) in run.iter_mut().enumerate() {
                *value = choices[(word >> bit) as usize & 1];
            }
        }
    }
}

/// 2^64 over the golden ratio: the step between counters that are fed to [`mix`].
pub(crate) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The SplitMix64 finaliser: a bijection in which every input bit reaches every output bit.
#[inline(always)]
pub(crate) fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}
