//! Sizes and intervals for the sketches of sets and streams.

use std::ops::RangeInclusive;

use statrs::function::beta::beta_reg;

use super::search::{least_epsilon, least_size, ln_delta_per_pair, round_up};
use crate::accuracy::Accuracy;
use crate::error::Result;

/// The slots that a MinHash signature needs for every Jaccard estimate among `set_count` sets to
/// be within `epsilon` of the truth (an additive error), except with probability `delta`.
///
/// This is Hoeffding's bound, `ln(2 / δ') / (2 ε²)`, where `δ'` is `delta` shared among the pairs.
///
/// # Errors
/// If epsilon is so small that no signature could be stored.
///
/// ```
/// use randsketch::{Accuracy, bounds};
///
/// let accuracy = Accuracy::new(0.05, 0.01)?;
/// assert_eq!(bounds::minhash_dim(2, accuracy)?, 1_060);
/// assert_eq!(bounds::minhash_dim(1_000, accuracy)?, 3_684);
/// # Ok::<(), randsketch::Error>(())
/// ```
pub fn minhash_dim(set_count: usize, accuracy: Accuracy) -> Result<usize> {
    let epsilon = accuracy.epsilon();
    let ln_delta = ln_delta_per_pair(set_count, accuracy.delta())?;
    round_up((2_f64.ln() - ln_delta) / (2.0 * epsilon * epsilon), epsilon)
}

/// The chance of at least `events` in `trials`, each of which succeeds at `rate`.
fn at_least(events: usize, trials: usize, rate: f64) -> f64 {
    match events {
        0 => 1.0,
        _ if events > trials => 0.0,
        _ => beta_reg(events as f64, (trials - events + 1) as f64, rate),
    }
}

/// The Clopper-Pearson interval: it holds the true rate, except with probability `delta`.
pub(crate) fn rate_interval(events: usize, trials: usize, delta: f64) -> RangeInclusive<f64> {
    let lowest = |events| {
        let rate = least_epsilon(|rate| at_least(events, trials, rate) > delta / 2.0);
        // The search rounds up, and an end must round outward.
        (rate.unwrap_or(1.0) * (1.0 - 1e-9) - 1e-15).max(0.0)
    };
    lowest(events)..=1.0 - lowest(trials - events)
}

/// The most events in `trials` that a true `rate` reaches, except with probability `delta`.
pub(crate) fn assured_events(trials: usize, rate: f64, delta: f64) -> usize {
    let failures = least_size(trials + 1, |count| at_least(count, trials, 1.0 - rate) <= delta);
    failures.map_or(0, |failures| trials + 1 - failures)
}

/// The rows, an odd number, and the width of the smallest table of tug-of-war counters whose
/// median row estimates a norm to `accuracy`.
///
/// A row's estimate of the squared norm has a relative variance of at most `2 / width`. Chebyshev's
/// inequality bounds the chance that it is off, and the median is off only if most rows are.
pub(crate) fn tug_of_war_shape(accuracy: Accuracy) -> Result<(usize, usize)> {
    let epsilon = accuracy.epsilon();
    // The tighter side, 1 - (1 - ε)².
    let slack = epsilon * (2.0 - epsilon);
    let row_failure = |rows: usize| {
        let too_often = |rate| at_least(rows.div_ceil(2), rows, rate) > accuracy.delta();
        least_epsilon(too_often).unwrap_or(1.0) * (1.0 - 1e-9) - 1e-15
    };
    // The best number of rows is about twice ln(1 / δ).
    let most_rows = 3 + (-4.0 * accuracy.delta().ln()) as usize;
    let (rows, rate) = (1..=most_rows).step_by(2).map(|rows| (rows, row_failure(rows))).fold(
        (1, 0.0),
        |best, next| {
            if next.1 / next.0 as f64 > best.1 / best.0 as f64 { next } else { best }
        },
    );
    Ok((rows, round_up(2.0 / (rate * slack * slack), epsilon)?))
}
