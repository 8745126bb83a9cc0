//! When Lloyd's iteration has converged.

use super::means::Move;
use crate::kernel::parallel;
use crate::kernel::vector::squared_distance;
use crate::real::Real;

/// The share of the cost that the default rule may leave unsaved.
const DEFAULT_TOLERANCE: f64 = 3e-4;

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub(super) enum Stopping {
    /// Once a step would save at most this share of the cost.
    Tolerance(f64),
    /// As with [`DEFAULT_TOLERANCE`], and once the centroids have all but stopped.
    ///
    /// In many dimensions the cost is nearly all noise that no clustering removes, and any step saves
    /// only a tiny share of it. So each step is also set beside the distance between centroids that
    /// trade points, which neither that noise nor a far cluster adds to.
    Settled,
}

/// How a step stands to the rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Met,
    /// Within a factor of two, so that the next step will probably meet it.
    Near,
    Far,
}

/// The step that is open to the centroids, once the points are assigned to them.
pub(super) struct Step<'a, T> {
    pub(super) centroids: &'a [T],
    /// The points that changed cluster in that assignment.
    pub(super) moves: &'a [Move],
    /// Each cluster's weight.
    pub(super) masses: &'a [f64],
    /// What moving each centroid to its best place would save, for a unit of its cluster's weight.
    pub(super) savings: &'a [f64],
    /// The cost, over the number of points.
    pub(super) cost: f64,
    pub(super) points: usize,
}

impl Stopping {
    /// The share of the cost that a last step may save.
    pub(super) fn tolerance(self) -> f64 {
        match self {
            Self::Tolerance(tolerance) => tolerance,
            Self::Settled => DEFAULT_TOLERANCE,
        }
    }

    pub(super) fn judge<T: Real>(self, step: &Step<'_, T>) -> Verdict {
        const NEAR: f64 = 2.0;
        let (gain, allowed) = (step.gain(), self.tolerance() * step.cost);
        if gain > NEAR * allowed {
            return Verdict::Far;
        }
        let restlessness = if matches!(self, Self::Settled) { step.restlessness() } else { 0.0 };
        if restlessness > NEAR {
            Verdict::Far
        } else if restlessness > 1.0 || gain > allowed {
            Verdict::Near
        } else {
            Verdict::Met
        }
    }
}

impl<T: Real> Step<'_, T> {
    /// What the step would save, on the scale of the cost.
    pub(super) fn gain(&self) -> f64 {
        let count = self.points as f64;
        self.masses.iter().zip(self.savings).map(|(mass, saving)| mass / count * saving).sum()
    }

    /// The steps of the centroids that trade points, beside their distance from each other: the mean
    /// squared ratio, over what is allowed.
    ///
    /// Two centroids that have split the noise sit near a saddle point, which they leave slowly at
    /// first, so their bound is tight. Among many, some are always on the move and each matters
    /// little, so the bound grows with their number.
    fn restlessness(&self) -> f64 {
        /// What is allowed for each cluster that is still changing, and at most.
        const ALLOWED: (f64, f64) = (5e-6, 1e-3);
        let dim = self.centroids.len() / self.masses.len();
        let mut partners = vec![None; self.masses.len()];
        for change in self.moves {
            let (from, to) = (change.from as usize, change.to as usize);
            (partners[from], partners[to]) = (Some(to), Some(from));
        }
        let pairs: Vec<(usize, usize)> = partners
            .into_iter()
            .enumerate()
            .filter_map(|(own, other)| Some((own, other?)))
            .collect();
        let centroid = |cluster: usize| &self.centroids[cluster * dim..][..dim];
        let ratio = |&(own, other): &(usize, usize)| {
            let apart = squared_distance(centroid(own), centroid(other)).widen();
            self.masses[own] * (self.savings[own] / apart.max(f64::MIN_POSITIVE)).min(1.0)
        };
        let parts = parallel::map(pairs.chunks(parallel::grain(dim)), |pairs| {
            pairs.iter().map(ratio).sum::<f64>()
        });
        let mass: f64 = pairs.iter().map(|(own, _)| self.masses[*own]).sum();
        let mean = if mass > 0.0 { parts.iter().sum::<f64>() / mass } else { return 0.0 };
        mean / (ALLOWED.0 * pairs.len() as f64).min(ALLOWED.1)
    }
}
