//! What a product gives back.

use std::fmt;

use nalgebra::DMatrix;

use crate::real::Real;

/// How a product was computed.
///
/// ```
/// use randsketch::{Accuracy, matmul::{MatMul, Method}, nalgebra::DMatrix};
///
/// let small = DMatrix::<f32>::identity(4, 4);
/// let product = MatMul::new(Accuracy::new(0.1, 0.01)?).multiply(&small, &small)?;
/// assert_eq!(product.method(), Method::Exact);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Method {
    /// Exactly, as asked or because the accuracy left nothing to save.
    Exact,
    /// From a sample of the inner indices.
    Sampled,
    /// With the caller's sketch.
    Sketched,
}

/// The result of [`MatMul::multiply`](super::MatMul::multiply).
///
/// ```
/// use randsketch::{Accuracy, matmul::MatMul, nalgebra::DMatrix};
///
/// let (a, b) = (DMatrix::repeat(1, 4, 1.0), DMatrix::repeat(4, 1, 3.0));
/// let product = MatMul::new(Accuracy::new(0.5, 0.01)?).multiply(&a, &b)?;
/// assert_eq!(product.matrix()[(0, 0)], 12.0);
/// assert_eq!(product.error_bound(), Some(0.5 * 2.0 * 6.0));
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Product<T: Real> {
    pub(super) matrix: DMatrix<T>,
    pub(super) error_bound: Option<f64>,
    pub(super) method: Method,
}

impl<T: Real> Product<T> {
    /// The approximation of `A B`.
    pub fn matrix(&self) -> &DMatrix<T> {
        &self.matrix
    }

    /// The approximation of `A B`, with no copy.
    pub fn into_matrix(self) -> DMatrix<T> {
        self.matrix
    }

    /// The promised bound `epsilon ‖A‖ ‖B‖` on the Frobenius norm of the error, or `None` with your
    /// own sketch. After [`Method::Exact`] the error is only rounding, whatever the bound.
    pub fn error_bound(&self) -> Option<f64> {
        self.error_bound
    }

    /// The method that ran.
    pub fn method(&self) -> Method {
        self.method
    }
}

impl<T: Real> fmt::Debug for Product<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Product")
            .field("shape", &self.matrix.shape())
            .field("error_bound", &self.error_bound)
            .field("method", &self.method)
            .finish_non_exhaustive()
    }
}

/// The result of [`MatMul::factors`](super::MatMul::factors): `left * right` approximates `A B`.
///
/// ```
/// use randsketch::{Accuracy, matmul::MatMul, nalgebra::DMatrix};
///
/// let (a, b) = (DMatrix::repeat(5, 9_000, 1.0), DMatrix::repeat(9_000, 4, 1.0));
/// let factors = MatMul::new(Accuracy::new(0.2, 0.01)?).factors(&a, &b)?;
/// assert!(factors.left().ncols() <= 408);
/// assert!((factors.left() * factors.right() - a * b).norm() <= factors.error_bound().unwrap());
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Factors<T: Real> {
    pub(super) left: DMatrix<T>,
    pub(super) right: DMatrix<T>,
    pub(super) error_bound: Option<f64>,
    pub(super) method: Method,
}

impl<T: Real> Factors<T> {
    /// `A Sᵀ`, with the rows of `A`.
    pub fn left(&self) -> &DMatrix<T> {
        &self.left
    }

    /// `S B`, with the columns of `B`.
    pub fn right(&self) -> &DMatrix<T> {
        &self.right
    }

    /// The left and the right factor, with no copy.
    pub fn into_matrices(self) -> (DMatrix<T>, DMatrix<T>) {
        (self.left, self.right)
    }

    /// As [`Product::error_bound`], for the product of the two.
    pub fn error_bound(&self) -> Option<f64> {
        self.error_bound
    }

    /// The method that ran.
    pub fn method(&self) -> Method {
        self.method
    }
}

impl<T: Real> fmt::Debug for Factors<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Factors")
            .field("left_shape", &self.left.shape())
            .field("right_shape", &self.right.shape())
            .field("error_bound", &self.error_bound)
            .field("method", &self.method)
            .finish_non_exhaustive()
    }
}
