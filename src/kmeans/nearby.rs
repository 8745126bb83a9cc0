//! A cheaper Lloyd step, in which a point looks only at the centroids around its own.

use super::assign::Assignment;
use super::members::Members;
use super::space::Space;
use crate::data::Points;
use crate::error::Result;
use crate::kernel::cluster::PRUNED;
use crate::kernel::pairwise::squared_distances;
use crate::kernel::parallel;
use crate::real::Real;

/// The centroids that a point looks at.
const NEIGHBOURS: usize = 32;

/// Whether such steps are much cheaper than full ones.
pub(super) fn pays(count: usize, clusters: usize, dim: usize) -> bool {
    clusters >= 4 * NEIGHBOURS
        && dim > PRUNED
        && clusters * dim >= 4_096
        && count >= NEIGHBOURS * clusters
}

/// Moves each of the `members` to the nearest of the centroids around its cluster's. That centroid
/// is among them, so the cost cannot rise. `centroids` are flat.
pub(super) fn reassign<T: Real>(
    space: &Space<'_, T>,
    centroids: &[T],
    members: &Members<'_>,
    assignment: &mut Assignment,
) -> Result<()> {
    /// The points that are gathered at a time.
    const PART: usize = 1_024;
    let dim = space.dim();
    let points = Points::from_slice(space.flat().expect("sketches and samples are flat"), dim)?;
    let centres = Points::from_slice(centroids, dim)?;
    let clusters = 0..centres.len();
    let parts: Vec<_> = clusters
        .flat_map(|cluster| members.of(cluster).chunks(PART).map(move |part| (cluster, part)))
        .collect();
    let outcomes = parallel::map(parts.iter(), |&(cluster, part)| -> Result<Assignment> {
        let (around, gathered) = (around(centroids, dim, cluster), points.gather(part)?);
        let local = space.of_sample(gathered.as_slice())?;
        let mut local = Assignment::of(&local, centres.gather(&around)?.as_slice())?;
        local.labels.iter_mut().for_each(|label| *label = around[*label as usize] as u32);
        Ok(local)
    });
    for ((_, part), local) in parts.into_iter().zip(outcomes) {
        let Assignment { labels, squares } = local?;
        for ((&point, label), square) in part.iter().zip(labels).zip(squares) {
            (assignment.labels[point], assignment.squares[point]) = (label, square);
        }
    }
    Ok(())
}

/// The centroids nearest to that of `cluster`, ascending.
fn around<T: Real>(centroids: &[T], dim: usize, cluster: usize) -> Vec<usize> {
    let mut squares = vec![T::ZERO; centroids.len() / dim];
    squared_distances(&centroids[cluster * dim..][..dim], centroids, dim, &mut squares);
    // The bits of squares order as the squares do.
    let mut order: Vec<(u64, usize)> =
        squares.iter().map(|square| square.widen().to_bits()).zip(0..).collect();
    order.select_nth_unstable(NEIGHBOURS - 1);
    let mut around: Vec<usize> = order[..NEIGHBOURS].iter().map(|pair| pair.1).collect();
    around.sort_unstable();
    around
}
