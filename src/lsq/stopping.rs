//! When an iteration that is preconditioned with a factor has come far enough.

use std::collections::btree_map::{BTreeMap, Entry};

use nalgebra::DMatrix;

use super::cg::{Norms, Step};
use super::factor::Factor;
use crate::error::Result;
use crate::kernel::linalg::{column, norm};

/// The backward error that is accepted, in units of rounding and of the Frobenius norm.
const BACKWARD_ERROR: f64 = 2.0;

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub(super) enum Goal {
    /// At full precision.
    Rounding,
    /// Once the estimated squared error is at most this share of the squared residual, or at full
    /// precision.
    Share(f64),
}

/// A goal, and what the steps so far have shown that bears on it.
pub(super) struct Rules {
    goal: Goal,
    rows: f64,
    columns: f64,
    /// The epsilon that full precision is measured in.
    rounding: f64,
    /// The epsilon of a true residual, which is larger if its sums cancel.
    residual_rounding: f64,
    /// The longest step so far. If the factor overstates `A`, every estimate of the error is too low
    /// by as much.
    stretch: f64,
    /// Whether some row has shown a leverage near 1.
    is_coherent: bool,
}

impl Rules {
    pub(super) fn new(
        goal: Goal,
        (rows, columns): (usize, usize),
        rounding: f64,
        residual_rounding: f64,
    ) -> Self {
        let (rows, columns) = (rows as f64, columns as f64);
        Self { goal, rows, columns, rounding, residual_rounding, stretch: 1.0, is_coherent: false }
    }

    pub(super) fn observe(&mut self, step: Step) {
        self.stretch = self.stretch.max(step.length);
        // An evenly spread image would not reach this.
        self.is_coherent |= step.leverage > (0.5 / self.columns).max(40.0 / self.rows).min(0.5);
    }

    pub(super) fn has_share(&self, norms: &Norms) -> bool {
        matches!(self.goal, Goal::Share(share) if norms.fit_error <= share.sqrt() * norms.residual)
    }

    /// Whether an answer of norm `length` is as accurate as asked, or as its type can hold.
    fn has_goal(&self, norms: &Norms, length: f64) -> bool {
        // An answer of zeros needs some scale too: that of fitting noise as large as `b`.
        let length = length.hypot(self.rows.sqrt().recip());
        self.has_share(norms) || norms.error * self.stretch <= 2.0 * self.rounding * length
    }

    /// Whether a round may end, at the point `reached` after the given `correction`.
    ///
    /// It may once the error is what QR's rounding would typically leave. That rounding spreads over
    /// all the rows, and only its part within the range of `A` reaches the answer, so matching it takes
    /// `sqrt(columns / rows)` less than mere stability. When a few rows carry the matrix and differ in
    /// scale, QR can do far better still, and later rounds go a quarter of the digits deeper.
    pub(super) fn ends_round(
        &self,
        round: usize,
        norms: &Norms,
        reached: &[f64],
        correction: &[f64],
    ) -> bool {
        // Beyond the rounding in its own correction, the first round would gain nothing.
        let length = norm(reached).max(if round == 0 { norm(correction) } else { 0.0 });
        let depth = if round > 0 && self.is_coherent { self.rounding.powf(0.25) } else { 1.0 };
        let rounding = depth * self.rounding * (self.columns / self.rows).sqrt() / self.stretch;
        self.has_goal(norms, length)
            || norms.fit_error <= rounding * length
            || norms.gradient <= rounding * norms.residual
    }

    /// Whether the rounding of the round that gave `x` is too small to matter.
    pub(super) fn is_settled(&self, round: usize, x: &[f64], correction: &[f64]) -> bool {
        round > 0 || norm(correction) <= 2.0 * size(x) && !self.is_coherent
    }

    /// Marks the sides that are done, by their true `gradient` and its `norms`.
    pub(super) fn verify(
        &self,
        factor: &Factor,
        x: &DMatrix<f64>,
        gradient: &DMatrix<f64>,
        norms: &[Norms],
        states: &mut [State],
    ) -> Result<()> {
        let allowed =
            BACKWARD_ERROR * self.residual_rounding * (self.columns / self.stretch).sqrt();
        let mut shifted = BTreeMap::new();
        for (side, (state, norms)) in states.iter_mut().zip(norms).enumerate() {
            let size = size(column(x, side));
            if *state == State::Done || !(norms.residual + norms.error + size).is_finite() {
                continue;
            }
            // The Karlson-Waldén estimate of the backward error is `‖(AᵀA + shift² I)^(-1/2) gradient‖`
            // over `size`, for `shift = residual / size`. Either term alone gives a bound on it.
            let mut is_stable = || {
                if norms.fit_error <= allowed * size || norms.gradient <= allowed * norms.residual {
                    return Ok::<_, crate::Error>(true);
                }
                // Rounding the shift down only raises the estimate, and lets sides share a factor.
                let shift = (norms.residual / size).log2().floor().exp2();
                let whitened = match shifted.entry(shift.to_bits()) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => new.insert(factor.whiten_shifted(gradient, shift)?),
                };
                Ok(norm(column(whitened, side)) <= allowed * size)
            };
            if self.has_goal(norms, norm(column(x, side)))
                || *state == State::Settled && is_stable()?
            {
                *state = State::Done;
            }
        }
        Ok(())
    }
}

/// What the rounds so far have shown about one right-hand side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Open,
    /// Its last round was accurate enough that a small backward error would end it.
    Settled,
    Done,
}

/// What a backward error is measured against: `‖x‖`, but at least `‖b‖ / ‖A‖` in scaled units.
fn size(x: &[f64]) -> f64 {
    norm(x).hypot((x.len() as f64).sqrt().recip())
}
