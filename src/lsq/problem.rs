//! A least-squares problem, and its products with vectors.

use nalgebra::DMatrix;

use super::scaling::{Columns, checked_norms};
use crate::error::Result;
use crate::kernel::Element;
use crate::kernel::linalg::{
    Design, Need, Pass, Precision, Scaled, column, column_mut, residual_pass,
};
use crate::kernel::vector::{add_scaled, dot};

/// Minimise `‖A x - b‖² + ‖damping x‖²` for each column `b`. Both sides are weighted and centred.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a, T: Element> {
    pub(super) a: Design<'a, T>,
    pub(super) b: Scaled<'a, T>,
    /// The root of the ridge penalty.
    pub(super) damping: f64,
    /// The share of the largest singular value up to which one counts as zero.
    pub(super) tolerance: f64,
    pub(super) centring: Option<&'a Centring>,
}

/// What centring did to each column of `A`.
pub(super) struct Centring {
    /// The norm of what is left.
    pub(super) norms: Vec<f64>,
    /// The norm of what was taken away.
    pub(super) offsets: Vec<f64>,
}

impl<'a, T: Element> Problem<'a, T> {
    pub(super) fn sides(&self) -> usize {
        self.b.scales.len()
    }

    pub(super) fn offsets(&self) -> Option<&'a [f64]> {
        self.centring.map(|centring| &centring.offsets[..])
    }

    /// The norm of each column of `A`.
    pub(super) fn norms(&self) -> Result<Vec<f64>> {
        self.centring
            .map_or_else(|| checked_norms("A", self.a), |centring| Ok(centring.norms.clone()))
    }

    pub(super) fn columns(&self, norms: &[f64]) -> Columns {
        Columns::new(norms, self.offsets(), self.damping, self.tolerance)
    }

    pub(super) fn system(&self, columns: &'a Columns, precision: Precision) -> System<'a, T> {
        let a = Scaled { design: self.a, scales: &columns.scales };
        System { a, diagonal: &columns.diagonal, border: None, precision }
    }
}

/// The matrix that a factor stands for: `A D`, over a diagonal and at most one further row.
#[derive(Clone, Copy)]
pub(super) struct System<'a, T: Element> {
    pub(super) a: Scaled<'a, T>,
    pub(super) diagonal: &'a [f64],
    pub(super) border: Option<&'a [f64]>,
    pub(super) precision: Precision,
}

/// A pass over a [`System`].
pub(super) struct Residuals {
    /// For all the rows.
    pub(super) whole: Pass,
    /// The squared norms in the rows of `A` alone.
    pub(super) misfits: Vec<f64>,
}

impl<T: Element> System<'_, T> {
    /// The residuals of the scaled unknowns `x`. The right-hand side is zero below `b`, and without it.
    pub(super) fn residuals(
        &self,
        x: &DMatrix<f64>,
        b: Option<Scaled<'_, T>>,
        need: Need,
    ) -> Result<Residuals> {
        let mut whole = residual_pass(self.a, x, b, need, self.precision)?;
        let misfits = whole.squares.clone();
        let mut below = x.clone().insert_row(x.nrows(), 0.0);
        for (side, square) in whole.squares.iter_mut().enumerate() {
            let (gradient, below) =
                (column_mut(&mut whole.gradient, side), column_mut(&mut below, side));
            for ((gradient, below), diagonal) in
                gradient.iter_mut().zip(&mut *below).zip(self.diagonal)
            {
                *below *= diagonal;
                *gradient -= diagonal * *below;
            }
            if let Some(border) = self.border {
                below[x.nrows()] = dot(border, column(x, side));
                add_scaled(gradient, -below[x.nrows()], border);
            }
            *square += dot(below, below);
        }
        if need == Need::Gram {
            whole.gram += below.tr_mul(&below);
        }
        Ok(Residuals { whole, misfits })
    }
}
