//! Whether a sample shows a mean recall to be above a target.
//!
//! A gambler bets a fixed share of their wealth that each next query's recall is above the target. If
//! the true mean is not, then their expected wealth never grows, and by Markov's inequality it grows
//! a hundredfold with a chance of at most 1%. See Waudby-Smith and Ramdas, *Estimating means of
//! bounded random variables by betting*, 2024.

/// The chance that a sample shows a mean that is not there.
const RISK: f64 = 0.01;

/// How many queries found each number of their neighbours.
#[derive(Clone, Debug)]
pub(crate) struct Recalls(Vec<usize>);

impl Recalls {
    /// From each query's `hits` among `count` neighbours.
    pub(crate) fn new(count: usize, hits: impl Iterator<Item = usize>) -> Self {
        let mut queries = vec![0; count + 1];
        hits.for_each(|hits| queries[hits.min(count)] += 1);
        Self(queries)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.iter().sum()
    }

    /// It is 1 for no queries.
    pub(crate) fn mean(&self) -> f64 {
        1.0 - self.sum_of(|recall| 1.0 - recall) / self.len().max(1) as f64
    }

    /// Whether the mean over all queries like these is above `target`, at 99% confidence. More hits
    /// never turn a yes into a no, and a yes implies that [`mean`](Self::mean) is above it.
    pub(crate) fn confirms(&self, target: f64) -> bool {
        // The bet that is best at the usual variance. It depends on no recall in the sample.
        let bet = (-2.0 * RISK.ln() / (self.len() as f64 * self.variance(target))).sqrt().min(0.9);
        self.sum_of(|recall| (bet * (recall - target)).ln_1p()) >= -RISK.ln()
    }

    /// Whether the mean is two usual standard errors above `target`, or misses a fifth as much. It
    /// proves nothing, but a small sample can pass it.
    pub(crate) fn suggests(&self, target: f64) -> bool {
        let margin = 2.0 * (self.variance(target) / self.len() as f64).sqrt();
        self.mean() >= target + margin.min(0.8 * (1.0 - target))
    }

    /// The usual variance of a query's recall, whose neighbours are missed a little more together
    /// than alone.
    fn variance(&self, mean: f64) -> f64 {
        mean * (1.0 - mean) * (1.0 / (self.0.len() - 1) as f64 + 0.12).min(1.0)
    }

    /// The highest target that is confirmed along with all below it, to within 10⁻⁴.
    pub(crate) fn lower_bound(&self) -> f64 {
        let confirmed = (1..10_000).take_while(|step| self.confirms(f64::from(*step) / 1e4));
        f64::from(confirmed.last().unwrap_or(0)) / 1e4
    }

    fn sum_of(&self, term: impl Fn(f64) -> f64) -> f64 {
        let count = (self.0.len() - 1) as f64;
        let seen = self.0.iter().enumerate().filter(|(_, queries)| **queries > 0);
        seen.map(|(hits, queries)| *queries as f64 * term(hits as f64 / count)).sum()
    }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{Binomial, Discrete};

    use super::*;

    /// A query that finds all its neighbours or none has the largest variance that there is.
    fn chance_to_confirm(queries: u64, count: usize, recall: f64, target: f64) -> f64 {
        let law = Binomial::new(recall, queries).unwrap();
        let confirms = |found: &u64| {
            let hits = (0..queries).map(|query| if query < *found { count } else { 0 });
            Recalls::new(count, hits).confirms(target)
        };
        (0..=queries).filter(confirms).map(|found| law.pmf(found)).sum()
    }

    #[test]
    fn a_mean_at_the_target_is_confirmed_at_most_once_in_a_hundred() {
        for (queries, target) in [(0, 0.5), (30, 0.5), (200, 0.95), (1_000, 0.9), (2_000, 0.99)] {
            for count in [1, 10] {
                assert!(chance_to_confirm(queries, count, target, target) <= RISK);
            }
        }
    }

    #[test]
    fn a_mean_well_above_the_target_is_confirmed() {
        assert!(chance_to_confirm(2_000, 1, 0.975, 0.95) > 0.99);
        let recalls = Recalls::new(10, (0..2_000).map(|query| 10 - query % 2));
        assert!((0.94..recalls.mean()).contains(&recalls.lower_bound()));
    }
}
