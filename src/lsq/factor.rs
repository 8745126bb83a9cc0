//! The factor `R` of a scaled matrix or of its sketch, with `RᵀR` close to `D (AᵀA + ridge) D`.

use nalgebra::{DMatrix, DVector};

use super::null_space::NullSpace;
use super::problem::{scale_rows, widen};
use crate::error::Result;
use crate::kernel::linalg::{
    Svd, absorb_diagonal, norm, product, scale_for, solve_upper, solve_upper_transposed,
};
use crate::kernel::{Element, MatrixRef};
use crate::random::{Purpose, Stream};

const PROBE: Purpose = Purpose::new("least squares probe");

/// The scaling of the columns.
pub(super) struct Columns<T> {
    /// `D`. A column of zeros has a scale of 0, which keeps its coefficient at 0.
    pub(super) scales: Vec<T>,
    /// The diagonal rows under `A D`: the scaled damping, or 1 for a column of zeros, so that it
    /// does not make the factor singular.
    pub(super) diagonal: Vec<T>,
}

impl<T: Element> Columns<T> {
    pub(super) fn new(norms: &[f64], damping: f64) -> Self {
        let scales: Vec<T> = norms.iter().map(|norm| scale_for(norm.hypot(damping))).collect();
        let under =
            |scale: &T| if *scale == T::ZERO { T::ONE } else { T::narrow(damping * scale.widen()) };
        Self { diagonal: scales.iter().map(under).collect(), scales }
    }
}

pub(super) struct Factor<T> {
    columns: Columns<T>,
    core: Core<T>,
}

enum Core<T> {
    Triangular(DMatrix<T>),
    /// `R = diag(values) basisᵀ`, without the singular values that are only rounding.
    Truncated {
        basis: DMatrix<T>,
        values: Vec<T>,
        null_space: Option<NullSpace>,
    },
}

impl<T: Element> Factor<T> {
    /// From a triangle that is known to be far from singular.
    pub(super) fn triangular(columns: Columns<T>, upper: DMatrix<T>) -> Self {
        Self { columns, core: Core::Triangular(upper) }
    }

    /// From any triangle, dropping singular values below `cutoff` times the largest. It also gives
    /// the solution of `upper x = targets`.
    pub(super) fn revealing_rank(
        columns: Columns<T>,
        upper: DMatrix<T>,
        mut targets: DMatrix<T>,
        cutoff: f64,
    ) -> Result<(Self, DMatrix<T>)> {
        if is_clearly_regular(&upper, cutoff)? {
            solve_upper(&upper, &mut targets);
            return Ok((Self::triangular(columns, upper), targets));
        }
        let svd = Svd::of(&widen(&upper))?;
        let rank = svd.rank(cutoff);
        let x = svd.solve(rank, &widen(&targets))?.map(T::narrow);
        let core = Core::Truncated {
            basis: svd.right.columns(0, rank).map(T::narrow),
            values: svd.values[..rank].iter().copied().map(T::narrow).collect(),
            null_space: NullSpace::new(&svd, rank, cutoff * svd.values[0])?,
        };
        Ok((Self { columns, core }, x))
    }

    pub(super) fn scales(&self) -> &[T] {
        &self.columns.scales
    }

    pub(super) fn diagonal(&self) -> &[T] {
        &self.columns.diagonal
    }

    /// The columns that were all zeros.
    pub(super) fn empty_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.scales().len()).filter(|&column| self.scales()[column] == T::ZERO)
    }

    /// The directions that were dropped, other than the empty columns.
    pub(super) fn null_space(&self) -> Option<&NullSpace> {
        match &self.core {
            Core::Triangular(_) => None,
            Core::Truncated { null_space, .. } => null_space.as_ref(),
        }
    }

    pub(super) fn rank(&self) -> usize {
        let dropped = self.null_space().map_or(0, NullSpace::dim) + self.empty_columns().count();
        self.scales().len().saturating_sub(dropped)
    }

    /// The trace of the hat matrix: the rank, less what a ridge takes away.
    pub(super) fn degrees_of_freedom(&self) -> Result<f64> {
        let damping = |(scale, under): (&T, &T)| if *scale == T::ZERO { T::ZERO } else { *under };
        let diagonal: Vec<T> = self.scales().iter().zip(self.diagonal()).map(damping).collect();
        if diagonal.iter().all(|value| *value == T::ZERO) {
            return Ok(self.rank() as f64);
        }
        let taken = self.whiten(&DMatrix::from_diagonal(&DVector::from_vec(diagonal)))?;
        Ok((self.rank() as f64 - norm(taken.as_slice()).powi(2)).max(0.0))
    }

    /// Whether products of the unscaled matrix with scaled vectors stay well within the type.
    pub(super) fn is_in_range(&self) -> bool {
        let least = T::SMALLEST / T::ROUNDING.powi(2);
        self.scales()
            .iter()
            .all(|scale| *scale == T::ZERO || (least..1.0 / least).contains(&scale.widen()))
    }

    /// `R⁻ᵀ values`. For a gradient, its norm estimates the error `‖A (x - best)‖`.
    pub(super) fn whiten(&self, values: &DMatrix<T>) -> Result<DMatrix<T>> {
        match &self.core {
            Core::Triangular(upper) => {
                let mut values = values.clone();
                solve_upper_transposed(upper, &mut values);
                Ok(values)
            }
            Core::Truncated { basis, values: singular, .. } => {
                let mut rotated = product(MatrixRef::from(basis).transpose(), values)?;
                divide_rows(&mut rotated, singular);
                Ok(rotated)
            }
        }
    }

    /// `R⁻¹ values`.
    pub(super) fn lift(&self, mut values: DMatrix<T>) -> Result<DMatrix<T>> {
        match &self.core {
            Core::Triangular(upper) => {
                solve_upper(upper, &mut values);
                Ok(values)
            }
            Core::Truncated { basis, values: singular, .. } => {
                divide_rows(&mut values, singular);
                product(basis, &values)
            }
        }
    }

    /// As [`whiten`](Self::whiten), for the factor of `RᵀR + shift² I`.
    pub(super) fn whiten_shifted(&self, values: &DMatrix<T>, shift: f64) -> Result<DMatrix<T>> {
        match &self.core {
            Core::Triangular(upper) => {
                let (mut shifted, mut values) = (upper.clone(), values.clone());
                absorb_diagonal(&mut shifted, &vec![T::narrow(shift); upper.nrows()])?;
                solve_upper_transposed(&shifted, &mut values);
                Ok(values)
            }
            Core::Truncated { values: singular, .. } => {
                let mut values = self.whiten(values)?;
                let damp = |value: &T| T::narrow(value.widen() / value.widen().hypot(shift));
                scale_rows(&mut values, &singular.iter().map(damp).collect::<Vec<_>>());
                Ok(values)
            }
        }
    }
}

fn divide_rows<T: Element>(matrix: &mut DMatrix<T>, divisors: &[T]) {
    scale_rows(matrix, &divisors.iter().map(|value| T::ONE / *value).collect::<Vec<_>>());
}

/// A fixed vector of normal draws.
pub(super) fn probe<T: Element>(len: usize) -> DMatrix<T> {
    let mut values = DMatrix::zeros(len, 1);
    Stream::new(0, PROBE, 0).fill_normal(values.as_mut_slice(), 1.0);
    values
}

/// An estimate, from below, of the norm of a map that `step` applies and then applies transposed.
fn power_estimate<T: Element>(
    len: usize,
    mut step: impl FnMut(DMatrix<T>, bool) -> Result<DMatrix<T>>,
) -> Result<f64> {
    let (mut vector, mut gain) = (probe::<T>(len), 0.0);
    for round in 0..6 {
        vector /= T::narrow(norm(vector.as_slice()));
        vector = step(vector, round % 2 == 1)?;
        gain = norm(vector.as_slice());
    }
    Ok(gain)
}

/// An estimate, from above, of the least singular value. It is 0 or NaN for a singular triangle.
pub(super) fn least_singular_value<T: Element>(upper: &DMatrix<T>) -> Result<f64> {
    let gain = power_estimate(upper.nrows(), |mut vector, transposed| {
        (if transposed { solve_upper_transposed } else { solve_upper })(upper, &mut vector);
        Ok(vector)
    })?;
    Ok(gain.recip())
}

/// Whether no singular value is near `cutoff` times the largest. It spares most problems the SVD.
pub(super) fn is_clearly_regular<T: Element>(upper: &DMatrix<T>, cutoff: f64) -> Result<bool> {
    let matrix = MatrixRef::from(upper);
    let largest = power_estimate(upper.nrows(), |vector, transposed| {
        product(if transposed { matrix.transpose() } else { matrix }, &vector)
    })?;
    Ok(least_singular_value(upper)? > 8.0 * cutoff * largest)
}
