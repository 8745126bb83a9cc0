//! What a solve gives back.

use std::fmt;

use crate::data::overflow;
use crate::error::{Position, Result};
use crate::kernel::vector::first_non_finite;
use crate::real::Real;

/// How a least-squares problem was solved. All but [`SketchAndSolve`](Self::SketchAndSolve) give
/// full precision.
///
/// ```
/// use randsketch::{lsq::{LeastSquares, Method}, nalgebra::DMatrix};
///
/// let wide = DMatrix::<f64>::identity(2, 3);
/// assert_eq!(LeastSquares::new().solve(&wide, &[1.0, 2.0])?.method(), Method::Qr);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Method {
    /// Directly, by Householder QR.
    Qr,
    /// Directly, by the Cholesky factor of a well-conditioned `AᵀA`, then refined against `A` to win
    /// back the digits that the normal equations lose.
    Cholesky,
    /// By conjugate gradients, preconditioned with the factor of a sketch.
    SketchAndPrecondition,
    /// From the sketched problem. Under an accuracy, a step or two on `A` may follow, until the
    /// promise is seen to hold.
    SketchAndSolve,
}

/// The answer for one right-hand side.
///
/// ```
/// use randsketch::{lsq::LeastSquares, nalgebra::DMatrix};
///
/// // Two equal columns share the weight.
/// let fit = LeastSquares::new().solve(&DMatrix::repeat(3, 2, 1.0_f64), &[1.0, 2.0, 3.0])?;
/// assert_eq!(fit.rank(), 1);
/// assert!(fit.coefficients().iter().all(|value| (value - 1.0).abs() < 1e-14));
/// assert!((fit.residual_norm() - 2_f64.sqrt()).abs() < 1e-14);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Solution<T: Real> {
    pub(super) coefficients: Vec<T>,
    pub(super) residual_norm: f64,
    pub(super) rank: usize,
    pub(super) iterations: usize,
    pub(super) method: Method,
}

impl<T: Real> Solution<T> {
    /// `x`, with one value for each column of `A`.
    pub fn coefficients(&self) -> &[T] {
        &self.coefficients
    }

    /// `x`, with no copy.
    pub fn into_coefficients(self) -> Vec<T> {
        self.coefficients
    }

    /// `‖A x - b‖`, without any ridge term. An [`Accumulator`](super::Accumulator) no longer has the
    /// rows, and gives an estimate.
    pub fn residual_norm(&self) -> f64 {
        self.residual_norm
    }

    /// The numerical rank of `A`. Columns of a tall `A` are scaled to equal norms first, so their
    /// units do not matter. A ridge penalty above rounding makes the rank full. With your own
    /// [`sketch`](super::LeastSquares::sketch), or an accumulator, it is the rank of the sketched `A`.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The conjugate-gradient steps that led to this answer, each of them one pass over `A`.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// The method that gave this answer.
    pub fn method(&self) -> Method {
        self.method
    }

    /// Refuses an answer that does not fit its type.
    pub(super) fn checked(self) -> Result<Self> {
        if let Some(index) = first_non_finite(&self.coefficients) {
            return Err(overflow::<T>("the solution", Position::Coordinate(index)));
        }
        if !self.residual_norm.is_finite() {
            return Err(overflow::<T>("the residual", Position::Whole));
        }
        Ok(self)
    }
}

impl<T: Real> fmt::Debug for Solution<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solution")
            .field("unknowns", &self.coefficients.len())
            .field("residual_norm", &self.residual_norm)
            .field("rank", &self.rank)
            .field("iterations", &self.iterations)
            .field("method", &self.method)
            .finish_non_exhaustive()
    }
}
