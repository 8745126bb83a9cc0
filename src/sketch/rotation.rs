//! The random rotation that makes every coordinate's sign worth the same.

use crate::error::Result;
use crate::kernel::cluster::subtract_from_rows;
use crate::kernel::hadamard::{orthonormal_scale, transform, transform_signed};
use crate::kernel::search::mix_halves;
use crate::kernel::zeroed;
use crate::random::{Purpose, Stream};

/// Signed Hadamard transforms on two overlapping blocks, so that 784 dimensions are not padded to
/// 1,024. Between the rounds the halves are mixed, in case the blocks hardly overlap.
#[derive(Clone)]
pub(crate) struct Rotation {
    width: usize,
    /// For each round, the signs of its two blocks.
    signs: Vec<f32>,
}

impl Rotation {
    pub(crate) fn new(dim: usize, rounds: usize, seed: u64, purpose: Purpose) -> Result<Self> {
        let width = Self::width_for(dim);
        let block = 1 << width.ilog2();
        let mut signs = zeroed("the rotation", 2 * rounds, block)?;
        Stream::new(seed, purpose, 0).fill_signs(&mut signs, orthonormal_scale(block));
        Ok(Self { width, signs })
    }

    /// The bits in a code. Few dimensions get 64, because the error bound rests on many small terms.
    pub(crate) fn width_for(dim: usize) -> usize {
        dim.next_multiple_of(16).max(64)
    }

    pub(crate) fn width(&self) -> usize {
        self.width
    }

    /// Rotates `point`, less `origin` if there is one, into `output`, which has the full width.
    pub(crate) fn apply(&self, point: &[f32], origin: Option<&[f32]>, output: &mut [f32]) {
        let (used, padding) = output.split_at_mut(point.len());
        match origin {
            Some(origin) => subtract_from_rows(point, origin, used),
            None => used.copy_from_slice(point),
        }
        padding.fill(0.0);
        let block = 1 << self.width.ilog2();
        for (round, signs) in self.signs.chunks_exact(2 * block).enumerate() {
            if round > 0 {
                mix_halves(output);
            }
            transform_signed(&mut output[..block], &signs[..block]);
            transform_signed(&mut output[self.width - block..], &signs[block..]);
        }
    }

    /// Rotates `values`, which have the full width, back.
    pub(crate) fn undo(&self, values: &mut [f32]) {
        let block = 1 << self.width.ilog2();
        for (round, signs) in self.signs.chunks_exact(2 * block).enumerate().rev() {
            for (start, signs) in [(self.width - block, &signs[block..]), (0, &signs[..block])] {
                let part = &mut values[start..][..block];
                transform(part, 1.0);
                part.iter_mut().zip(signs).for_each(|(value, sign)| *value *= sign);
            }
            if round > 0 {
                mix_halves(values);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The codes' error bound takes a rotated vector's coordinates to be like normal draws, whose
    /// mean magnitude is 0.798 of their root mean square.
    #[test]
    fn basis_vectors_keep_their_length_and_spread_like_normal_draws() {
        for dim in [3, 65, 512, 784, 1_000] {
            let rotation = Rotation::new(dim, 2, 1, Purpose::new("index rotation")).unwrap();
            let (width, mut total) = (rotation.width(), 0.0);
            for axis in 0..dim {
                let (mut point, mut output) = (vec![0.0; dim], vec![1.0; width]);
                point[axis] = 1.0;
                rotation.apply(&point, None, &mut output);
                assert!((output.iter().map(|value| value * value).sum::<f32>() - 1.0).abs() < 1e-5);
                total +=
                    output.iter().map(|value| value.abs()).sum::<f32>() / (width as f32).sqrt();
                rotation.undo(&mut output);
                assert!((output[axis] - 1.0).abs() < 1e-5);
            }
            assert!((total / dim as f32 - 0.798).abs() < 0.05, "{dim}: {}", total / dim as f32);
        }
    }
}
