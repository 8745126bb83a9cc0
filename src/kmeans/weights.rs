//! How much each point counts.

use crate::data::overflow;
use crate::error::{Error, Position, Result, check_each_weight};
use crate::kernel::{parallel, zeroed};

/// Each point's weight, relative to the largest so that no sum overflows.
#[derive(Clone, Debug)]
pub(super) struct Weights {
    /// `None` if all are 1.
    relative: Option<Vec<f64>>,
    largest: f64,
}

impl Weights {
    pub(super) fn new(given: Option<&[f64]>, count: usize) -> Result<Self> {
        let weights = Self::allowing_none(given, count)?;
        if weights.largest == 0.0 {
            return Err(Error::invalid("the sum of the weights", 0.0, "above 0"));
        }
        Ok(weights)
    }

    /// As [`new`](Self::new), where every weight may be 0. The [`unit`](Self::unit) then is too.
    pub(super) fn allowing_none(given: Option<&[f64]>, count: usize) -> Result<Self> {
        let Some(weights) = given else { return Ok(Self { relative: None, largest: 1.0 }) };
        check_each_weight(weights, count)?;
        let mut relative = zeroed("the weights", count, 1)?;
        relative.copy_from_slice(weights);
        Ok(Self::of_valid(relative))
    }

    /// From weights that are finite and not negative.
    pub(super) fn of_valid(mut weights: Vec<f64>) -> Self {
        // The bits of magnitudes order as the magnitudes do.
        let largest = weights.iter().map(|weight| weight.abs().to_bits()).max().unwrap_or(0);
        let largest = f64::from_bits(largest);
        weights.iter_mut().for_each(|weight| *weight = weight.abs() / largest);
        Self { relative: Some(weights), largest }
    }

    #[inline]
    pub(super) fn of(&self, point: usize) -> f64 {
        self.relative.as_ref().map_or(1.0, |weights| weights[point])
    }

    pub(super) fn are_equal(&self) -> bool {
        self.relative.is_none()
    }

    /// The caller's weight that a relative weight of 1 stands for.
    pub(super) fn unit(&self) -> f64 {
        self.largest
    }

    /// The weighted mean of a value for each point, times the share of full weight that they have.
    /// Unlike the sum, it cannot overflow.
    pub(super) fn average(&self, values: &[f64]) -> f64 {
        let share = (values.len() as f64).recip();
        match &self.relative {
            Some(weights) => sum(values.len(), |point| weights[point] * share * values[point]),
            None => sum(values.len(), |point| share * values[point]),
        }
    }
}

/// The sum of each point's square times the weight that the caller gave it.
pub(super) fn total(given: Option<&[f64]>, squares: &[f64]) -> Result<f64> {
    let total = match given {
        Some(weights) => sum(squares.len(), |point| weights[point] * squares[point]),
        None => sum(squares.len(), |point| squares[point]),
    };
    // A sum of nothing is a negative zero.
    total
        .is_finite()
        .then(|| total.abs())
        .ok_or_else(|| overflow::<f64>("the cost", Position::Whole))
}

/// The sum of `term` over `0..len`, on all threads and in a fixed order.
pub(super) fn sum(len: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    /// Sums that do not wait for each other.
    const CHAINS: usize = 8;
    let parts = parallel::map(parallel::blocks(len, parallel::grain(4)), |block| {
        let (mut sums, rest) = ([0.0; CHAINS], block.end - block.len() % CHAINS);
        for first in (block.start..rest).step_by(CHAINS) {
            sums.iter_mut().enumerate().for_each(|(chain, sum)| *sum += term(first + chain));
        }
        sums.into_iter().chain((rest..block.end).map(&term)).sum::<f64>()
    });
    parts.into_iter().sum()
}
