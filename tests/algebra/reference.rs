//! A plain least-squares solver that shares no code with the crate's, and comparisons with it.

use randsketch::lsq::{LeastSquares, Solution};
use randsketch::nalgebra::{DMatrix, DVector};
use randsketch::{Limits, MatrixRef, Real};

use crate::inputs::vector;
use crate::support::wide;

/// The options that change what is minimised.
#[derive(Clone, Debug, Default)]
pub struct Objective {
    pub intercept: bool,
    pub weights: Option<Vec<f64>>,
    pub ridge: f64,
}

/// What a solver should give.
#[derive(Debug)]
pub struct Expected {
    pub x: DMatrix<f64>,
    pub intercept: f64,
    pub residual: f64,
    pub rank: usize,
    /// The norm of the weighted `b`.
    pub target: f64,
}

impl Objective {
    pub fn apply<T: Real>(&self, solver: LeastSquares<T>) -> LeastSquares<T> {
        let solver = solver.intercept(self.intercept).ridge(self.ridge);
        self.weights.iter().fold(solver, LeastSquares::weights)
    }

    /// The answer for a matrix with no singular value near rounding but those that are zero.
    ///
    /// It forms the weighted and centred matrix, finds a basis `Q` of its range by Gram-Schmidt with
    /// pivoting, and takes the shortest solution of `QᵀA x = Qᵀb`.
    pub fn solve(&self, a: &DMatrix<f64>, b: &DMatrix<f64>) -> Expected {
        let (rows, columns) = a.shape();
        let weights = DVector::from_vec(self.weights.clone().unwrap_or(vec![1.0; rows]));
        let means = |matrix: &DMatrix<f64>| {
            matrix.tr_mul(&weights) * (f64::from(self.intercept) / weights.sum())
        };
        let explicit = |matrix: &DMatrix<f64>, means: &DVector<f64>| {
            matrix.map_with_location(|row, column, value| {
                weights[row].sqrt() * (value - means[column])
            })
        };
        let (a_means, b_means) = (means(a), means(b));
        let (centred, targets) = (explicit(a, &a_means), explicit(b, &b_means));
        let below = if self.ridge > 0.0 { columns } else { 0 };
        let mut whole = centred.clone().insert_rows(rows, below, 0.0);
        whole.rows_mut(rows, below).fill_diagonal(self.ridge.sqrt());

        let uncentred = explicit(a, &DVector::zeros(columns));
        let size =
            |column: usize| uncentred.column(column).norm().hypot(self.ridge.sqrt()).max(1e-300);
        let sizes: Vec<f64> = (0..columns).map(size).collect();
        let basis = range_basis(whole.map_with_location(|_, column, value| value / sizes[column]));
        let mut x = DMatrix::zeros(columns, 1);
        if !basis.is_empty() {
            let (q, r) = whole.tr_mul(&basis).qr().unpack();
            x = q * r.tr_solve_upper_triangular(&basis.rows(0, rows).tr_mul(&targets)).unwrap();
        }
        Expected {
            intercept: b_means[0] - a_means.dot(&x),
            residual: (centred * &x - targets).norm(),
            rank: basis.ncols(),
            target: explicit(b, &DVector::zeros(1)).norm(),
            x,
        }
    }
}

fn range_basis(mut rest: DMatrix<f64>) -> DMatrix<f64> {
    let mut basis = DMatrix::zeros(rest.nrows(), 0);
    loop {
        let norms =
            DVector::from_iterator(rest.ncols(), rest.column_iter().map(|column| column.norm()));
        let (pivot, norm) = norms.argmax();
        if !(1e-10..).contains(&norm) {
            return basis;
        }
        let direction =
            (rest.column(pivot) - &basis * basis.tr_mul(&rest.column(pivot))).normalize();
        rest.ger(-1.0, &direction, &rest.tr_mul(&direction), 1.0);
        basis.extend([direction]);
    }
}

impl Expected {
    /// Requires the rank, the residual and the coefficients, the last to `roundings` epsilons.
    #[track_caller]
    pub fn check<T: Real>(&self, fit: &Solution<T>, roundings: f64, label: &str) {
        let tolerance = roundings * wide(T::default_epsilon());
        match fit.known_rank() {
            Some(rank) => {
                assert_eq!((rank, fit.rank()), (self.rank, self.rank), "{label}: {fit:?}")
            }
            None => assert!(fit.rank() >= self.rank, "{label}: {fit:?}"),
        }
        let gap = (fit.residual_norm() - self.residual).abs();
        assert!(gap <= tolerance * self.target, "{label}: {fit:?} against {}", self.residual);
        let x = vector(fit.coefficients());
        // Constant columns beside an intercept leave an answer of zeros.
        let error = (x - &self.x).norm() / self.x.norm().max(1e-3);
        assert!(error <= tolerance, "{label}: error {error:e} of {fit:?}");
        let gap = (wide(fit.intercept()) - self.intercept).abs();
        assert!(
            gap <= tolerance * (self.intercept.abs() + self.target),
            "{label}: intercept {gap:e} off"
        );
    }
}

/// Limits that are just too tight for a dense factor of `a`, so that a sparse one must be iterated on.
pub fn without_a_factor<T: Real>(a: MatrixRef<'_, T>) -> Limits {
    Limits::new(a.ncols() * a.nrows().min(a.ncols()) * size_of::<T>() - 1)
}
