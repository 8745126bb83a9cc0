//! Sample weights, and samples drawn in proportion to a mass.

use crate::error::{Error, Result, check_size};
use crate::random::Stream;

/// Each point's weight, relative to the largest so that no sum overflows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Weights<'a> {
    given: Option<&'a [f64]>,
    largest: f64,
}

impl<'a> Weights<'a> {
    pub(super) fn new(given: Option<&'a [f64]>, count: usize) -> Result<Self> {
        let Some(weights) = given else { return Ok(Self { given, largest: 1.0 }) };
        check_size("the number of weights", count, weights.len())?;
        if let Some(index) = weights.iter().position(|weight| !(0.0..=f64::MAX).contains(weight)) {
            return Err(Error::InvalidElement {
                what: "weight",
                index,
                value: weights[index].into(),
                requirement: "finite and not negative".to_owned(),
            });
        }
        let largest = weights.iter().copied().fold(0.0, f64::max);
        if largest == 0.0 {
            return Err(Error::invalid("the sum of the weights", 0.0, "above 0"));
        }
        Ok(Self { given, largest })
    }

    #[inline]
    pub(super) fn of(self, point: usize) -> f64 {
        self.given.map_or(1.0, |weights| weights[point] / self.largest)
    }

    /// The weighted mean of a value for each point, times the share of full weight that they have.
    /// Unlike the sum, it cannot overflow.
    pub(super) fn average(self, values: &[f64]) -> f64 {
        let share = (values.len() as f64).recip();
        values.iter().enumerate().map(|(point, value)| self.of(point) * share * value).sum()
    }

    /// The sum of a value for each point, in the caller's weights.
    pub(super) fn total(self, values: &[f64]) -> f64 {
        match self.given {
            Some(weights) => weights.iter().zip(values).map(|(weight, value)| weight * value).sum(),
            None => values.iter().sum(),
        }
    }
}

/// A point of a sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct Draw {
    pub(super) point: usize,
    /// Its mass, where a mass of 1 or more makes a point certain to be drawn.
    pub(super) mass: f64,
}

/// About `count` of the points, or all that have any mass, each with a chance in proportion to its
/// mass. A chance stops at 1, so a few huge masses do not crowd out the rest.
pub(super) fn draw(masses: &[f64], count: usize, stream: &mut Stream) -> Vec<Draw> {
    /// Each round uncovers another scale of masses.
    const ROUNDS: usize = 64;
    // The mass that is worth one draw.
    let (mut unit, mut certain) = (f64::INFINITY, usize::MAX);
    for _ in 0..ROUNDS {
        let above = masses.iter().filter(|mass| **mass >= unit && **mass > 0.0).count();
        if above == certain || above >= count {
            break;
        }
        let share = ((count - above) as f64).recip();
        let rest: f64 = masses.iter().filter(|mass| **mass < unit).map(|mass| mass * share).sum();
        // A sum of nothing, or of negative zeros, is a negative zero.
        (unit, certain) = (rest.abs(), above);
    }
    // One uniform target in each unit of the running sum.
    let (mut sample, mut sum, mut stratum, mut target) = (Vec::new(), 0.0, 0.0, stream.uniform());
    for (point, mass) in masses.iter().enumerate().filter(|(_, mass)| **mass > 0.0) {
        let mass = mass / unit;
        if mass >= 1.0 {
            sample.push(Draw { point, mass });
            continue;
        }
        sum += mass;
        while target < sum {
            sample.push(Draw { point, mass });
            stratum += 1.0;
            target = stratum + stream.uniform();
        }
    }
    sample
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Purpose;

    #[test]
    fn huge_masses_are_certain_and_leave_the_other_draws_to_the_rest() {
        let mut masses = vec![1.0; 1_000];
        (masses[3], masses[500], masses[7]) = (1e30, 1e10, 0.0);
        for seed in 0..20 {
            let sample = draw(&masses, 50, &mut Stream::new(seed, Purpose::new("test"), 0));
            let times = |point| sample.iter().filter(|draw| draw.point == point).count();
            assert_eq!((sample.len(), times(3), times(500), times(7)), (50, 1, 1, 0));
            let estimate: f64 = sample.iter().map(|draw| draw.mass.min(1.0).recip()).sum();
            assert!((estimate - 999.0).abs() < 1e-6);
        }
    }
}
