//! A plain vector, made ready to be compared with many codes.

use std::fmt;

use statrs::distribution::{ContinuousCDF, Normal};

use super::code::{Origin, RaBitCodeView};
use crate::data::overflow;
use crate::error::{Position, Result, check_fraction};
use crate::kernel::search::{level_product, unpack};

/// A query from [`RaBitQ::query`](super::RaBitQ::query). It is rotated once and not rounded, so it
/// adds no error to a code's.
///
/// Every method fails if the code has another dimension, other bits or another seed, or if the
/// result overflows `f64`.
///
/// ```
/// use randsketch::{prelude::*, sketch::RaBitQ};
///
/// let quantizer = RaBitQ::<f64>::new(3, 4, 7)?;
/// let (code, query) = (quantizer.sketch(&[1.0, 2.0, 3.0])?, quantizer.query(&[4.0, 0.0, 1.0])?);
/// assert!((query.inner_product(&code)? - 7.0).abs() <= query.error_bound(&code, 1e-6)?);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone)]
pub struct RaBitQuery {
    pub(super) origin: Origin,
    pub(super) norm: f64,
    /// Its rotated direction.
    pub(super) direction: Vec<f32>,
}

impl RaBitQuery {
    /// Estimates the inner product with the vector of `code`, without bias.
    pub fn inner_product(&self, code: &RaBitCodeView) -> Result<f64> {
        finite("the inner product", self.cosine(code)? * self.norm * code.norm())
    }

    /// Estimates the Euclidean distance to the vector of `code`. Its square is off by at most twice
    /// the error of the inner product.
    pub fn distance(&self, code: &RaBitCodeView) -> Result<f64> {
        distance(self.norm, code.norm(), self.cosine(code)?)
    }

    /// How far [`inner_product`](Self::inner_product) may be from the truth, except with probability
    /// `delta`. It is worked out from how well this very code fits its vector.
    ///
    /// # Errors
    /// Also if `delta` is not strictly between 0 and 1.
    pub fn error_bound(&self, code: &RaBitCodeView, delta: f64) -> Result<f64> {
        self.origin.check(code.origin())?;
        check_fraction("delta", delta)?;
        let relative = relative_error(code.header().tangent.into(), self.direction.len(), delta);
        finite("the error bound", relative * self.norm * code.norm())
    }

    fn cosine(&self, code: &RaBitCodeView) -> Result<f64> {
        self.origin.check(code.origin())?;
        let (mut levels, bits) = (vec![0; self.direction.len()], self.origin.bits);
        unpack(code.planes(), &mut levels);
        Ok(f64::from(code.header().scale * level_product(&levels, bits, bits, &self.direction)))
    }
}

/// The error of a cosine from a code whose angle with its vector has this `tangent`. The code's error
/// points in a random one of `width - 1` directions, where its tail is below the normal one.
pub(super) fn relative_error(tangent: f64, width: usize, delta: f64) -> f64 {
    /// What the rotation in `f32` adds.
    const ROUNDING: f64 = 2e-6;
    let deviations = -Normal::standard().inverse_cdf((delta / 2.0).max(f64::MIN_POSITIVE));
    deviations * tangent / (width as f64 - 3.0).sqrt() + ROUNDING
}

/// The distance between vectors of lengths `a` and `b` at an estimated `cosine`.
pub(super) fn distance(a: f64, b: f64, cosine: f64) -> Result<f64> {
    let chord = (2.0 * (1.0 - cosine.clamp(-1.0, 1.0))).sqrt();
    finite("the distance", (a - b).hypot(chord * a.sqrt() * b.sqrt()))
}

fn finite(name: &'static str, value: f64) -> Result<f64> {
    if value.is_finite() { Ok(value) } else { Err(overflow::<f64>(name, Position::Whole)) }
}

impl fmt::Debug for RaBitQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RaBitQuery").field("norm", &self.norm).finish_non_exhaustive()
    }
}
