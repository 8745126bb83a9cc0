//! The leading eigenvectors of `AᵀA`, by rounds of block Lanczos.
//!
//! One round is usual. Squaring drowns the values that are far below the largest, so on a steep
//! spectrum a round locks the vectors that it resolves, and the next one works beside them.

use super::goal::{Demand, Goal};
use super::lanczos::{Lanczos, Product, Sizes};
use super::stopping::{History, is_deep_enough, may_hide_copies};
use crate::error::Result;
use crate::kernel::Element;
use crate::kernel::eigen::Eigen;
use crate::kernel::panel::{Draws, Panel, WIDTH, orthonormalize, width_of};
use crate::progress::{Observer, Stage};

/// Orthonormal vectors on the short side, at least as many as the rank.
pub(super) struct Leading<T> {
    pub(super) vectors: Vec<Panel<T>>,
    /// `‖A v‖²` for each vector.
    pub(super) squares: Vec<f64>,
    /// Whether the squares descend and the images of the vectors are orthogonal.
    pub(super) is_diagonal: bool,
    /// The sum of all other squares, if it is known without cancellation.
    pub(super) rest: Option<f64>,
    pub(super) converged: bool,
}

/// How a search ended.
pub(super) enum Outcome<T> {
    Found(Leading<T>),
    /// A value may be repeated more often than the block is wide.
    NarrowBlock,
    /// These squares, as many as the search may take, leave too large a tail.
    LowRank(Vec<f64>),
}

/// The steps that a call has taken, and may take.
pub(super) struct Budget<'a> {
    pub(super) taken: usize,
    pub(super) most: usize,
    pub(super) observer: &'a Observer,
}

/// A search on a symmetric matrix of `dim` rows.
pub(super) struct Krylov<'a, 'b, T> {
    pub(super) product: Product<'a, T>,
    pub(super) dim: usize,
    pub(super) least_block: usize,
    pub(super) draws: &'a mut Draws,
    pub(super) budget: &'a mut Budget<'b>,
}

/// How a round ended.
enum Round<T> {
    Settled(Eigen),
    OutOfSteps(Eigen),
    Abandoned(Outcome<T>),
}

impl<T: Element> Krylov<'_, '_, T> {
    /// Runs as many rounds as the goal takes.
    pub(super) fn search(&mut self, mut goal: Goal) -> Result<Outcome<T>> {
        let sizes = Sizes::new(goal.rank, self.least_block);
        let (mut locked, mut squares) = (Vec::new(), Vec::new());
        loop {
            // The locked vectors take their room from the Krylov space.
            let taken = width_of(&locked) / WIDTH * WIDTH;
            let sizes =
                Sizes { capacity: sizes.capacity - taken, kept: sizes.kept - taken, ..sizes };
            let mut lanczos = Lanczos::new(locked, self.dim, sizes, self.draws)?;
            let (pairs, converged) = match self.round(&mut lanczos, &goal, sizes.block)? {
                Round::Settled(pairs) => (pairs, true),
                Round::OutOfSteps(pairs) => (pairs, false),
                Round::Abandoned(Outcome::LowRank(more)) => {
                    return Ok(Outcome::LowRank([squares, more].concat()));
                }
                Round::Abandoned(outcome) => return Ok(outcome),
            };
            let Demand { rank, resolved, .. } = goal.demand(&pairs.values);
            if resolved == rank || !converged {
                // The last panel is filled, since its spare vectors cost nothing.
                let count = rank.next_multiple_of(WIDTH);
                let [mut vectors, found] = lanczos.finish(&pairs, count)?;
                let is_diagonal = vectors.is_empty() && resolved == rank;
                vectors.extend(found);
                squares.extend(&pairs.values[..count]);
                return Ok(Outcome::Found(Leading {
                    vectors,
                    squares,
                    is_diagonal,
                    rest: None,
                    converged,
                }));
            }
            let [earlier, found] = lanczos.finish(&pairs, resolved)?;
            locked = self.lock(earlier, &found)?;
            squares.extend(&pairs.values[..resolved]);
            goal = goal.after(&pairs.values[..resolved]);
        }
    }

    /// Adds vectors to the locked ones, after a power step that clears them of smaller directions.
    fn lock(&mut self, mut locked: Vec<Panel<T>>, found: &[Panel<T>]) -> Result<Vec<Panel<T>>> {
        for mut panel in (self.product)(found)? {
            orthonormalize(&mut panel, &locked, 0, self.draws)?;
            locked.push(panel);
        }
        Ok(locked)
    }

    fn round(&mut self, lanczos: &mut Lanczos<T>, goal: &Goal, block: usize) -> Result<Round<T>> {
        let (mut history, mut steps) = (History::default(), 0);
        loop {
            lanczos.step(self.product, self.draws)?;
            steps += 1;
            let is_spent = self.budget.spend()?;
            if lanczos.len() <= goal.rank && goal.energy().is_none() {
                continue;
            }
            let values = lanczos.ritz_values()?;
            if values.len() <= goal.rank_for(&values) {
                continue;
            }
            history.push(values.clone());
            let demand = goal.demand(&values);
            if let Some(errors) = history.errors(demand.rank, steps) {
                let most =
                    values.iter().zip(&errors).map(|(value, error)| value + error).sum::<f64>();
                if demand.resolved == goal.rank && goal.energy().is_some_and(|energy| most < energy)
                {
                    return Ok(Round::Abandoned(Outcome::LowRank(values[..goal.rank].to_vec())));
                }
                if errors[..demand.resolved].iter().all(|error| *error <= demand.error) {
                    if may_hide_copies(&values, demand, block) {
                        return Ok(Round::Abandoned(Outcome::NarrowBlock));
                    }
                    let (pairs, dilution) = (lanczos.ritz_pairs()?, self.dim as f64 / block as f64);
                    if is_deep_enough(&values, &lanczos.residuals(&pairs), demand, steps, dilution)
                    {
                        return Ok(Round::Settled(pairs));
                    }
                }
            }
            if is_spent {
                return Ok(Round::OutOfSteps(lanczos.ritz_pairs()?));
            }
        }
    }
}

impl Budget<'_> {
    /// Counts a step, and says whether it was the last.
    fn spend(&mut self) -> Result<bool> {
        self.taken += 1;
        self.observer.report(Stage::Iterating, self.taken.min(self.most), self.most)?;
        Ok(self.taken >= self.most)
    }
}
