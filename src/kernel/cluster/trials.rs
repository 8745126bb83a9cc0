//! One step of greedy k-means++: what each of several candidate centres would leave of the cost.

use fearless_simd::prelude::*;

use super::LANES;
use crate::kernel::vector::load;
use crate::kernel::{Element, Vector, precompiled, with_simd};

/// The candidates for each centre.
pub(crate) const TRIALS: usize = 8;

precompiled! {
    /// Returns the weighted cost that is left after adding each candidate.
    ///
    /// `tiles` holds [`LANES`] points at a time, coordinate by coordinate, and `squares` their squared
    /// distances so far. `after` receives, for each tile and candidate, the new squared distances.
    pub(crate) fn try_centres<T>(tiles: &[T], weights: &[T], squares: &[T], candidates: &[[T; TRIALS]], after: &mut [T]) -> [f64; TRIALS] = at_level;
}

fn at_level<T: Element>(
    tiles: &[T],
    weights: &[T],
    squares: &[T],
    candidates: &[[T; TRIALS]],
    after: &mut [T],
) -> [f64; TRIALS] {
    with_simd!(simd => try_all(simd, tiles, weights, squares, candidates, after))
}

#[inline(always)]
fn try_all<S: Simd, T: Element>(
    simd: S,
    tiles: &[T],
    weights: &[T],
    squares: &[T],
    candidates: &[[T; TRIALS]],
    after: &mut [T],
) -> [f64; TRIALS] {
    let lanes = Vector::<T, S>::LEN;
    let zeros = [Vector::<T, S>::splat(simd, T::ZERO); TRIALS];
    let mut costs = zeros;
    let tiles = tiles.chunks_exact(candidates.len() * LANES);
    for (index, (tile, after)) in tiles.zip(after.chunks_exact_mut(TRIALS * LANES)).enumerate() {
        for lane in (0..LANES).step_by(lanes) {
            let mut sums = zeros;
            for (values, candidates) in tile.as_chunks::<LANES>().0.iter().zip(candidates) {
                let values = load(simd, &values[lane..]);
                for (sum, candidate) in sums.iter_mut().zip(candidates) {
                    let gap = values - *candidate;
                    *sum = gap.mul_add(gap, *sum);
                }
            }
            let at = index * LANES + lane;
            let (weights, before) = (load(simd, &weights[at..]), load(simd, &squares[at..]));
            for trial in 0..TRIALS {
                let least = sums[trial].min(before);
                least.store_slice(&mut after[trial * LANES + lane..][..lanes]);
                costs[trial] = least.mul_add(weights, costs[trial]);
            }
        }
    }
    let mut totals = [0.0; TRIALS];
    for (total, cost) in totals.iter_mut().zip(costs) {
        *total = cost.reduce_sum().widen();
    }
    totals
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{at_every_level, small_integers};
    use crate::real::Real;

    fn matches_the_naive_loop<T: Real>() {
        let (count, dim) = (3 * LANES, 5);
        let (tiles, weights) = (small_integers::<T>(count * dim, 1), small_integers::<T>(count, 2));
        let flat = small_integers::<T>(dim * TRIALS, 3);
        let (candidates, squares) = (flat.as_chunks::<TRIALS>().0, vec![T::narrow(200.0); count]);
        let mut after = vec![T::ZERO; count * TRIALS];
        let costs = try_centres(&tiles, &weights, &squares, candidates, &mut after);
        for (trial, cost) in costs.into_iter().enumerate() {
            let mut expected = 0.0;
            for (point, weight) in weights.iter().enumerate() {
                let (tile, lane) = (point / LANES, point % LANES);
                let gap =
                    |at: usize| tiles[(tile * dim + at) * LANES + lane] - candidates[at][trial];
                let square = (0..dim).map(|at| gap(at).widen().powi(2)).sum::<f64>().min(200.0);
                assert_eq!(after[(tile * TRIALS + trial) * LANES + lane].widen(), square);
                expected += weight.widen() * square;
            }
            assert_eq!(cost, expected);
        }
    }

    #[test]
    fn every_level_matches_the_naive_loop() {
        at_every_level(matches_the_naive_loop::<f32>);
        at_every_level(matches_the_naive_loop::<f64>);
    }
}
