//! The metrics, and the form in which an index holds their points.

use std::borrow::Cow;

use crate::data::{Points, Shape, overflow};
use crate::error::{Error, Result};
use crate::kernel::linalg::norm;
use crate::kernel::{parallel, vector, zeroed};

/// What "near" means. Under every metric, a smaller distance is nearer.
///
/// ```
/// use randsketch::{Points, ann::{Index, Metric}};
///
/// let points = Points::from_slice(&[3.0, 4.0], 2)?;
/// let distance = |metric| -> randsketch::Result<f64> {
///     Ok(Index::builder(metric).build(&points)?.search(&[3.0, 0.0], 1)?[0].distance)
/// };
/// assert_eq!(distance(Metric::Euclidean)?, 4.0);
/// assert!((distance(Metric::Cosine)? - 0.4).abs() < 1e-6);
/// assert_eq!(distance(Metric::InnerProduct)?, -9.0);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Metric {
    /// The Euclidean distance, not its square.
    Euclidean,
    /// One minus the cosine of the angle, from 0 to 2. A zero vector is an error.
    Cosine,
    /// Minus the inner product, so that the largest product comes first.
    InnerProduct,
}

/// The largest norm, which leaves room in `f32` for sums of products of two points.
pub(super) const MAX_NORM: f64 = 1e17;

/// Below this, a sum of `f32` products may have lost terms to underflow.
pub(super) const TINY: f64 = 1e-30;

/// Inside an index, cosine is Euclidean distance between unit vectors. A *gap* is that distance, or
/// minus the inner product. A *score* is what the codes estimate: a Euclidean gap's square, or the
/// other gap as it is.
impl Metric {
    /// Whether the gap is a Euclidean distance.
    pub(super) fn is_spatial(self) -> bool {
        self != Self::InnerProduct
    }

    #[inline]
    pub(super) fn gap(self, a: &[f32], b: &[f32]) -> f64 {
        if self.is_spatial() {
            return vector::distance(a, b);
        }
        let product = f64::from(vector::dot(a, b));
        if product.abs() >= TINY {
            return -product;
        }
        0.0 - a.iter().zip(b).map(|(a, b)| f64::from(*a) * f64::from(*b)).sum::<f64>()
    }

    #[inline]
    pub(super) fn score(self, gap: f64) -> f64 {
        if self.is_spatial() { gap * gap } else { gap }
    }

    /// A little above the score of `gap`, to allow for rounding.
    #[inline]
    pub(super) fn threshold(self, gap: f64) -> f32 {
        let score = self.score(gap).max(f64::from(f32::MIN));
        (score + 1e-5 * score.abs() + TINY) as f32
    }

    pub(super) fn distance_of(self, gap: f64) -> f64 {
        if self == Self::Cosine { (gap * gap / 2.0).min(2.0) } else { gap }
    }

    /// A gap that no point within `distance` exceeds.
    pub(super) fn gap_of(self, distance: f64) -> f64 {
        match self {
            Self::Cosine if distance >= 2.0 => f64::INFINITY,
            Self::Cosine => (2.0 * distance).sqrt() * (1.0 + 1e-12),
            _ => distance,
        }
    }

    /// One vector, checked, and scaled if the metric asks for it.
    pub(super) fn prepare<'a>(self, operand: Operand, values: &'a [f32]) -> Result<Cow<'a, [f32]>> {
        let norm = self.checked_norm(operand, values)?;
        Ok(match self {
            Self::Cosine => Cow::Owned(unit(values, norm).collect()),
            _ => Cow::Borrowed(values),
        })
    }

    /// As [`prepare`](Self::prepare), for a batch.
    pub(super) fn prepare_all<'a>(
        self,
        name: &'static str,
        points: &'a Points<'_, f32>,
    ) -> Result<Cow<'a, [f32]>> {
        let (dim, size) = (points.dim(), parallel::grain(points.dim()));
        let norm =
            |point| self.checked_norm(Operand { name, point: Some(point) }, points.point(point));
        let blocks = parallel::blocks(points.len(), size);
        if self != Self::Cosine {
            parallel::try_for_each(blocks, |mut block| {
                block.try_for_each(|point| norm(point).map(drop))
            })?;
            return Ok(Cow::Borrowed(points.as_slice()));
        }
        let mut units = zeroed("the points", points.len(), dim)?;
        parallel::try_for_each(blocks.zip(units.chunks_mut(size * dim)), |(block, units)| {
            for (point, target) in block.zip(units.chunks_exact_mut(dim)) {
                target
                    .iter_mut()
                    .zip(unit(points.point(point), norm(point)?))
                    .for_each(|(target, value)| *target = value);
            }
            Ok(())
        })?;
        Ok(Cow::Owned(units))
    }

    fn checked_norm(self, Operand { name, point }: Operand, values: &[f32]) -> Result<f64> {
        let norm = norm(values);
        match self {
            Self::Cosine if norm == 0.0 => return Err(Error::ZeroVector { operand: name, point }),
            Self::Cosine if norm.is_finite() => return Ok(norm),
            _ if norm <= MAX_NORM => return Ok(norm),
            _ => {}
        }
        let position = |coordinate| match point {
            Some(point) => Shape::Points.position(point, coordinate),
            None => Shape::Vector.position(0, coordinate),
        };
        if let Some(at) = vector::first_non_finite(values) {
            return Err(Error::NonFinite {
                operand: name,
                position: position(at),
                value: values[at].into(),
            });
        }
        let largest =
            (0..values.len()).max_by(|a, b| values[*a].abs().total_cmp(&values[*b].abs()));
        Err(overflow::<f32>(name, position(largest.unwrap_or(0))))
    }
}

/// What an error calls a vector: the input, and which point of it if it is a batch.
#[derive(Clone, Copy, Debug)]
pub(super) struct Operand {
    pub(super) name: &'static str,
    pub(super) point: Option<usize>,
}

fn unit(values: &[f32], norm: f64) -> impl Iterator<Item = f32> {
    let scale = norm.recip();
    values.iter().map(move |value| (f64::from(*value) * scale) as f32)
}
