//! The binomial tail, and the rates that it allows.

use statrs::function::factorial::ln_binomial;

use super::search::least_epsilon;

/// The logarithm of the chance of at least `events` in `trials`. It is summed term by term from the
/// far side of the mean, since the incomplete beta function underflows at the deltas of large sets,
/// and does not converge near the mean of millions of trials.
pub(super) fn ln_at_least(events: usize, trials: usize, rate: f64) -> f64 {
    if events == 0 || (rate == 1.0 && events <= trials) {
        return 0.0;
    }
    if events > trials || rate == 0.0 {
        return f64::NEG_INFINITY;
    }
    let ln_tail = |events: usize, rate: f64, other: f64| {
        let (mut term, mut sum) = (1.0, 1.0);
        for count in events..trials {
            term *= (trials - count) as f64 * rate / ((count + 1) as f64 * other);
            sum += term;
            if term < 1e-17 * sum {
                break;
            }
        }
        let ln_first = events as f64 * rate.ln() + (trials - events) as f64 * other.ln();
        ln_binomial(trials as u64, events as u64) + ln_first + sum.ln()
    };
    if events as f64 > trials as f64 * rate {
        ln_tail(events, rate, 1.0 - rate)
    } else {
        (-ln_tail(trials - events + 1, 1.0 - rate, rate).exp()).ln_1p()
    }
}

/// The highest rate at which `events` or more in `trials` have a chance of at most `exp(ln_delta)`,
/// rounded down.
pub(super) fn highest_rate(events: usize, trials: usize, ln_delta: f64) -> f64 {
    highest_rate_where(|rate| ln_at_least(events, trials, rate) <= ln_delta)
}

/// The highest rate at which something `is_rare`, rounded down.
pub(super) fn highest_rate_where(is_rare: impl Fn(f64) -> bool) -> f64 {
    let too_high = least_epsilon(|rate| !is_rare(rate));
    // The search rounds up.
    (too_high.unwrap_or(1.0) * (1.0 - 1e-9) - 1e-15).max(0.0)
}
