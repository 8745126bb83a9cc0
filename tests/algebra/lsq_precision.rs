//! The full-precision answer against Householder QR's.

use randsketch::lsq::{LeastSquares, Method};
use randsketch::nalgebra::DMatrix;
use randsketch::sketch::{Fjlt, Gaussian, Sampling, SparseSign};
use randsketch::{MatrixRef, Real};

use crate::inputs::*;
use crate::support::{assert_same_at_any_thread_count, wide};

/// One error is a random multiple of its typical size, so errors are compared over several sides.
const SIDES: usize = 6;

/// A problem with known answers, and QR's errors on it.
struct Case<T: Real> {
    a: DMatrix<T>,
    b: DMatrix<T>,
    x: DMatrix<f64>,
    qr_error: f64,
}

impl<T: Real> Case<T> {
    /// Residuals have the given norm, and are orthogonal to `basis`, which spans the columns of `a`.
    fn new(a: DMatrix<f64>, basis: &DMatrix<f64>, residual: f64) -> Self {
        let (rows, columns) = a.shape();
        let x = gaussian(columns, SIDES, 2) / (columns as f64).sqrt();
        let mut noise = gaussian(rows, SIDES, 3) * (residual / (rows as f64).sqrt());
        for _ in 0..2 {
            noise -= basis * basis.tr_mul(&noise);
        }
        let (b, a) = (convert(&(&a * &x + noise)), convert(&a));
        Self { qr_error: (convert(&by_qr::<T>(&a, &b)) - &x).norm(), a, b, x }
    }

    fn graded(basis: &DMatrix<f64>, condition: f64, residual: f64) -> Self {
        Self::new(basis * graded(basis.ncols(), condition, 1), basis, residual)
    }

    /// Solves side by side and all at once, and gives the methods that ran.
    #[track_caller]
    fn check(&self, solver: &LeastSquares<T>, a: MatrixRef<'_, T>, label: &str) -> Vec<Method> {
        let alone =
            self.b.as_slice().chunks(a.nrows()).map(|b| solver.solve(a, b).unwrap()).collect();
        let mut methods = Vec::new();
        for fits in [alone, solver.solve_many(a, &self.b).unwrap()] {
            let x = DMatrix::from_fn(a.ncols(), SIDES, |row, side| {
                wide(fits[side].coefficients()[row])
            });
            let (ratio, backward) =
                ((&x - &self.x).norm() / self.qr_error, self.backward_error(&x));
            eprintln!(
                "{label}: {ratio:.2} of QR's error, backward {backward:.2} eps, {:?}",
                fits[0]
            );
            assert!(ratio <= 10.0 && backward <= 5.0, "{label}");
            assert!(fits.iter().all(|fit| fit.rank() == a.ncols()), "{label}");
            methods.extend(fits.iter().map(|fit| fit.method()));
        }
        methods.dedup();
        methods
    }

    /// The worst Karlson-Waldén estimate, in units of the type's epsilon and of `‖A‖`.
    fn backward_error(&self, x: &DMatrix<f64>) -> f64 {
        let a: DMatrix<f64> = convert(&self.a);
        let residuals = convert::<T, f64>(&self.b) - &a * x;
        let svd = faer::MatRef::from_column_major_slice(a.as_slice(), a.nrows(), a.ncols())
            .thin_svd()
            .unwrap();
        let right = DMatrix::from_fn(a.ncols(), a.ncols(), |index, row| svd.V()[(row, index)]);
        let gradients = right * a.tr_mul(&residuals);
        let error = |side: usize| {
            let size = x.column(side).norm();
            let shift = residuals.column(side).norm() / size;
            let weighted =
                |index: usize| (gradients[(index, side)] / svd.S()[index].hypot(shift)).powi(2);
            (0..a.ncols()).map(weighted).sum::<f64>().sqrt() / size
        };
        (0..SIDES).map(error).fold(0.0, f64::max) / a.norm() / wide(T::default_epsilon())
    }
}

fn sweep<T: Real>(basis: &DMatrix<f64>, conditions: &[f64], residuals: &[f64]) {
    let (rows, columns) = basis.shape();
    for (seed, &condition) in (0..).zip(conditions) {
        for &residual in residuals {
            let case = Case::<T>::graded(basis, condition, residual);
            let label = format!("condition {condition:e}, residual {residual:e}");
            let methods =
                case.check(&preconditioned(rows, columns, seed), (&case.a).into(), &label);
            assert_eq!(methods, [Method::SketchAndPrecondition], "{label}");
            case.check(&LeastSquares::new(), (&case.a).into(), &label);
        }
    }
}

#[test]
fn it_is_as_accurate_as_qr_at_every_condition() {
    sweep::<f64>(
        &orthonormal(3_000, 40, 0),
        &[1.0, 1e2, 1e4, 1e6, 1e8, 1e10, 1e12],
        &[0.0, 1e-12, 1e-6, 1.0, 1e3],
    );
}

#[test]
fn it_is_as_accurate_as_qr_in_single_precision() {
    sweep::<f32>(&orthonormal(3_000, 40, 0), &[1.0, 1e2, 1e4], &[0.0, 1e-3, 1.0]);
}

#[test]
fn it_is_as_accurate_as_qr_on_coherent_matrices() {
    // A few rows hold nearly all the leverage.
    let basis = (DMatrix::identity(3_000, 40) + gaussian(3_000, 40, 0) * 1e-4).qr().q();
    sweep::<f64>(&basis, &[1.0, 1e6, 1e12], &[1e-10, 1.0]);
    sweep::<f64>(&DMatrix::identity(3_000, 40), &[1.0, 1e4], &[0.0, 1.0]);
}

#[test]
fn rows_of_very_different_scales_keep_a_backward_error_near_rounding() {
    // With such rows in falling order QR is accurate row by row, which no normwise method can match.
    for (condition, residual) in [(1e8, 1.0), (1e12, 0.0), (1e12, 1.0)] {
        let case = Case::<f64>::graded(&DMatrix::identity(3_000, 40), condition, residual);
        for solver in [LeastSquares::new(), preconditioned(3_000, 40, 0)] {
            let fits = solver.solve_many(&case.a, &case.b).unwrap();
            let x = DMatrix::from_fn(40, SIDES, |row, side| fits[side].coefficients()[row]);
            assert!(case.backward_error(&x) <= 5.0 && fits[0].rank() == 40);
        }
    }
}

#[test]
fn every_layout_is_as_accurate_as_qr() {
    let basis = orthonormal(2_001, 21, 0);
    for condition in [1e3, 1e10] {
        let case = Case::<f64>::graded(&basis, condition, 1e-3);
        in_every_layout(&case.a, |a| {
            case.check(&preconditioned(2_001, 21, 0), a, &format!("{a:?}"));
            case.check(&LeastSquares::new(), a, &format!("{a:?}"));
        });
    }
}

#[test]
fn any_sketch_serves_as_a_preconditioner() {
    let case = Case::<f64>::graded(&orthonormal(2_000, 30, 0), 1e9, 1e-2);
    for solver in [
        LeastSquares::new().preconditioner(Fjlt::new(2_000, 180, 1).unwrap()),
        LeastSquares::new().preconditioner(Gaussian::new(2_000, 90, 1).unwrap()),
        LeastSquares::new().preconditioner(Sampling::new(2_000, 300, 1).unwrap()),
    ] {
        assert_eq!(case.check(&solver, (&case.a).into(), "own"), [Method::SketchAndPrecondition]);
    }
}

#[test]
fn a_sketch_that_loses_a_direction_is_not_trusted() {
    // Sampling misses the rows of an identity block, and CountSketch lets them collide.
    let basis = DMatrix::identity(2_000, 40);
    for mixing in [DMatrix::identity(40, 40), graded(40, 10.0, 1)] {
        let (a, b) = (&basis * &mixing, gaussian(2_000, 1, 2));
        for solver in [
            LeastSquares::new().preconditioner(Sampling::new(2_000, 400, 1).unwrap()),
            LeastSquares::new().preconditioner(SparseSign::count_sketch(2_000, 60, 1).unwrap()),
        ] {
            let fit = solver.solve(&a, b.as_slice()).unwrap();
            assert_ne!(fit.method(), Method::SketchAndPrecondition);
            assert_eq!(fit.rank(), 40);
            assert!(relative_error(&vector(fit.coefficients()), &by_qr(&a, &b)) < 1e-13);
        }
    }
}

#[test]
fn an_iteration_that_does_not_converge_falls_back() {
    // A square sketch keeps the rank, but is far too weak a preconditioner.
    let (a, b) = (gaussian(1_000, 200, 0), gaussian(1_000, 1, 1));
    let solver = LeastSquares::new().preconditioner(Gaussian::new(1_000, 200, 1).unwrap());
    let fit = solver.solve(&a, b.as_slice()).unwrap();
    assert_ne!(fit.method(), Method::SketchAndPrecondition);
    assert!(relative_error(&vector(fit.coefficients()), &by_qr(&a, &b)) < 1e-14);
}

#[test]
fn a_large_ill_conditioned_dense_problem_is_sketched_by_default() {
    let case = Case::<f64>::graded(&orthonormal(16_000, 240, 0), 1e10, 1e-6);
    let methods = case.check(&LeastSquares::new().seed(1), (&case.a).into(), "dense");
    assert!(methods.contains(&Method::SketchAndPrecondition));
}

#[test]
fn a_large_ill_conditioned_sparse_problem_is_sketched_by_default() {
    // The last column is the first, but for one part in 10^9.
    let mut a = DMatrix::from(&sparse(12_000, 150, 4, 0));
    // In the reverse order, so that its rounding is not that of the QR it is compared with.
    let basis = a.select_columns(&(0..150).rev().collect::<Vec<_>>()).qr().q();
    let nearly = a.column(0) + a.column(149) * 1e-9;
    a.set_column(149, &nearly);
    let case = Case::<f64>::new(a, &basis, 1e-6);
    let stored = randsketch::nalgebra_sparse::CsrMatrix::from(&case.a);
    let solver = LeastSquares::new().seed(1);
    assert!(
        case.check(&solver, (&stored).into(), "sparse").contains(&Method::SketchAndPrecondition)
    );
}

#[test]
fn the_bits_do_not_depend_on_the_thread_count() {
    let b = gaussian(20_000, 3, 1);
    for condition in [10.0, 1e9] {
        let a = gaussian(20_000, 30, 0) * graded(30, condition, 2);
        in_every_layout(&a, |a| {
            for solver in [LeastSquares::new(), preconditioned(20_000, 30, 0)] {
                assert_same_at_any_thread_count(|| {
                    solver.solve(a, &b.as_slice()[..20_000]).unwrap()
                });
            }
        });
        assert_same_at_any_thread_count(|| {
            preconditioned(20_000, 30, 0).solve_many(&a, &b).unwrap()
        });
    }
    let square = gaussian(300, 300, 0) * graded(300, 1e8, 1);
    assert_same_at_any_thread_count(|| {
        LeastSquares::new().solve(&square, &b.as_slice()[..300]).unwrap()
    });
}
