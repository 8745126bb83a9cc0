//! Rounds of preconditioned conjugate gradients, each from the true residual.
//!
//! Rounding in a round is proportional to its correction, so a round with a small correction leaves a
//! backward-stable answer. A large one, as an ill-conditioned problem needs at first, does not.

use nalgebra::DMatrix;

use super::answer::{Evidence, Fit};
use super::cg::{ConjugateGradients, Norms};
use super::problem::Problem;
use super::scaling::round_to;
use super::stopping::{Goal, Rules, State};
use crate::error::Result;
use crate::kernel::Element;
use crate::kernel::linalg::{Precision, column};
use crate::progress::{Observer, Stage};

/// The steps after which a preconditioner is given up. One of twice as many rows as columns needs
/// about 110.
const MOST_STEPS: usize = 150;
const MOST_ROUNDS: usize = 5;

/// Improves `fit` until it meets `goal`. If it does not get there, it says so and changes nothing.
pub(super) fn iterate<T: Element>(
    problem: &Problem<'_, T>,
    fit: &mut Fit,
    goal: Goal,
    observer: &Observer,
) -> Result<bool> {
    // A singular value near the rounding of `T` would be lost in products of that type.
    let (precision, rounding) = if fit.factored.is_marginal {
        (Precision::Double, f64::EPSILON)
    } else {
        (Precision::Stored, T::ROUNDING)
    };
    let cancellation = problem.a.deferred_means().map_or(1.0, |_| fit.columns.cancellation());
    let shape = (problem.a.nrows(), problem.a.ncols());
    let rules = Rules::new(goal, shape, rounding, rounding.max(cancellation * f64::EPSILON));
    let mut rounds = Rounds { rules, observer, steps: 0 };

    let (system, factor) = (problem.system(&fit.columns, precision), &fit.factored.factor);
    let (mut x, mut states) = (fit.x.clone(), vec![State::Open; problem.sides()]);
    let mut round = 0;
    let misfits = loop {
        if precision == Precision::Stored {
            round_to::<T>(&mut x);
        }
        let mut cg = ConjugateGradients::start(system, factor, &x, Some(problem.b))?;
        rounds.rules.verify(factor, &x, &cg.gradient, &cg.norms, &mut states)?;
        if states.iter().all(|state| *state == State::Done) {
            break cg.misfits;
        }
        if round == MOST_ROUNDS || !rounds.run(round, &mut cg, &x, &states)? {
            return Ok(false);
        }
        x += &cg.correction;
        // The residual is updated along the way, which is accurate as long as little cancels.
        let is_known = |(norms, before): (&Norms, &f64)| {
            rounds.rules.has_share(norms) && norms.residual.powi(2) >= before / 4.0
        };
        if problem.damping == 0.0 && cg.norms.iter().zip(&cg.misfits).all(is_known) {
            if precision == Precision::Stored {
                round_to::<T>(&mut x);
            }
            break cg.norms.iter().map(|norms| norms.residual.powi(2)).collect();
        }
        for (side, state) in states.iter_mut().enumerate() {
            if *state == State::Open
                && rounds.rules.is_settled(round, column(&x, side), column(&cg.correction, side))
            {
                *state = State::Settled;
            }
        }
        round += 1;
    };
    (fit.x, fit.evidence, fit.iterations) = (x, Evidence::Misfits(misfits), rounds.steps);
    Ok(true)
}

struct Rounds<'a> {
    rules: Rules,
    observer: &'a Observer,
    steps: usize,
}

impl Rounds<'_> {
    /// Steps from `x` until the round has ended for every side, and says whether it did.
    fn run<T: Element>(
        &mut self,
        round: usize,
        cg: &mut ConjugateGradients<'_, T>,
        x: &DMatrix<f64>,
        states: &[State],
    ) -> Result<bool> {
        let stage = if round == 0 { Stage::Iterating } else { Stage::Refining };
        let mut active: Vec<usize> =
            (0..states.len()).filter(|&side| states[side] != State::Done).collect();
        while !active.is_empty() {
            if self.steps == MOST_STEPS {
                return Ok(false);
            }
            self.observer.report(stage, self.steps, MOST_STEPS)?;
            self.steps += 1;
            let Some(step) = cg.step(&active)? else { return Ok(false) };
            self.rules.observe(step);
            let reached = x + &cg.correction;
            active.retain(|&side| {
                !self.rules.ends_round(
                    round,
                    &cg.norms[side],
                    column(&reached, side),
                    column(&cg.correction, side),
                )
            });
        }
        Ok(true)
    }
}
