//! Points with a query at a chosen distance from one of them, for each metric.

use std::borrow::Borrow;

use randsketch::ann::Neighbor;
use randsketch::ann::family::{Angular, Euclidean, Hamming, HashFamily, Jaccard};
use randsketch::prelude::*;

use crate::inputs::{flipped, moved, naive_hamming, random_bits};
use crate::support::{distance, normals, real, wide};

pub type Owned<F> = <<F as HashFamily>::Point as ToOwned>::Owned;

/// A metric's test data. Even seeds give structured points and moves, and odd seeds random ones.
pub trait Space: HashFamily {
    fn point(&self, seed: u64) -> Owned<Self>;
    /// A point at `distance` from `point`.
    fn step(&self, point: &Self::Point, distance: f64, seed: u64) -> Owned<Self>;
    /// The distance, without the crate.
    fn truth(&self, a: &Self::Point, b: &Self::Point) -> f64;

    fn points(&self, count: u64) -> Vec<Owned<Self>> {
        (0..count).map(|index| self.point(2 * index + 1)).collect()
    }
}

/// The points as a builder takes them.
pub fn lend<F: HashFamily>(points: &[Owned<F>]) -> impl DoubleEndedIterator<Item = &F::Point> {
    points.iter().map(Borrow::borrow)
}

/// Results in a form that a test can write down.
pub fn pairs(found: impl IntoIterator<Item = Neighbor>) -> Vec<(u64, f64)> {
    found.into_iter().map(|it| (it.id, it.distance)).collect()
}

impl Space for Hamming {
    fn point(&self, seed: u64) -> BitVector {
        match seed % 2 {
            0 => BitVector::zeros(self.dim()).unwrap(),
            _ => random_bits(self.dim(), seed),
        }
    }

    fn step(&self, point: &Bits, distance: f64, seed: u64) -> BitVector {
        match seed % 2 {
            0 => flipped(point, self.dim() - distance as usize..self.dim()),
            _ => moved(point, distance as usize, !seed),
        }
    }

    fn truth(&self, a: &Bits, b: &Bits) -> f64 {
        naive_hamming(a, b) as f64
    }
}

fn unit(vector: Vec<f64>) -> Vec<f64> {
    let length = distance(&vector, &vec![0.0; vector.len()]);
    vector.iter().map(|value| value / length).collect()
}

fn direction(dim: usize, seed: u64) -> Vec<f64> {
    match seed % 2 {
        0 => (0..dim).map(|index| f64::from(index == dim - 1)).collect(),
        _ => unit(normals(dim, !seed)),
    }
}

fn widened<T: Real>(point: &[T]) -> Vec<f64> {
    point.iter().copied().map(wide).collect()
}

fn vector<T: Real>(dim: usize, seed: u64) -> Vec<T> {
    if seed.is_multiple_of(2) { vec![real(1.0); dim] } else { normals(dim, seed) }
}

impl<T: Real> Space for Euclidean<T> {
    fn point(&self, seed: u64) -> Vec<T> {
        vector(self.dim(), seed)
    }

    fn step(&self, point: &[T], distance: f64, seed: u64) -> Vec<T> {
        let along = point.iter().zip(direction(self.dim(), seed));
        along.map(|(value, along)| real(wide(*value) + distance * along)).collect()
    }

    fn truth(&self, a: &[T], b: &[T]) -> f64 {
        distance(a, b)
    }
}

impl<T: Real> Space for Angular<T> {
    fn point(&self, seed: u64) -> Vec<T> {
        vector(self.dim(), seed)
    }

    fn step(&self, point: &[T], angle: f64, seed: u64) -> Vec<T> {
        let (from, toward) = (unit(widened(point)), direction(self.dim(), seed));
        let shared: f64 = from.iter().zip(&toward).map(|(a, b)| a * b).sum();
        let across = unit(from.iter().zip(&toward).map(|(a, b)| b - shared * a).collect());
        from.iter()
            .zip(across)
            .map(|(a, b)| real(7.0 * (a * angle.cos() + b * angle.sin())))
            .collect()
    }

    fn truth(&self, a: &[T], b: &[T]) -> f64 {
        let (a, b) = (unit(widened(a)), unit(widened(b)));
        2.0 * distance(&a, &b).atan2(distance(&a, &Vec::from_iter(b.iter().map(|it| -it))))
    }
}

impl Space for Jaccard {
    /// 64 items, out of order.
    fn point(&self, seed: u64) -> Vec<u64> {
        let spread = if seed.is_multiple_of(2) { 1 } else { 0x2545_f491_4f6c_dd1d };
        (0..64).rev().map(|item| (64 * seed + item).wrapping_mul(spread)).collect()
    }

    /// A subset, with a repeat.
    fn step(&self, set: &[u64], distance: f64, _: u64) -> Vec<u64> {
        let kept = &set[(distance * set.len() as f64) as usize..];
        kept.iter().chain(kept.first()).copied().collect()
    }

    fn truth(&self, a: &[u64], b: &[u64]) -> f64 {
        let [a, b] = [a, b].map(std::collections::BTreeSet::from_iter);
        1.0 - a.intersection(&b).count() as f64 / a.union(&b).count().max(1) as f64
    }
}
