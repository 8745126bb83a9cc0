//! Statistical checks. Every threshold follows from one false-alarm rate, and none is tuned.

use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Normal};

/// The chance that one check rejects correct code, had its seeds been drawn at random.
pub const FALSE_ALARM: f64 = 1e-6;

/// Whether `events` in `trials` is believable at a true rate of at most `rate`.
pub fn rate_is_at_most(events: usize, trials: usize, rate: f64) -> bool {
    events == 0 || binomial(trials, rate).sf(events as u64 - 1) >= FALSE_ALARM
}

/// Whether `events` in `trials` is believable at a true rate of exactly `rate`.
pub fn rate_is(events: usize, trials: usize, rate: f64) -> bool {
    let law = binomial(trials, rate);
    let above = if events == 0 { 1.0 } else { law.sf(events as u64 - 1) };
    above.min(law.cdf(events as u64)) >= FALSE_ALARM / 2.0
}

fn binomial(trials: usize, rate: f64) -> Binomial {
    Binomial::new(rate, trials as u64).unwrap()
}

/// Whether `expected` is believable as the mean of many independent `samples`, by a z-test.
pub fn mean_is(samples: &[f64], expected: f64) -> bool {
    let count = samples.len() as f64;
    let mean = samples.iter().sum::<f64>() / count;
    let variance =
        samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let critical = Normal::standard().inverse_cdf(1.0 - FALSE_ALARM / 2.0);
    // The second term allows for rounding where the samples do not vary at all.
    (mean - expected).abs() <= critical * (variance / count).sqrt() + 1e-6 * expected.abs()
}

/// Whether independent `samples` follow `cdf`, by the Dvoretzky-Kiefer-Wolfowitz bound on the
/// Kolmogorov-Smirnov statistic.
pub fn follows(samples: &[f64], cdf: impl Fn(f64) -> f64) -> bool {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let count = sorted.len() as f64;
    let critical = ((2.0 / FALSE_ALARM).ln() / (2.0 * count)).sqrt();
    sorted.iter().enumerate().all(|(rank, &sample)| {
        let below = cdf(sample);
        (below - rank as f64 / count).max((rank + 1) as f64 / count - below) <= critical
    })
}
