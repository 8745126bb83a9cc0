//! Blocks of vectors in panels of 16, and their products with a matrix.
//!
//! A panel holds its vectors side by side, so one entry of a matrix meets all 16 in whole SIMD
//! vectors, and a non-zero of a sparse matrix costs one or two cache lines. A *block* is a slice of
//! panels.

mod band;
mod block;
mod dense;
mod moments;
mod operator;
mod orthogonalize;
mod sparse;
mod tile;

use std::ops::{Deref, DerefMut};

pub(crate) use block::{combine, from_matrix, to_matrix, to_points, width_of};
pub(crate) use moments::{Mean, Moments};
pub(crate) use operator::{Centering, Operator};
pub(crate) use orthogonalize::orthonormalize;

use super::{Aligned, Element, View, parallel};
use crate::error::Result;
use crate::random::{Purpose, Stream};
use crate::real::Real;

/// The most vectors in a panel.
pub(crate) const WIDTH: usize = 16;
const WHAT: &str = "a block of vectors";

/// One entry of each vector of a panel.
type Row<T> = [T; WIDTH];
/// A square of rows.
type Tile<T> = [Row<T>; WIDTH];

/// Up to [`WIDTH`] vectors, stored row after row, and padded with zeros to whole tiles.
pub(crate) struct Panel<T> {
    values: Aligned<T>,
    dim: usize,
    width: usize,
}

impl<T: Real> Panel<T> {
    /// `width` vectors of `dim` zeros.
    pub(crate) fn zeros(dim: usize, width: usize) -> Result<Self> {
        debug_assert!(width <= WIDTH);
        let values = Aligned::zeroed(WHAT, dim.div_ceil(WIDTH), WIDTH * WIDTH)?;
        Ok(Self { values, dim, width })
    }

    /// The number of vectors.
    pub(crate) fn width(&self) -> usize {
        self.width
    }

    /// The squared norm of each vector.
    pub(crate) fn squares(&self) -> Vec<f64>
    where
        T: Element,
    {
        let gram = block::inner_products(std::slice::from_ref(self), self);
        gram.diagonal().data.into()
    }

    fn view(&self) -> View<'_, T> {
        View::from_row_major_slice(&self.values, self.len(), WIDTH).get(..self.dim, ..self.width)
    }

    #[inline]
    fn tiles(&self) -> &[Tile<T>] {
        self.as_chunks().0
    }

    /// The rows without their padding.
    fn rows_mut(&mut self) -> &mut [Row<T>] {
        let dim = self.dim;
        &mut self[..dim]
    }
}

impl<T: Real> Deref for Panel<T> {
    type Target = [Row<T>];

    #[inline]
    fn deref(&self) -> &[Row<T>] {
        self.values.as_chunks().0
    }
}

impl<T: Real> DerefMut for Panel<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [Row<T>] {
        self.values.as_chunks_mut().0
    }
}

/// A seeded source of Gaussian vectors.
pub(crate) struct Draws {
    seed: u64,
    taken: u64,
}

impl Draws {
    pub(crate) fn new(seed: u64) -> Self {
        Self { seed, taken: 0 }
    }

    /// `width` new vectors.
    pub(crate) fn panel<T: Real>(&mut self, dim: usize, width: usize) -> Result<Panel<T>> {
        let mut panel = Panel::zeros(dim, width)?;
        self.replace(&mut panel, &Vec::from_iter(0..width));
        Ok(panel)
    }

    /// Replaces the `chosen` vectors by new ones, whose norms are near 1.
    fn replace<T: Real>(&mut self, panel: &mut Panel<T>, chosen: &[usize]) {
        const PURPOSE: Purpose = Purpose::new("Krylov vectors");
        const BAND: usize = 1_024;
        let (seed, first, deviation) = (self.seed, self.taken, (panel.dim as f64).sqrt().recip());
        self.taken += panel.dim.div_ceil(BAND) as u64;
        parallel::for_each(panel.rows_mut().chunks_mut(BAND).zip(first..), |(rows, band)| {
            let (mut stream, mut drawn) = (Stream::new(seed, PURPOSE, band), [T::ZERO; WIDTH]);
            for row in rows {
                stream.fill_normal(&mut drawn[..chosen.len()], deviation);
                chosen.iter().zip(drawn).for_each(|(vector, value)| row[*vector] = value);
            }
        });
    }
}
