//! Lloyd's iteration, over-relaxed:
//!
//! ```text
//! repeat
//!     assign each point to its nearest centroid
//!     take the mean of each cluster
//!     stop if the rule is met
//!     move each centroid to its mean, or past it
//! ```

use super::assign::Assignment;
use super::geometry::Geometry;
use super::means::{Means, Move};
use super::members::Members;
use super::nearby;
use super::projection::Projection;
use super::space::Space;
use super::stopping::{Step, Stopping, Verdict};
use super::weights::Weights;
use crate::error::Result;
use crate::kernel::vector::squared_distance;
use crate::kernel::{parallel, zeroed};
use crate::progress::{Observer, Stage};
use crate::real::Real;

/// A centroid whose cluster is still changing goes this far past its mean, as a share of the way
/// there. Any value below 1 leaves it nearer to the mean than it was, so the cost still falls at
/// every step, and a slow drift takes fewer steps.
const OVERSHOOT: f64 = 0.7;

/// What the points of an iteration are to the run.
#[derive(Clone, Copy)]
pub(super) enum Role<'a, T> {
    /// The caller's own, whose labels must be exact. Their projection, if there is one, rules most
    /// centroids out.
    Points(Option<&'a Projection<T>>),
    /// Flat stand-ins for them, which may look only at the centroids around their own.
    Sketches,
    /// As sketches, but only the centroids are kept, and those need not be means.
    Sample,
}

/// The settings of an iteration in one space.
#[derive(Clone, Copy)]
pub(super) struct Lloyd<'a, T: Real> {
    pub(super) space: &'a Space<'a, T>,
    pub(super) weights: &'a Weights,
    pub(super) geometry: Geometry,
    pub(super) role: Role<'a, T>,
    pub(super) stopping: Stopping,
    pub(super) max_steps: usize,
    pub(super) observer: &'a Observer,
    pub(super) stage: Stage,
}

/// Flat centroids, with every point assigned to one.
pub(super) struct Outcome<T> {
    pub(super) centroids: Vec<T>,
    pub(super) assignment: Assignment,
    /// The mean weighted square.
    pub(super) cost: f64,
    pub(super) steps: usize,
    pub(super) converged: bool,
}

impl<'a, T: Real> Lloyd<'a, T> {
    /// Iterates from flat centroids.
    pub(super) fn run(&self, centroids: Vec<T>) -> Result<Outcome<T>> {
        self.iterate(centroids, None)
    }

    /// Iterates from a partition.
    pub(super) fn run_from(&self, means: Means<'a, T>) -> Result<Outcome<T>> {
        self.iterate(self.centroids_of(&means)?, Some(means))
    }

    /// The best flat centroids for a partition. A cluster that has none gets the first point.
    pub(super) fn centroids_of(&self, means: &Means<'_, T>) -> Result<Vec<T>> {
        let dim = self.space.dim();
        let mut centroids = zeroed("the centroids", means.masses.len(), dim)?;
        centroids.copy_from_slice(&means.values);
        for (centroid, mass) in centroids.chunks_exact_mut(dim).zip(&means.masses) {
            if *mass == 0.0 || self.geometry.project(centroid).is_none() {
                self.space.copy_point(0, centroid);
            }
        }
        Ok(centroids)
    }

    /// `known` holds the means that the centroids came from, if they did.
    fn iterate(
        &self,
        mut centroids: Vec<T>,
        mut known: Option<Means<'a, T>>,
    ) -> Result<Outcome<T>> {
        let (space, weights) = (self.space, self.weights);
        let clusters = centroids.len() / space.dim();
        let mut assignment = Assignment::new(space.len())?;
        let (mut steps, mut may_end, mut refilled) = (0, known.is_some(), false);
        let (cost, converged) = loop {
            self.observer.report(self.stage, steps, self.max_steps)?;
            self.assign(&centroids, steps > 0 && !refilled, &mut assignment)?;
            let cost = weights.average(&assignment.squares);

            // A hundredth of the distance from its mean at which a centroid counts as settled.
            let slack = 0.01 * (self.stopping.tolerance() * cost).sqrt();
            let (means, moves) = match known.take() {
                Some(mut means) => {
                    means.update(&assignment.labels, slack).map(|moves| (means, moves))?
                }
                None => (Means::new(space, weights, &assignment.labels, clusters)?, Vec::new()),
            };

            let refills = self.refills(&means.masses, &assignment.squares);
            let (masses, savings) = (&means.masses, &self.savings(&centroids, &means)?);
            let step = Step {
                centroids: &centroids,
                moves: &moves,
                masses,
                savings,
                cost,
                points: space.len(),
            };
            let verdict =
                if refills.is_empty() { self.stopping.judge(&step) } else { Verdict::Far };
            if verdict == Verdict::Met && (may_end || step.gain() == 0.0) {
                break (cost, true);
            }
            if steps == self.max_steps {
                break (cost, false);
            }

            steps += 1;
            // Centroids are to end as means, so a step that may be the last is a plain one.
            let closing = match self.role {
                Role::Points(_) => verdict != Verdict::Far,
                Role::Sketches => verdict == Verdict::Met,
                Role::Sample => false,
            };
            let plain = closing || steps == 1 || steps == self.max_steps;
            self.advance(&mut centroids, &means, if plain { &[] } else { &moves })?;
            for &(cluster, point) in &refills {
                space.copy_point(point, &mut centroids[cluster * space.dim()..]);
            }
            may_end = plain || matches!(self.role, Role::Sample);
            (known, refilled) = (Some(means), !refills.is_empty());
        };
        Ok(Outcome { centroids, assignment, cost, steps, converged })
    }

    /// If the assignment is `recent`, it is that of centroids which have only taken a step since.
    fn assign(&self, centroids: &[T], recent: bool, assignment: &mut Assignment) -> Result<()> {
        let (space, clusters) = (self.space, centroids.len() / self.space.dim());
        let projection = match self.role {
            Role::Points(projection) => projection,
            _ if recent && nearby::pays(space.len(), clusters, space.dim()) => {
                let members = Members::new(&assignment.labels, self.weights, clusters)?;
                return nearby::reassign(space, centroids, &members, assignment);
            }
            Role::Sketches | Role::Sample => None,
        };
        if recent {
            assignment.follow(space, projection, centroids)
        } else {
            assignment.update(space, projection, centroids)
        }
    }

    /// The best centroid for a cluster, with the factor by which its mean is longer. An empty cluster
    /// has none.
    fn target<'b>(
        &self,
        means: &'b Means<'_, T>,
        cluster: usize,
        buffer: &'b mut [T],
    ) -> Option<(&'b [T], f64)> {
        let mean = &means.values[cluster * buffer.len()..][..buffer.len()];
        match self.geometry {
            _ if means.masses[cluster] == 0.0 => None,
            Geometry::Euclidean => Some((mean, 1.0)),
            Geometry::Spherical => {
                buffer.copy_from_slice(mean);
                let length = self.geometry.project(buffer)?;
                Some((buffer, length))
            }
        }
    }

    /// Runs `work` on each cluster's number and item, with room for one point.
    fn for_each_cluster<I: Send>(
        &self,
        items: impl Iterator<Item = I>,
        work: impl Fn(usize, &mut I, &mut [T]) + Sync,
    ) -> Result<()> {
        let mut items: Vec<_> = items.enumerate().collect();
        parallel::try_for_each_with(
            items.chunks_mut(parallel::grain(self.space.dim())),
            || zeroed("a point", self.space.dim(), 1),
            |buffer, items| {
                items.iter_mut().for_each(|(cluster, item)| work(*cluster, item, buffer));
                Ok(())
            },
        )
        .map(drop)
    }

    /// What moving each centroid to its target would save, for a unit of its cluster's weight.
    fn savings(&self, centroids: &[T], means: &Means<'_, T>) -> Result<Vec<f64>> {
        let mut savings = vec![0.0; means.masses.len()];
        let items = centroids.chunks_exact(self.space.dim()).zip(&mut savings);
        self.for_each_cluster(items, |cluster, (centroid, saving), buffer| {
            if let Some((target, length)) = self.target(means, cluster, buffer) {
                **saving = length * squared_distance(centroid, target).widen();
            }
        })?;
        Ok(savings)
    }

    /// Moves each centroid to its target, and past it if its cluster took part in one of the `moves`.
    fn advance(&self, centroids: &mut [T], means: &Means<'_, T>, moves: &[Move]) -> Result<()> {
        let mut changing = vec![false; means.masses.len()];
        for change in moves {
            (changing[change.from as usize], changing[change.to as usize]) = (true, true);
        }
        let overshoot = T::narrow(OVERSHOOT);
        self.for_each_cluster(
            centroids.chunks_exact_mut(self.space.dim()),
            |cluster, centroid, buffer| {
                let Some((target, _)) = self.target(means, cluster, buffer) else { return };
                if !changing[cluster] {
                    return centroid.copy_from_slice(target);
                }
                for (value, target) in centroid.iter_mut().zip(target) {
                    *value = *target + overshoot * (*target - *value);
                }
                self.geometry.project(centroid);
            },
        )
    }

    /// Pairs each empty cluster with one of the points that cost most, while any costs anything.
    fn refills(&self, masses: &[f64], squares: &[f64]) -> Vec<(usize, usize)> {
        let empty: Vec<usize> =
            (0..masses.len()).filter(|cluster| masses[*cluster] == 0.0).collect();
        if empty.is_empty() {
            return Vec::new();
        }
        let cost = |point: usize| self.weights.of(point) * squares[point];
        let order = |a: &usize, b: &usize| cost(*b).total_cmp(&cost(*a)).then(a.cmp(b));
        let mut points: Vec<usize> =
            (0..squares.len()).filter(|point| cost(*point) > 0.0).collect();
        if points.len() > empty.len() {
            points.select_nth_unstable_by(empty.len(), order);
            points.truncate(empty.len());
        }
        points.sort_unstable_by(order);
        empty.into_iter().zip(points).collect()
    }
}
