//! The directions that a rank-deficient matrix ignores, and the answer of least norm.

use nalgebra::DMatrix;

use super::factor::probe;
use super::problem::{Problem, scale_rows, widen};
use crate::error::Result;
use crate::kernel::linalg::{Need, Svd, column, norm, product};
use crate::kernel::{Element, MatrixRef};

/// The null space of the scaled matrix `A D`.
pub(super) struct NullSpace {
    /// Nearly orthonormal columns.
    basis: DMatrix<f64>,
    /// How far rounding may have moved each row of the basis; 0 for a row that is known to be zero.
    doubts: Vec<f64>,
    /// The size up to which a singular value is rounding.
    noise: f64,
}

impl NullSpace {
    /// The right singular vectors from `rank` on, if there are any.
    pub(super) fn new(svd: &Svd, rank: usize, noise: f64) -> Result<Option<Self>> {
        let len = svd.values.len();
        if rank == len {
            return Ok(None);
        }
        // To first order, an error of `noise` in the matrix moves row j by `noise ‖V[j, ..] Σ⁻¹‖`.
        let doubt = |row: usize| {
            let squares =
                (0..rank).map(|index| (svd.right[(row, index)] / svd.values[index]).powi(2));
            noise * squares.sum::<f64>().sqrt().max(svd.values[0].recip())
        };
        let raw = Self {
            basis: svd.right.columns(rank, len - rank).into_owned(),
            doubts: (0..len).map(doubt).collect(),
            noise,
        };
        // A column that takes no part in any dependence should have a row of zeros. The rounding
        // there matters, because unscaling can make it larger than the rows that do take part.
        let (mut basis, mut doubts) = (raw.basis.clone(), raw.doubts.clone());
        for (mut row, doubt) in basis.row_iter_mut().zip(&mut doubts) {
            if row.norm() <= doubt.min(0.01 / len as f64) {
                row.fill(0.0);
                *doubt = 0.0;
            }
        }
        let mut image = product(MatrixRef::from(&svd.right).transpose(), &basis)?;
        scale_rows(&mut image, &svd.values);
        let still_null = (0..image.ncols()).all(|index| norm(column(&image, index)) <= 2.0 * noise);
        Ok(Some(if still_null { Self { basis, doubts, noise } } else { raw }))
    }

    pub(super) fn dim(&self) -> usize {
        self.basis.ncols()
    }

    /// Whether the matrix of `problem` ignores these directions too, and not only its sketch.
    pub(super) fn holds_for<T: Element>(
        &self,
        problem: &Problem<'_, T>,
        scales: &[T],
    ) -> Result<bool> {
        let direction = product(&self.basis, &probe(self.dim()))?;
        let image =
            problem.pass(scales, &direction.map(T::narrow), None, Need::Norms)?.squares[0].sqrt();
        Ok(image <= 4.0 * self.noise * norm(direction.as_slice()))
    }

    /// Moves each column of `x` within the null space to where the unscaled `D x` is shortest.
    pub(super) fn minimise_norm<T: Element>(&self, scales: &[T], x: &mut DMatrix<T>) -> Result<()> {
        let involved = |(scale, doubt): (&T, &f64)| if *doubt > 0.0 { scale.widen() } else { 0.0 };
        let mut weights: Vec<f64> = scales.iter().zip(&self.doubts).map(involved).collect();
        let heaviest = weights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        weights.iter_mut().for_each(|weight| *weight /= heaviest);
        let blur = |(weight, doubt): (&f64, &f64)| weight * doubt.min(T::ROUNDING.sqrt());
        let floor = weights.iter().zip(&self.doubts).map(blur).fold(0.0, f64::max);

        let mut unscaled = self.basis.clone();
        scale_rows(&mut unscaled, &weights);
        let svd = Svd::of(&unscaled)?;
        let mut moved = widen(x);
        // The second round removes what cancellation left of the first.
        for _ in 0..2 {
            let mut unscaled = moved.clone();
            scale_rows(&mut unscaled, &weights);
            let mut steps = product(MatrixRef::from(&svd.left).transpose(), &unscaled)?;
            for (side, mut steps) in steps.column_iter_mut().enumerate() {
                let length = norm(column(&unscaled, side));
                for (step, value) in steps.iter_mut().zip(&svd.values) {
                    // A step that rounding alone could explain would be long, and spoil the fit.
                    *step = if step.abs() * value > floor * length { *step / value } else { 0.0 };
                }
            }
            moved -= product(&self.basis, &product(&svd.right, &steps)?)?;
        }
        *x = moved.map(T::narrow);
        Ok(())
    }
}
