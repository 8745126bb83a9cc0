//! Updating the means from only the points that changed cluster.
//!
//! Summing every member reads all the points in a random order, which costs as much as assigning
//! them. Late in a run few points move.

use super::space::Space;
use super::weights::Weights;
use crate::error::Result;
use crate::kernel::cluster::add_offset;
use crate::kernel::dense::row_slice;
use crate::kernel::vector::sum_of_squares;
use crate::kernel::{Layout, parallel, prefetch_all, zeroed};
use crate::real::Real;

/// The labels that the means belong to, the labels now, and each cluster's weight now.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub(super) before: &'a [u32],
    pub(super) after: &'a [u32],
    pub(super) masses: &'a [f64],
}

/// Shifts means, and bounds the rounding that each has gathered since it was last summed in full.
pub(super) struct Shifter<'a, T: Real> {
    space: &'a Space<'a, T>,
    weights: Weights<'a>,
    drifts: Vec<f64>,
}

impl<'a, T: Real> Shifter<'a, T> {
    pub(super) fn new(space: &'a Space<'a, T>, weights: Weights<'a>, clusters: usize) -> Self {
        Self { space, weights, drifts: vec![0.0; clusters] }
    }

    /// Brings the `stale` means up to date where that is cheap and leaves them within `slack` of the
    /// true ones. The others stay marked, and the caller must sum them in full.
    pub(super) fn shift(
        &mut self,
        step: Step<'_>,
        slack: f64,
        stale: &mut [bool],
        means: &mut [T],
    ) -> Result<()> {
        let Layout::Dense(view) = self.space.matrix().layout() else { return Ok(()) };
        if row_slice(view, 0).is_none() {
            return Ok(());
        }
        let row = |point| row_slice(view, point).expect("the rows are contiguous");
        let (dim, moves) = (self.space.dim(), self.moves(step));
        let size = parallel::grain(dim * moves.iter().map(Vec::len).sum::<usize>() / moves.len());
        let size = size.min(moves.len());
        let parts = (moves.chunks(size).zip(means.chunks_mut(size * dim)))
            .zip(stale.chunks_mut(size).zip(self.drifts.chunks_mut(size)));
        parallel::try_for_each(parts, |((moves, means), (stale, drifts))| {
            let mut sums = zeroed::<f64>("a cluster's sums", dim, 1)?;
            let clusters = moves.iter().zip(means.chunks_exact_mut(dim)).zip(stale).zip(drifts);
            for (((moves, mean), stale), drift) in clusters.filter(|cluster| *cluster.0.1) {
                let turnover: f64 = moves.iter().map(|(_, share)| share.abs()).sum();
                // The old mean's error counts by the cluster's old weight over its new one.
                let growth = 1.0 - moves.iter().map(|(_, share)| share).sum::<f64>();
                *drift = (*drift + T::ROUNDING * sum_of_squares(mean).widen().sqrt()) * growth;
                *stale = !(turnover <= 0.5 && *drift < slack);
                if *stale {
                    *drift = 0.0;
                    continue;
                }
                for (index, &(point, share)) in moves.iter().enumerate() {
                    if let Some(&(next, _)) = moves.get(index + 1) {
                        prefetch_all(row(next));
                    }
                    add_offset(&mut sums, share, row(point), mean);
                }
                for (mean, sum) in mean.iter_mut().zip(&mut sums) {
                    *mean = T::narrow(mean.widen() + std::mem::take(sum));
                }
            }
            Ok(())
        })
    }

    /// For each cluster, the points that came or went, each with its signed share of the weight.
    fn moves(&self, Step { before, after, masses }: Step<'_>) -> Vec<Vec<(usize, f64)>> {
        let mut moves = vec![Vec::new(); masses.len()];
        for (point, (&old, &new)) in before.iter().zip(after).enumerate() {
            let (weight, old, new) = (self.weights.of(point), old as usize, new as usize);
            if old != new && weight > 0.0 {
                moves[old].push((point, -weight / masses[old]));
                moves[new].push((point, weight / masses[new]));
            }
        }
        moves
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Points;
    use crate::kmeans::means::Members;

    /// Which of three means stay stale when the first point joins the second cluster and the last
    /// cluster empties. The shifted means must equal fresh ones.
    fn stale_after_a_step(first: f32, slack: f64) -> [bool; 3] {
        let values = [first].into_iter().chain((1..41).map(|index| index as f32)).collect();
        let points = Points::from_vec(values, 1).unwrap();
        let space = Space::new((&points).into()).unwrap();
        let given: Vec<f64> = (0..41).map(|point| f64::from(1 + point % 3)).collect();
        let weights = Weights::new(Some(&given), 41).unwrap();
        let before: Vec<u32> = (0..41).map(|point| point / 20).collect();
        let mut after = before.clone();
        (after[0], after[40]) = (1, 1);
        let summed = |labels: &[u32]| {
            let (members, mut means) = (Members::new(labels, weights, 3).unwrap(), [0.0; 3]);
            members.write_means(&space, &[true; 3], &mut means).unwrap();
            (members.masses, means)
        };
        let ((_, mut means), (masses, fresh)) = (summed(&before), summed(&after));
        let (step, mut stale) =
            (Step { before: &before, after: &after, masses: &masses }, [true; 3]);
        Shifter::new(&space, weights, 3).shift(step, slack, &mut stale, &mut means).unwrap();
        for cluster in (0..3).filter(|cluster| !stale[*cluster]) {
            assert!((means[cluster] / fresh[cluster] - 1.0).abs() < 1e-6, "{means:?} {fresh:?}");
        }
        stale
    }

    #[test]
    fn a_mean_is_shifted_only_where_rounding_allows() {
        assert_eq!(stale_after_a_step(0.5, 1e-3), [false, false, true]);
        assert_eq!(stale_after_a_step(0.5, 0.0), [true; 3]);
        // Taking an outlier out of a mean would leave only its rounding.
        assert_eq!(stale_after_a_step(1e12, 1e-3), [true, false, true]);
    }
}
