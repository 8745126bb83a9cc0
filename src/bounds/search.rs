//! Inverting a tail law: the least size, or the least epsilon, that meets a failure probability.

use crate::error::{Error, Result, check_fraction, check_positive};

/// The logarithm of the failure probability that each pair may have, so that all the pairs among
/// `count` points together fail with at most `delta`. Fewer than two points count as one pair.
pub(crate) fn ln_delta_per_pair(count: usize, delta: f64) -> Result<f64> {
    check_fraction("delta", delta)?;
    let count = count.max(2) as f64;
    Ok(delta.ln() - (count * (count - 1.0) / 2.0).ln())
}

/// The least size in `1..=most` that is `enough`, which must stay true once it is true.
pub(crate) fn least_size(most: usize, enough: impl Fn(usize) -> bool) -> Option<usize> {
    let (mut short, mut long) = (0, most.min(1));
    while long == 0 || !enough(long) {
        if long == most {
            return None;
        }
        (short, long) = (long, long.saturating_mul(2).min(most));
    }
    while long - short > 1 {
        let middle = short + (long - short) / 2;
        if enough(middle) { long = middle } else { short = middle }
    }
    Some(long)
}

/// The least epsilon below 1 that is `enough`, rounded up by at most one part in 10^9.
pub(crate) fn least_epsilon(enough: impl Fn(f64) -> bool) -> Option<f64> {
    let (mut short, mut long) = (0.0, 1.0 - f64::EPSILON);
    if !enough(long) {
        return None;
    }
    while long - short > 1e-9 * long && long > 1e-15 {
        let middle = (short + long) / 2.0;
        if enough(middle) { long = middle } else { short = middle }
    }
    Some(long)
}

/// The largest size that is ever planned. No sketch of more coordinates could be stored.
pub(crate) const MAX_SIZE: usize = (usize::MAX >> 1) & ((1_u64 << 48) - 1) as usize;

/// The error for an epsilon that needs more than [`MAX_SIZE`].
pub(crate) fn unreachable_epsilon(epsilon: f64) -> Error {
    Error::invalid(
        "epsilon",
        epsilon,
        format!("large enough for a sketch of at most {MAX_SIZE} dimensions"),
    )
}

/// Rounds up a size from a closed formula in `epsilon`.
pub(crate) fn round_up(size: f64, epsilon: f64) -> Result<usize> {
    if size <= MAX_SIZE as f64 {
        Ok((size.ceil() as usize).max(1))
    } else {
        Err(unreachable_epsilon(epsilon))
    }
}

/// Accepts a planned size that is no larger than the input. Otherwise the error names both, and the
/// smallest epsilon that `fits` in `input_dim` dimensions.
pub(crate) fn fit(needed: usize, input_dim: usize, fits: impl Fn(f64) -> bool) -> Result<usize> {
    check_positive("input_dim", input_dim)?;
    if needed > input_dim {
        return Err(Error::SketchTooLarge {
            needed,
            input_dim,
            smallest_epsilon: least_epsilon(fits),
        });
    }
    Ok(needed)
}
