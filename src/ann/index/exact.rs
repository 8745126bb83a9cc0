//! The exact scan for a run of queries, which share each block of points while it is in cache.

use super::rerank::Reranker;
use super::vectors::Vectors;
use super::{Metric, Search};
use crate::ann::Neighbor;
use crate::kernel::pairwise::squared_distances;
use crate::kernel::parallel;

/// A multiple of the points that the kernel takes at once from either side, at every level.
const STEP: usize = 12;

/// How many of `count` queries to scan together. No result depends on it.
pub(super) fn run_size(count: usize) -> usize {
    count.div_ceil(parallel::threads()).clamp(1, 4 * STEP)
}

/// The results of the flat prepared `queries`, with their gaps as distances. They are the same to the
/// bit as those of one query at a time.
pub(super) fn gaps(
    vectors: &Vectors,
    metric: Metric,
    queries: &[f32],
    search: &Search<'_>,
) -> Vec<Vec<Neighbor>> {
    /// The values in a block of points, which should fit the second-level cache.
    const BLOCK: usize = 1 << 15;
    let dim = vectors.dim;
    let start = |query| Reranker::new(vectors, metric, query, search);
    let mut rerankers: Vec<_> = queries.chunks_exact(dim).map(start).collect();
    let mut squares = Vec::new();
    for slots in parallel::blocks(vectors.len(), (BLOCK / dim).clamp(1, 256).next_multiple_of(STEP))
    {
        // A filter may spare most distances, and the kernel knows no inner products.
        if search.filter.is_some() || !metric.is_spatial() {
            rerankers.iter_mut().for_each(|reranker| reranker.scan(slots.clone()));
            continue;
        }
        squares.resize(rerankers.len() * slots.len(), 0.0);
        let points = &vectors.values()[slots.start * dim..slots.end * dim];
        squared_distances(queries, points, dim, &mut squares);
        for (reranker, squares) in rerankers.iter_mut().zip(squares.chunks_exact(slots.len())) {
            reranker.scan_screened(slots.start, squares);
        }
    }
    rerankers.into_iter().map(Reranker::finish).collect()
}
