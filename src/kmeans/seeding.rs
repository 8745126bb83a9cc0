//! Greedy k-means++ on a weighted sample that keeps small far clusters.

use super::assign::Assignment;
use super::space::Space;
use super::weights::{Weights, draw};
use crate::error::Result;
use crate::kernel::cluster::{LANES, TRIALS, try_centres};
use crate::kernel::{Aligned, parallel, zeroed};
use crate::progress::{Observer, Stage};
use crate::random::Stream;
use crate::real::Real;

/// The places of `clusters` starting centroids among the dense points. They repeat only if the
/// sample has too few distinct points.
pub(super) fn choose<T: Real>(
    space: &Space<'_, T>,
    weights: Weights<'_>,
    clusters: usize,
    stream: &mut Stream,
    observer: &Observer,
) -> Result<Vec<usize>> {
    let size = (8 * clusters).max(4_096);
    let sample = if space.len() <= size {
        (0..space.len())
            .map(|point| (point, weights.of(point)))
            .filter(|pair| pair.1 > 0.0)
            .collect()
    } else {
        let masses = sensitivities(space, weights, clusters, stream)?;
        let draws = draw(&masses, size, stream).into_iter();
        draws.map(|draw| (draw.point, weights.of(draw.point) / draw.mass.min(1.0))).collect()
    };
    let mut pool = Pool::new(space, sample)?;
    let mut chosen = Vec::with_capacity(clusters);
    while chosen.len() < clusters {
        observer.report(Stage::Seeding, chosen.len(), clusters)?;
        let Some(candidates) = pool.candidates(chosen.is_empty(), stream) else { break };
        chosen.push(pool.take_best(candidates));
    }
    chosen.resize(clusters, chosen[0]);
    Ok(chosen)
}

/// How much each point can matter to a clustering's cost, judged from a rough clustering: its share
/// of that cost, of its cluster's weight, and of all the weight.
fn sensitivities<T: Real>(
    space: &Space<'_, T>,
    weights: Weights<'_>,
    clusters: usize,
    stream: &mut Stream,
) -> Result<Vec<f64>> {
    /// Each round finds clusters at another scale of distance.
    const ROUNDS: usize = 32;
    let (count, batch) = (space.len(), (clusters / 8).clamp(LANES, 4 * LANES));
    let mut masses: Vec<f64> = (0..count).map(|point| weights.of(point)).collect();
    let weight: f64 = masses.iter().sum();
    let (mut rough, mut latest) = (Assignment::new(count)?, Assignment::new(count)?);
    rough.squares.fill(f64::INFINITY);
    let (mut centres, mut cost) = (0, f64::INFINITY);
    for _ in 0..ROUNDS {
        let draws = draw(&masses, batch, stream);
        if draws.is_empty() {
            break;
        }
        latest.update(space, None, &space.gather(draws.iter().map(|draw| draw.point))?)?;
        for (point, mass) in masses.iter_mut().enumerate() {
            if latest.squares[point] < rough.squares[point] {
                rough.squares[point] = latest.squares[point];
                rough.labels[point] = centres + latest.labels[point];
            }
            *mass = weights.of(point) * rough.squares[point];
        }
        centres += draws.len() as u32;
        let before = std::mem::replace(&mut cost, weights.average(&rough.squares));
        if cost > before / 2.0 {
            break;
        }
    }
    let mut sizes = vec![0.0; centres as usize];
    for (point, label) in rough.labels.iter().enumerate() {
        sizes[*label as usize] += weights.of(point);
    }
    for (point, mass) in masses.iter_mut().enumerate().filter(|pair| weights.of(pair.0) > 0.0) {
        let (own, size) = (weights.of(point), sizes[rough.labels[point] as usize]);
        let of_cost = if cost > 0.0 { *mass / count as f64 / cost } else { 0.0 };
        *mass = 2.0 * of_cost + own / size / f64::from(centres) + own / weight;
    }
    Ok(masses)
}

/// The sample, with each point's squared distance from the centres chosen so far.
struct Pool<T> {
    /// Each point's place in the space, and its share of the weight.
    sample: Vec<(usize, f64)>,
    dim: usize,
    tiles: Aligned<T>,
    weights: Vec<T>,
    squares: Vec<T>,
    after: Vec<T>,
}

impl<T: Real> Pool<T> {
    fn new(space: &Space<'_, T>, mut sample: Vec<(usize, f64)>) -> Result<Self> {
        let (dim, padded) = (space.dim(), sample.len().next_multiple_of(LANES));
        let total: f64 = sample.iter().map(|(_, weight)| weight).sum();
        let mut tiles = Aligned::zeroed("the seeding sample", padded, dim)?;
        let (mut weights, mut squares) = (vec![T::ZERO; padded], vec![T::ZERO; padded]);
        let mut row = zeroed("a point", dim, 1)?;
        for (index, (point, weight)) in sample.iter_mut().enumerate() {
            *weight /= total;
            (weights[index], squares[index]) = (T::narrow(*weight), T::narrow(T::LARGEST));
            space.copy_point(*point, &mut row);
            let column = tiles[Self::start(index, dim)..].iter_mut().step_by(LANES);
            column.zip(&row).for_each(|(target, value)| *target = *value);
        }
        let after = zeroed("the seeding sample", padded, TRIALS)?;
        Ok(Self { sample, dim, tiles, weights, squares, after })
    }

    /// Where the first coordinate of a point is among the tiles.
    fn start(index: usize, dim: usize) -> usize {
        (index - index % LANES) * dim + index % LANES
    }

    /// Points drawn by their share of the cost, or of the weight for the `first` centre. There are
    /// none once every point is a centre.
    fn candidates(&self, first: bool, stream: &mut Stream) -> Option<[usize; TRIALS]> {
        let mut total = 0.0;
        let running: Vec<f64> = (self.sample.iter().zip(&self.squares))
            .map(|((_, weight), square)| {
                total += if first { *weight } else { weight * square.widen() };
                total
            })
            .collect();
        let mut one = || {
            let target = stream.uniform() * total;
            running.partition_point(|sum| *sum <= target && *sum < total)
        };
        // The best first centre would be the one in the middle, which is no help to the others.
        (total > 0.0).then(|| if first { [one(); TRIALS] } else { std::array::from_fn(|_| one()) })
    }

    /// Adds the candidate that leaves the least cost, and returns its place in the space.
    fn take_best(&mut self, candidates: [usize; TRIALS]) -> usize {
        let dim = self.dim;
        let coordinates: Vec<[T; TRIALS]> = (0..dim)
            .map(|at| candidates.map(|index| self.tiles[Self::start(index, dim) + at * LANES]))
            .collect();
        let size = parallel::grain(dim * 2).next_multiple_of(LANES);
        let parts = (self.tiles.chunks(size * dim).zip(self.after.chunks_mut(size * TRIALS)))
            .zip(self.weights.chunks(size).zip(self.squares.chunks(size)));
        let costs = parallel::map(parts, |((tiles, after), (weights, squares))| {
            try_centres(tiles, weights, squares, &coordinates, after)
        });
        let cost = |trial: &usize| costs.iter().map(|costs| costs[*trial]).sum::<f64>();
        let best = (0..TRIALS).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
        let tiles =
            self.squares.chunks_exact_mut(LANES).zip(self.after.chunks_exact(TRIALS * LANES));
        for (squares, after) in tiles {
            squares.copy_from_slice(&after[best * LANES..][..LANES]);
        }
        self.sample[candidates[best]].0
    }
}
