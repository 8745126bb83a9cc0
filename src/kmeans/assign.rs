//! Each point's nearest centroid, block by block.

use std::ops::Range;

use super::space::{Buffers, Space, fits, room};
use super::sparse::{SparseBand, band};
use super::turned::Turned;
use crate::data::overflow;
use crate::error::{Position, Result};
use crate::kernel::cluster::{Found, LANES, Scores, nearest_by, nearest_dense, sparse_product};
use crate::kernel::dense::{self, Write};
use crate::kernel::vector::sum_of_squares;
use crate::kernel::{Aligned, View, ViewMut, parallel, zeroed};
use crate::real::Real;

/// Each point's nearest centroid, and its squared distance from it.
#[derive(Clone, Debug)]
pub(super) struct Assignment {
    pub(super) labels: Vec<u32>,
    pub(super) squares: Vec<f64>,
}

impl Assignment {
    pub(super) fn new(count: usize) -> Result<Self> {
        Ok(Self {
            labels: zeroed("the labels", count, 1)?,
            squares: zeroed("the distances", count, 1)?,
        })
    }

    /// Assigns every point to one of the flat `centroids`. The points' `turned` sketches only save
    /// work: the answer is the same without them.
    pub(super) fn update<T: Real>(
        &mut self,
        space: &Space<'_, T>,
        turned: Option<&Turned<T>>,
        centroids: &[T],
    ) -> Result<()> {
        let assigner = Assigner::new(space, turned, centroids)?;
        let size = space.block(assigner.biases.len());
        let band = band(space.matrix(), size);
        let outputs = self.labels.chunks_mut(band).zip(self.squares.chunks_mut(band));
        parallel::try_for_each_with(
            parallel::blocks(space.len(), band).zip(outputs),
            || {
                Ok((
                    Buffers::default(),
                    Aligned::zeroed(
                        "a block of scores",
                        size.min(space.len()),
                        assigner.biases.len(),
                    )?,
                ))
            },
            |(buffers, products), (rows, (labels, squares))| {
                let Some(sparse) = SparseBand::of(space.matrix(), rows.clone())? else {
                    return assigner.dense_block(
                        rows,
                        buffers,
                        products,
                        Found { labels, squares },
                    );
                };
                let outputs = labels.chunks_mut(size).zip(squares.chunks_mut(size));
                for (first, (labels, squares)) in rows.step_by(size).zip(outputs) {
                    let block = first..first + labels.len();
                    assigner.sparse_block(&sparse, block, products, Found { labels, squares });
                }
                Ok(())
            },
        )
        .map(drop)
    }
}

/// Centroids laid out for products: a row for each coordinate, holding -2 times its values.
struct Panel<T> {
    values: Aligned<T>,
    width: usize,
}

impl<T: Real> Panel<T> {
    fn new(centroids: &[T], dim: usize) -> Result<Self> {
        let count = centroids.len() / dim;
        let width = count.next_multiple_of(LANES);
        let mut values = Aligned::zeroed("the centroids", dim, width)?;
        let turned = View::from_column_major_slice(centroids, dim, count);
        let size = parallel::grain(width);
        let bands = parallel::blocks(dim, size).zip(values.chunks_mut(size * width));
        parallel::for_each(bands, |(rows, band)| {
            dense::copy_rows(turned.subrows(rows.start, rows.len()), band, width);
            band.iter_mut().for_each(|value| *value *= T::narrow(-2.0));
        });
        Ok(Self { values, width })
    }

    /// Writes a row of products for each of the flat `points` over the start of `products`.
    fn multiply(&self, points: &[T], products: &mut [T]) {
        let dim = self.values.len() / self.width;
        let count = points.len() / dim;
        dense::multiply(
            ViewMut::from_column_major_slice_mut(
                &mut products[..count * self.width],
                self.width,
                count,
            ),
            Write::Replace,
            View::from_column_major_slice(&self.values, self.width, dim),
            View::from_column_major_slice(points, dim, count),
            T::ONE,
        );
    }
}

/// What is worked out once for a set of centroids.
struct Assigner<'a, T: Real> {
    space: &'a Space<'a, T>,
    centroids: &'a [T],
    panel: Panel<T>,
    biases: Vec<T>,
    shortcut: Option<(&'a Turned<T>, Panel<T>)>,
    /// For sparse points: each centroid's squared norm, and its number of non-zeros.
    extents: Vec<(f64, usize)>,
}

impl<'a, T: Real> Assigner<'a, T> {
    fn new(
        space: &'a Space<'a, T>,
        turned: Option<&'a Turned<T>>,
        centroids: &'a [T],
    ) -> Result<Self> {
        let dim = space.dim();
        let mut buffer = Vec::new();
        let centred = space.centred(centroids, &mut buffer)?;
        let mut biases: Vec<T> = centred.chunks_exact(dim).map(sum_of_squares).collect();
        // A centroid may have overshot the points, but by less than their diameter.
        if !biases.iter().all(|norm| fits(*norm * T::narrow(0.125))) {
            return Err(overflow::<T>(
                "a centroid's squared distance from the points",
                Position::Whole,
            ));
        }
        let shortcut = match turned {
            Some(turned) => {
                Some((turned, Panel::new(&turned.bounding(centred, &biases)?, turned.dim() + 1)?))
            }
            None => None,
        };
        let panel = Panel::new(centred, dim)?;
        biases.resize(panel.width, T::narrow(f64::INFINITY));
        let extent = |centroid: &[T]| {
            let filled = centroid.iter().filter(|value| **value != T::ZERO);
            filled.fold((0.0, 0), |(norm, count), value| (norm + value.widen().powi(2), count + 1))
        };
        let extents = match space.sparse() {
            Some(_) => parallel::map(centroids.chunks_exact(dim), extent),
            None => Vec::new(),
        };
        Ok(Self { space, centroids, panel, biases, shortcut, extents })
    }

    fn scores<'b>(&'b self, rows: Range<usize>, products: &'b [T], terms: usize) -> Scores<'b, T> {
        Scores {
            products,
            biases: &self.biases,
            norms: &self.space.norms()[rows],
            rounding: rounding::<T>(terms),
            patience: usize::MAX,
        }
    }

    fn dense_block(
        &self,
        rows: Range<usize>,
        buffers: &mut Buffers<T>,
        products: &mut [T],
        Found { labels, squares }: Found<'_>,
    ) -> Result<()> {
        /// About how many products cost as much as one true distance.
        const DISTANCE_COST: usize = 4;
        let dim = self.space.dim();
        let points = self.space.read(rows.clone(), &mut buffers.rows)?;
        let mut done = 0;
        if let Some((turned, panel)) = &self.shortcut {
            let bounding = room(&mut buffers.centred, rows.len() * (turned.dim() + 1))?;
            turned.copy_bounding(rows.clone(), bounding);
            panel.multiply(bounding, products);
            let patience = self.biases.len() / DISTANCE_COST;
            let scores = Scores { patience, ..self.scores(rows.clone(), products, dim) };
            done = nearest_dense(scores, points, self.centroids, Found { labels, squares });
        }
        if done < rows.len() {
            let points = &points[done * dim..];
            self.panel.multiply(self.space.centred(points, &mut buffers.centred)?, products);
            let found = Found { labels: &mut labels[done..], squares: &mut squares[done..] };
            let scores = self.scores(rows.start + done..rows.end, products, dim);
            nearest_dense(scores, points, self.centroids, found);
        }
        Ok(())
    }

    fn sparse_block(
        &self,
        band: &SparseBand<'_, T>,
        rows: Range<usize>,
        products: &mut [T],
        found: Found<'_>,
    ) {
        let mut longest = 0;
        for (row, products) in rows.clone().zip(products.chunks_exact_mut(self.panel.width)) {
            let (columns, values) = band.point(row);
            sparse_product(columns, values, &self.panel.values, products);
            longest = longest.max(columns.len());
        }
        let square = |point, centroid| self.sparse_square(band.point(rows.start + point), centroid);
        // The centroids' norms are sums too, of up to `dim` terms in many chains.
        let terms = longest.max(self.space.dim() / LANES);
        nearest_by(self.scores(rows.clone(), products, terms), &square, found);
    }

    /// The squared distance from a sparse point to a centroid, in time that follows the point's
    /// non-zeros unless the two nearly coincide.
    fn sparse_square(&self, (columns, values): (&[usize], &[T]), centroid: usize) -> f64 {
        let (norm, filled) = self.extents[centroid];
        let centroid = &self.centroids[centroid * self.space.dim()..][..self.space.dim()];
        let (mut inside, mut covered, mut met) = (0.0, 0.0, 0);
        for (column, value) in columns.iter().zip(values) {
            let other = centroid[*column].widen();
            inside += (value.widen() - other).powi(2);
            covered += other * other;
            met += usize::from(other != 0.0);
        }
        if met == filled {
            return inside;
        }
        let square = inside + (norm - covered);
        if square > 1e-5 * norm {
            return square;
        }
        let ends = columns.iter().copied().chain([centroid.len()]);
        let starts = [0].into_iter().chain(columns.iter().map(|column| column + 1));
        inside
            + starts
                .zip(ends)
                .map(|(start, end)| sum_of_squares(&centroid[start..end]).widen())
                .sum::<f64>()
    }
}

/// A generous estimate of the relative error of a sum of `terms` products in `T`.
pub(super) fn rounding<T: Real>(terms: usize) -> f64 {
    T::ROUNDING * ((terms as f64).sqrt() + 2.0)
}
