//! Preconditioned conjugate gradients on the normal equations, with refinement.
//!
//! Each round computes the true residual, and solves for a correction to the answer so far. Rounding
//! in a round is proportional to its correction, so a round with a small correction leaves a
//! backward-stable answer. A large one, as an ill-conditioned problem needs at first, does not.
//!
//! When a few rows carry the matrix and differ in scale, QR can do far better than backward
//! stability implies. Such a matrix gets a further round, which goes a quarter of the digits deeper.

use std::collections::btree_map::{BTreeMap, Entry};

use nalgebra::DMatrix;

use super::factor::Factor;
use super::problem::{Fit, Problem};
use crate::error::Result;
use crate::kernel::Element;
use crate::kernel::linalg::{Need, Pass, Scaled, column, column_mut, norm, zeros};
use crate::kernel::vector::add_scaled;
use crate::progress::{Observer, Stage};

/// The steps after which a preconditioner is given up. One of twice as many rows as columns needs
/// about 110.
const MOST_STEPS: usize = 150;
const MOST_ROUNDS: usize = 5;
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

/// Improves `x` until it meets `goal`. There is no fit if it does not get there.
pub(super) fn iterate<T: Element>(
    problem: &Problem<'_, T>,
    factor: Factor<T>,
    mut x: DMatrix<T>,
    goal: Goal,
    observer: &Observer,
) -> Result<Option<Fit<T>>> {
    if !factor.is_in_range() {
        return Ok(None);
    }
    let mut solver = Solver {
        problem,
        factor: &factor,
        goal,
        observer,
        steps: 0,
        stretch: 1.0,
        is_coherent: false,
    };
    let squares = solver.run(&mut x)?;
    let iterations = solver.steps;
    Ok(squares.map(|squares| Fit { factor, x, squares: Some(squares), iterations }))
}

struct Solver<'a, T: Element> {
    problem: &'a Problem<'a, T>,
    factor: &'a Factor<T>,
    goal: Goal,
    observer: &'a Observer,
    steps: usize,
    /// The longest step so far. It is near 1 unless the sketch overstates `A`, in which case every
    /// estimate of the error is too low by as much.
    stretch: f64,
    /// Whether some row has shown a leverage near 1.
    is_coherent: bool,
}

/// Norms that say how far one right-hand side has come. All are in scaled units.
#[derive(Clone, Copy, Debug)]
struct Norms {
    /// Of the residual, with the ridge term.
    residual: f64,
    gradient: f64,
    /// Of the whitened gradient, which estimates `‖A (x - best)‖`.
    fit_error: f64,
    /// Of the preconditioned gradient, which estimates `‖x - best‖`.
    error: f64,
}

/// What the rounds so far have shown about one right-hand side.
#[derive(Clone, Copy, Debug)]
struct Side {
    done: bool,
    /// Whether the last correction was small, or at least came after a first one.
    settled: bool,
}

/// The gradient at the current point, and what follows from it.
struct Slope<T> {
    gradient: DMatrix<T>,
    preconditioned: DMatrix<T>,
    norms: Vec<Norms>,
}

impl<T: Element> Solver<'_, T> {
    /// The squared residual norms at the answer, if one is reached.
    fn run(&mut self, x: &mut DMatrix<T>) -> Result<Option<Vec<f64>>> {
        let mut sides = vec![Side { done: false, settled: false }; x.ncols()];

        for round in 0..=MOST_ROUNDS {
            let (pass, damped) = self.pass(x, Some(self.problem.b))?;
            let slope = self.slope(pass.gradient, damped.iter().map(|square| square.sqrt()))?;
            self.verify(x, &slope, &mut sides)?;
            if sides.iter().all(|side| side.done) {
                return Ok(Some(pass.squares));
            }
            if round == MOST_ROUNDS {
                break;
            }
            let Some((correction, norms)) = self.correct(x, slope, &sides, round)? else { break };
            *x += &correction;
            // The residual is updated along the way, which is accurate as long as little cancels.
            let is_known = |(norms, before): (&Norms, &f64)| {
                self.has_share(norms) && norms.residual.powi(2) >= before / 4.0
            };
            if self.problem.damping == 0.0 && norms.iter().zip(&damped).all(is_known) {
                return Ok(Some(norms.iter().map(|norms| norms.residual.powi(2)).collect()));
            }
            for (index, side) in sides.iter_mut().enumerate() {
                let is_small = norm(column(&correction, index)) <= 2.0 * size(column(x, index));
                side.settled = round > 0 || is_small && !self.is_coherent;
            }
        }
        Ok(None)
    }

    /// One round of conjugate gradients, for the sides that are not done.
    fn correct(
        &mut self,
        x: &DMatrix<T>,
        mut slope: Slope<T>,
        sides: &[Side],
        round: usize,
    ) -> Result<Option<(DMatrix<T>, Vec<Norms>)>> {
        let mut correction = zeros("the solution", x.nrows(), x.ncols())?;
        let mut active: Vec<usize> = (0..x.ncols()).filter(|&side| !sides[side].done).collect();
        // Each direction is kept divided by its fit error, so that its image has a norm near 1.
        let mut directions = correction.clone();
        let mut carries = vec![0.0; x.ncols()];
        let depth = if round > 0 && self.is_coherent { T::ROUNDING.powf(0.25) } else { 1.0 };
        while !active.is_empty() {
            if self.steps == MOST_STEPS {
                return Ok(None);
            }
            let stage = if round == 0 { Stage::Iterating } else { Stage::Refining };
            self.observer.report(stage, self.steps, MOST_STEPS)?;
            self.steps += 1;
            for &side in &active {
                let direction = column_mut(&mut directions, side);
                direction.iter_mut().for_each(|value| *value *= T::narrow(carries[side]));
                let scale = T::narrow(slope.norms[side].fit_error.recip());
                add_scaled(direction, scale, column(&slope.preconditioned, side));
            }
            let (image, curvatures) = self.pass(&directions.select_columns(&active), None)?;
            self.is_coherent |= self.shows_leverage(&image);
            let Slope { mut gradient, norms: mut before, .. } = slope;
            for (place, (&side, curvature)) in active.iter().zip(curvatures).enumerate() {
                if !curvature.is_normal() {
                    return Ok(None);
                }
                let Norms { residual, fit_error, .. } = &mut before[side];
                let step = *fit_error / curvature;
                add_scaled(
                    column_mut(&mut correction, side),
                    T::narrow(step),
                    column(&directions, side),
                );
                add_scaled(
                    column_mut(&mut gradient, side),
                    T::narrow(step),
                    column(&image.gradient, place),
                );
                *residual = (residual.powi(2) - step * *fit_error).max(0.0).sqrt();
                self.stretch = self.stretch.max(curvature.recip());
            }
            slope = self.slope(gradient, before.iter().map(|norms| norms.residual))?;
            let reached = x + &correction;
            active.retain(|&side| {
                carries[side] = slope.norms[side].fit_error / before[side].fit_error;
                // Beyond the rounding in its own correction, the first round would gain nothing.
                let moved = if round == 0 { norm(column(&correction, side)) } else { 0.0 };
                let (norms, length) = (&slope.norms[side], norm(column(&reached, side)).max(moved));

                !(self.has_goal(norms, length) || self.is_stable(norms, length, depth))
            });
        }
        Ok(Some((correction, slope.norms)))
    }

    /// A pass with the ridge term in its gradient, and its squares with the ridge term too.
    fn pass(&self, x: &DMatrix<T>, b: Option<Scaled<'_, T>>) -> Result<(Pass<T>, Vec<f64>)> {
        let need = if b.is_some() { Need::AccurateGradient } else { Need::Gradient };
        let mut pass = self.problem.pass(self.factor.scales(), x, b, need)?;
        let mut damped = pass.squares.clone();
        for (side, square) in damped.iter_mut().enumerate() {
            let rows = column(x, side).iter().zip(self.factor.diagonal());
            for (gradient, (x, damping)) in
                column_mut(&mut pass.gradient, side).iter_mut().zip(rows)
            {
                *gradient -= *damping * *damping * *x;
                *square += (*damping * *x).widen().powi(2);
            }
        }
        Ok((pass, damped))
    }

    fn slope(
        &self,
        gradient: DMatrix<T>,
        residuals: impl Iterator<Item = f64>,
    ) -> Result<Slope<T>> {
        let whitened = self.factor.whiten(&gradient)?;
        let preconditioned = self.factor.lift(whitened.clone())?;
        let norms = residuals.enumerate().map(|(side, residual)| Norms {
            residual,
            gradient: norm(column(&gradient, side)),
            fit_error: norm(column(&whitened, side)),
            error: norm(column(&preconditioned, side)),
        });
        Ok(Slope { norms: norms.collect(), gradient, preconditioned })
    }

    /// Whether one row has a share of some image `A v` that an evenly spread one would not reach.
    fn shows_leverage(&self, image: &Pass<T>) -> bool {
        let (rows, columns) = (self.problem.a.nrows() as f64, self.problem.a.ncols() as f64);
        let share = (0.5 / columns).max(40.0 / rows).min(0.5);
        image.peaks.iter().zip(&image.squares).any(|(peak, square)| peak * peak > share * square)
    }

    fn has_share(&self, norms: &Norms) -> bool {
        matches!(self.goal, Goal::Share(share) if norms.fit_error <= share.sqrt() * norms.residual)
    }

    /// Whether an answer of norm `length` is as accurate as asked, or as its type can hold.
    fn has_goal(&self, norms: &Norms, length: f64) -> bool {
        // An answer of zeros needs some scale too: that of fitting noise as large as `b`.
        let length = length.hypot((self.problem.a.nrows() as f64).sqrt().recip());
        self.has_share(norms) || norms.error * self.stretch <= 2.0 * T::ROUNDING * length
    }

    /// Whether the error is at most `depth` times what QR's rounding would typically leave.
    ///
    /// That rounding spreads over all the rows, and only its part within the range of `A` reaches
    /// the answer. Matching it thus takes `sqrt(columns / rows)` less than mere stability.
    fn is_stable(&self, norms: &Norms, length: f64, depth: f64) -> bool {
        let spread = (self.problem.a.ncols() as f64 / self.problem.a.nrows() as f64).sqrt();
        let rounding = depth * T::ROUNDING * spread / self.stretch;
        norms.fit_error <= rounding * length || norms.gradient <= rounding * norms.residual
    }

    /// Marks the sides that are done, by the true residual.
    fn verify(&self, x: &DMatrix<T>, slope: &Slope<T>, sides: &mut [Side]) -> Result<()> {
        let allowed = BACKWARD_ERROR * T::ROUNDING * (x.nrows() as f64 / self.stretch).sqrt();
        let mut shifted = BTreeMap::new();
        for (index, (side, norms)) in sides.iter_mut().zip(&slope.norms).enumerate() {
            let size = size(column(x, index));
            if side.done || !(norms.residual + norms.error + size).is_finite() {
                continue;
            }
            side.done = self.has_goal(norms, norm(column(x, index)));
            if side.done || !side.settled {
                continue;
            }
            // The Karlson-Waldén estimate of the backward error is `‖(AᵀA + shift² I)^(-1/2) gradient‖`
            // over `size`, for `shift = residual / size`. Either term alone gives a bound on it.
            side.done =
                norms.fit_error <= allowed * size || norms.gradient <= allowed * norms.residual;
            if !side.done {
                // Rounding the shift down only raises the estimate, and lets sides share a factor.
                let shift = (norms.residual / size).log2().floor().exp2();
                let whitened = match shifted.entry(shift.to_bits()) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => {
                        new.insert(self.factor.whiten_shifted(&slope.gradient, shift)?)
                    }
                };
                side.done = norm(column(whitened, index)) <= allowed * size;
            }
        }
        Ok(())
    }
}

/// What a backward error is measured against: `‖x‖`, but at least `‖b‖ / ‖A‖` in scaled units.
fn size<T: Element>(x: &[T]) -> f64 {
    norm(x).hypot((x.len() as f64).sqrt().recip())
}
