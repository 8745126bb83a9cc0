//! Lloyd's iteration, over-relaxed.

use super::assign::Assignment;
use super::means::Members;
use super::nearby;
use super::shift::{Shifter, Step};
use super::space::Space;
use super::turned::Turned;
use super::weights::Weights;
use crate::error::Result;
use crate::kernel::vector::squared_distance;
use crate::kernel::zeroed;
use crate::progress::{Observer, Stage};
use crate::real::Real;

/// A centroid whose cluster is still changing goes this far past its mean, as a share of the way
/// there. Any value below 1 leaves it nearer to the mean than it was, so the cost still falls at
/// every step, and a slow drift takes fewer steps.
const OVERSHOOT: f64 = 0.7;

/// Where an iteration starts.
pub(super) enum Start<'a, T> {
    /// These flat centroids.
    Centroids(Vec<T>),
    /// The means of the clusters that these labels give.
    Partition { labels: &'a [u32], clusters: usize },
}

/// The settings of an iteration in one space.
#[derive(Clone, Copy)]
pub(super) struct Lloyd<'a, T: Real> {
    pub(super) space: &'a Space<'a, T>,
    pub(super) turned: Option<&'a Turned<T>>,
    /// The flat points, if they are sketches. Labels there need not be exact.
    pub(super) sketches: Option<&'a [T]>,
    pub(super) weights: Weights<'a>,
    pub(super) tolerance: f64,
    pub(super) max_steps: usize,
    pub(super) observer: &'a Observer,
    pub(super) stage: Stage,
}

/// Centroids, with every point assigned to its nearest.
pub(super) struct Outcome<T> {
    pub(super) centroids: Vec<T>,
    pub(super) assignment: Assignment,
    pub(super) steps: usize,
    pub(super) converged: bool,
}

impl<T: Real> Lloyd<'_, T> {
    pub(super) fn run(&self, start: Start<'_, T>) -> Result<Outcome<T>> {
        let (space, weights, dim) = (self.space, self.weights, self.space.dim());
        // `previous` holds the labels that `means` belongs to.
        let (mut centroids, mut previous) = match start {
            Start::Centroids(centroids) => (centroids, None),
            Start::Partition { labels, clusters } => {
                (self.lift(labels, clusters)?, Some(labels.to_vec()))
            }
        };
        let clusters = centroids.len() / dim;
        let mut means = zeroed("the centroids", clusters, dim)?;
        means.copy_from_slice(&centroids);
        let mut at_means = previous.is_some();
        let mut assignment = Assignment::new(space.len())?;
        let (mut steps, mut shifter) = (0, Shifter::new(space, weights, clusters));
        // The last step's clusters, if the next step may stay near them.
        let mut recent = None;
        let converged = loop {
            self.observer.report(self.stage, steps, self.max_steps)?;
            match (self.sketches, recent.take()) {
                (Some(points), Some(members)) => {
                    nearby::reassign(points, &centroids, dim, &members, &mut assignment)?
                }
                _ => assignment.update(space, self.turned, &centroids)?,
            }
            let changed = changed(previous.as_deref(), &assignment.labels, clusters);
            let members = Members::new(&assignment.labels, weights, clusters)?;
            let (cost, mut stale) = (weights.average(&assignment.squares), changed.clone());
            if let Some(before) = &previous {
                let step = Step { before, after: &assignment.labels, masses: &members.masses };
                // A hundredth of the distance from its mean at which a centroid counts as settled.
                let slack = 0.01 * (self.tolerance * cost).sqrt();
                shifter.shift(step, slack, &mut stale, &mut means)?;
            }
            members.write_means(space, &stale, &mut means)?;
            let refills = self.refills(&members.masses, &assignment.squares);
            let gain = self.gain(&members.masses, &centroids, &means);
            let settled = refills.is_empty() && gain <= self.tolerance * cost;
            if settled && (at_means || gain == 0.0) {
                break true;
            }
            if steps == self.max_steps {
                break false;
            }
            steps += 1;
            at_means = settled || steps == 1 || steps == self.max_steps;
            let pairs = centroids.chunks_exact_mut(dim).zip(means.chunks_exact(dim));
            for (cluster, (centroid, mean)) in
                pairs.enumerate().filter(|pair| members.masses[pair.0] > 0.0)
            {
                let overshoot =
                    T::narrow(if at_means || !changed[cluster] { 0.0 } else { OVERSHOOT });
                for (value, mean) in centroid.iter_mut().zip(mean) {
                    *value = *mean + overshoot * (*mean - *value);
                }
            }
            if refills.is_empty() && nearby::pays(space.len(), clusters) {
                recent = Some(members);
            }
            for (cluster, point) in refills {
                space.copy_point(point, &mut centroids[cluster * dim..]);
            }
            previous.get_or_insert_default().clone_from(&assignment.labels);
        };
        Ok(Outcome { centroids, assignment, steps, converged })
    }

    /// The means of a partition. An empty cluster sits on the first point.
    fn lift(&self, labels: &[u32], clusters: usize) -> Result<Vec<T>> {
        let mut centroids = zeroed("the centroids", clusters, self.space.dim())?;
        let members = Members::new(labels, self.weights, clusters)?;
        members.write_means(self.space, &vec![true; clusters], &mut centroids)?;
        for (centroid, mass) in centroids.chunks_exact_mut(self.space.dim()).zip(&members.masses) {
            if *mass == 0.0 {
                self.space.copy_point(0, centroid);
            }
        }
        Ok(centroids)
    }

    /// What moving every centroid to its mean would save, on the scale of [`Weights::average`].
    fn gain(&self, masses: &[f64], centroids: &[T], means: &[T]) -> f64 {
        let (count, dim) = (self.space.len() as f64, self.space.dim());
        let pairs = centroids.chunks_exact(dim).zip(means.chunks_exact(dim));
        pairs
            .zip(masses)
            .map(|((centroid, mean), mass)| mass / count * squared_distance(centroid, mean).widen())
            .sum()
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

/// Which clusters gained or lost a point.
fn changed(before: Option<&[u32]>, after: &[u32], clusters: usize) -> Vec<bool> {
    let mut changed = vec![before.is_none(); clusters];
    for (old, new) in before.unwrap_or_default().iter().zip(after).filter(|(old, new)| old != new) {
        (changed[*old as usize], changed[*new as usize]) = (true, true);
    }
    changed
}
