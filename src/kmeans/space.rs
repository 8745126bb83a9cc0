//! The points of a run, in any layout, checked and seen from their centre.

use std::ops::Range;

use super::sparse::{SparseBand, band, sparse_values};
use crate::data::{Shape, check_finite, overflow};
use crate::error::{Error, Position, Result};
use crate::kernel::cluster::subtract_from_rows;
use crate::kernel::vector::{self, squared_distance, sum_of_squares};
use crate::kernel::{Layout, MatrixRef, parallel, zeroed};
use crate::random::{GOLDEN, mix};
use crate::real::Real;

/// Finite points whose squared distances fit `T`.
///
/// Matrix products lose the digits that a common offset takes up, so dense points enter them less
/// a centre. Sparse points are left as they are.
pub(super) struct Space<'a, T: Real> {
    matrix: MatrixRef<'a, T>,
    centre: Option<Vec<T>>,
    norms: Vec<T>,
}

/// A thread's room for one block of points.
#[derive(Default)]
pub(super) struct Buffers<T> {
    pub(super) rows: Vec<T>,
    pub(super) centred: Vec<T>,
}

impl<'a, T: Real> Space<'a, T> {
    /// The caller's points, of which there must be at least one.
    pub(super) fn new(matrix: MatrixRef<'a, T>) -> Result<Self> {
        let centre =
            if sparse_values(matrix).is_some() { None } else { Some(robust_centre(matrix)?) };
        Self::around(matrix, centre, "the points")
    }

    /// Sketches of points that were centred already, or are sparse.
    pub(super) fn of_sketches(matrix: MatrixRef<'a, T>) -> Result<Self> {
        Self::around(matrix, None, "the sketches")
    }

    fn around(
        matrix: MatrixRef<'a, T>,
        centre: Option<Vec<T>>,
        name: &'static str,
    ) -> Result<Self> {
        let dim = matrix.ncols();
        let mut norms = zeroed("the points' norms", matrix.nrows(), 1)?;
        let size = band(matrix, parallel::grain(dim).max(16));
        let blocks = parallel::blocks(norms.len(), size).zip(norms.chunks_mut(size));
        parallel::try_for_each_with(
            blocks,
            || Ok(Vec::new()),
            |buffer, (rows, norms)| {
                if let Some(band) = SparseBand::of(matrix, rows.clone())? {
                    for (norm, row) in norms.iter_mut().zip(rows) {
                        *norm = sum_of_squares(band.point(row).1);
                    }
                    return Ok(());
                }
                for (norm, row) in norms.iter_mut().zip(matrix.read_rows(rows, buffer)?.chunks(dim))
                {
                    *norm = match &centre {
                        Some(centre) => squared_distance(row, centre),
                        None => sum_of_squares(row),
                    };
                }
                Ok(())
            },
        )?;
        if !norms.iter().all(|norm| fits(*norm)) {
            check_finite(name, matrix, Shape::Points)?;
            return Err(too_far(matrix));
        }
        Ok(Self { matrix, centre, norms })
    }

    /// Refuses points that differ, but by so little that every squared distance underflows.
    pub(super) fn check_spread(&self) -> Result<()> {
        let least = T::SMALLEST / T::ROUNDING;
        if self.norms.iter().any(|norm| norm.widen() >= least) {
            return Ok(());
        }
        let spread = match (self.sparse(), &self.centre) {
            (Some(values), _) => values.iter().map(|value| value.widen().abs()).fold(0.0, f64::max),
            (None, Some(centre)) => {
                let (mut spread, mut buffer) = (0.0_f64, Vec::new());
                for rows in parallel::blocks(self.len(), self.block(1)) {
                    for row in self.read(rows, &mut buffer)?.chunks(self.dim()) {
                        spread = spread.max(vector::distance(row, centre));
                    }
                }
                spread
            }
            (None, None) => 0.0,
        };
        if spread == 0.0 {
            return Ok(());
        }
        let requirement =
            format!("at least {:.0e} in {}; scale the input up", 2.0 * least.sqrt(), T::NAME);
        Err(Error::invalid("the spread of the points", spread, requirement))
    }

    pub(super) fn len(&self) -> usize {
        self.norms.len()
    }

    pub(super) fn dim(&self) -> usize {
        self.matrix.ncols()
    }

    pub(super) fn matrix(&self) -> MatrixRef<'a, T> {
        self.matrix
    }

    /// The stored values, if the points are sparse enough to be worked on as such.
    pub(super) fn sparse(&self) -> Option<&'a [T]> {
        sparse_values(self.matrix)
    }

    /// Each point's squared distance from the centre.
    pub(super) fn norms(&self) -> &[T] {
        &self.norms
    }

    /// The points to take at a time, so that they, and `width` results for each, stay in cache.
    pub(super) fn block(&self, width: usize) -> usize {
        let dim = if self.sparse().is_some() { 1 } else { self.dim() };
        let size = ((1 << 17) / dim.max(width)).clamp(48, 384);
        // Very long rows come fewer at a time.
        (size - size % 24).min(((1 << 22) / dim.max(width)).max(1))
    }

    /// The given points, one after another.
    pub(super) fn read<'b>(
        &'b self,
        rows: Range<usize>,
        buffer: &'b mut Vec<T>,
    ) -> Result<&'b [T]> {
        self.matrix.read_rows(rows, buffer)
    }

    /// Flat `rows` of this dimension, less the centre.
    pub(super) fn centred<'b>(&self, rows: &'b [T], buffer: &'b mut Vec<T>) -> Result<&'b [T]> {
        let Some(centre) = &self.centre else { return Ok(rows) };
        let buffer = room(buffer, rows.len())?;
        subtract_from_rows(rows, centre, buffer);
        Ok(buffer)
    }

    /// Writes one point over `target`.
    pub(super) fn copy_point(&self, point: usize, target: &mut [T]) {
        self.matrix.copy_rows(point..point + 1, target);
    }

    /// The given points, one after another.
    pub(super) fn gather(&self, points: impl ExactSizeIterator<Item = usize>) -> Result<Vec<T>> {
        let mut values = zeroed("a sample of the points", points.len(), self.dim())?;
        for (point, target) in points.zip(values.chunks_exact_mut(self.dim())) {
            self.copy_point(point, target);
        }
        Ok(values)
    }
}

/// The first `len` values of `buffer`, which grows if it must.
pub(super) fn room<T: Real>(buffer: &mut Vec<T>, len: usize) -> Result<&mut [T]> {
    if buffer.len() < len {
        *buffer = zeroed("a block of points", len, 1)?;
    }
    Ok(&mut buffer[..len])
}

/// Whether sums of a few such squared norms stay finite. NaN does not fit.
pub(super) fn fits<T: Real>(norm: T) -> bool {
    norm.widen() <= T::LARGEST / 64.0
}

/// The error for finite points that are too far apart. It names the largest coordinate.
fn too_far<T: Real>(matrix: MatrixRef<'_, T>) -> Error {
    let mut worst = (0.0, Position::Whole);
    let mut consider = |point, coordinate, value: &T| {
        if value.widen().abs() > worst.0 {
            worst = (value.widen().abs(), Position::Point { point, coordinate });
        }
    };
    match matrix.layout() {
        Layout::Dense(view) => {
            for point in 0..view.nrows() {
                view.row(point)
                    .iter()
                    .enumerate()
                    .for_each(|(at, value)| consider(point, at, value));
            }
        }
        Layout::SparseRows(csr) => {
            csr.triplet_iter().for_each(|(row, at, value)| consider(row, at, value))
        }
        Layout::SparseColumns(csr) => {
            csr.triplet_iter().for_each(|(at, row, value)| consider(row, at, value))
        }
    }
    overflow::<T>("the points, once squared,", worst.1)
}

/// The median of the means of a few groups of points, which no outlier can drag away.
fn robust_centre<T: Real>(matrix: MatrixRef<'_, T>) -> Result<Vec<T>> {
    const GROUPS: usize = 5;
    let (count, dim) = (matrix.nrows(), matrix.ncols());
    let size = (count / (4 * GROUPS)).clamp(1, 64);
    let mut means: Vec<[f64; GROUPS]> = zeroed("the points' centre", dim, 1)?;
    let (mut anchor, mut row) = (zeroed("a point", dim, 1)?, zeroed("a point", dim, 1)?);
    for group in 0..GROUPS {
        // Offsets from the group's first point, so that equal points give exactly that point.
        for member in 0..size {
            let word = mix(GOLDEN.wrapping_mul((group * size + member + 1) as u64));
            let point = (word % count as u64) as usize;
            matrix.copy_rows(point..point + 1, &mut row);
            if member == 0 {
                anchor.copy_from_slice(&row);
            }
            for ((mean, value), anchor) in means.iter_mut().zip(&row).zip(&anchor) {
                mean[group] += (T::widen(*value) - T::widen(*anchor)) / size as f64;
            }
        }
        means.iter_mut().zip(&anchor).for_each(|(mean, anchor)| mean[group] += T::widen(*anchor));
    }
    let median = |mut means: [f64; GROUPS]| {
        means.sort_unstable_by(f64::total_cmp);
        T::narrow(means[GROUPS / 2])
    };
    Ok(means.into_iter().map(median).collect())
}
