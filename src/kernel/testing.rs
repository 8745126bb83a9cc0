//! Inputs for the kernels' tests.

pub(crate) use super::simd::at_every_level;
use crate::random::{Purpose, Stream};
use crate::real::Real;

/// Integers in `-8..=8`. Their sums and products are exact in any order, so a kernel must match its
/// naive reference to the bit.
pub(crate) fn small_integers<T: Real>(len: usize, seed: u64) -> Vec<T> {
    let mut stream = Stream::new(seed, Purpose::new("test"), 0);
    (0..len).map(|_| T::narrow(stream.below(17) as f64 - 8.0)).collect()
}
