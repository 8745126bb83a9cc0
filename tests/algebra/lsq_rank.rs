//! The rank decision, at every shape and number of rows.

use randsketch::lsq::{Accumulator, LeastSquares, Method, Solution};
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::sketch::SparseSign;
use randsketch::{Persist, Real};

use crate::inputs::*;
use crate::reference::Objective;
use crate::support::{assert_refused, real, wide};

fn residual<T: Real>(a: &DMatrix<T>, b: &DMatrix<T>, fit: &Solution<T>) -> f64 {
    (convert::<T, f64>(a) * vector(fit.coefficients()) - convert::<T, f64>(b)).norm()
}

#[test]
fn periodic_and_constant_matrices_get_their_rank_and_the_least_norm() {
    for (rows, columns, period) in [
        (534, 178, 2),
        (624, 208, 3),
        (1_880, 188, 2),
        (310, 31, 1),
        (178, 534, 2),
        (31, 3_100, 1),
        (156, 156, 5),
    ] {
        let a = DMatrix::from_fn(rows, columns, |row, column| {
            f64::from(row % period == column % period)
        });
        let b = convert(&gaussian_of::<f32>(rows, 1, 0).add_scalar(1.0));
        let expected = Objective::default().solve(&a, &b);
        assert_eq!(expected.rank, period);
        let label = format!("{rows} x {columns}");
        expected.check(&LeastSquares::new().solve(&a, b.as_slice()).unwrap(), 1e3, &label);
        let (a, b) = (convert::<f64, f32>(&a), convert(&b));
        expected.check(&LeastSquares::new().solve(&a, b.as_slice()).unwrap(), 10.0, &label);
    }
}

/// A column of ones, and 100 times over and over that vary by about 128 epsilons of their size.
fn times<T: Real>(rows: usize) -> (DMatrix<T>, DMatrix<T>, f64) {
    let step = 896.0 * wide(T::default_epsilon()) / f64::from(f32::EPSILON);
    let a = DMatrix::from_fn(rows, 2, |row, column| {
        real([1.0, 1.7e9 + step * (row % 100) as f64][column])
    });
    (a, DMatrix::from_fn(rows, 1, |row, _| real((row % 100) as f64)), step.recip())
}

#[test]
fn a_column_that_barely_varies_is_kept_at_any_number_of_rows() {
    fn check<T: Real>(by_qr: f64) {
        for rows in [100, 3_000, 1_000_000] {
            let (a, b, slope) = times::<T>(rows);
            let sketch = SparseSign::new(rows, 60, 0).unwrap();
            for solver in [
                LeastSquares::new(),
                LeastSquares::new().preconditioner(sketch),
                LeastSquares::new().accuracy(accuracy(0.1, 0.01)),
            ] {
                let fit = solver.solve(&a, b.as_slice()).unwrap();
                let error = (wide(fit.coefficients()[1]) / slope - 1.0).abs();
                let allowed = if fit.method() == Method::Qr { by_qr } else { 0.05 };
                assert!(fit.rank() == 2 && error <= allowed, "{rows} rows: {error:e}, {fit:?}");
            }
        }
    }
    // Rounding in the data's own type leaves two digits of the slope. QR is in `f64` for either.
    check::<f32>(1e-6);
    check::<f64>(0.05);
}

#[test]
fn an_accumulator_keeps_such_a_column_too() {
    let (a, b, slope) = times::<f32>(1_000_000);
    let mut rows = Accumulator::new(2, accuracy(0.1, 0.01), 0).unwrap();
    rows.add(0, &a, b.as_slice()).unwrap();
    let fit = rows.solve().unwrap();
    assert!(fit.rank() == 2 && (f64::from(fit.coefficients()[1]) / slope - 1.0).abs() < 1e-6);
}

#[test]
fn a_parabola_in_calendar_years_is_fitted_in_single_precision() {
    for repeats in [1, 400] {
        let year = |row: usize| 2_000.0 + (row % 25) as f32;
        let a = DMatrix::from_fn(25 * repeats, 3, |row, power| year(row).powi(power as i32));
        let b = DMatrix::from_fn(25 * repeats, 1, |row, _| {
            0.007 * (year(row) - 2_012.0).powi(2) + 0.05 * (row % 25 % 3) as f32
        });
        let fit = LeastSquares::new().solve(&a, b.as_slice()).unwrap();
        let least = Objective::default().solve(&convert(&a), &convert(&b)).residual;
        assert_eq!(fit.rank(), 3);
        // Rounding the coefficients to `f32` accounts for the rest.
        assert!(residual(&a, &b, &fit) <= 1.01 * least, "{fit:?} against {least}");
        assert!((fit.residual_norm() / residual(&a, &b, &fit) - 1.0).abs() < 1e-6);
    }
}

#[test]
fn a_dependence_that_rounding_blurred_is_found_at_any_number_of_rows() {
    fn check<T: Real>() {
        for rows in [50, 200_000] {
            // Shares of a whole beside a column of ones, with few distinct rows.
            let parts = gaussian_of::<T>(7, 5, 0).abs();
            let a = DMatrix::from_fn(rows, 6, |row, column| {
                parts
                    .get((row % 7, column))
                    .map_or(real(1.0), |part| *part / parts.row(row % 7).sum())
            });
            let b = gaussian_of(rows, 1, 1);
            for solver in [LeastSquares::new(), preconditioned(rows, 6, 0)] {
                let fit = solver.solve(&a, b.as_slice()).unwrap();
                assert!(fit.rank() == 5 && vector(fit.coefficients()).norm() < 1e3, "{fit:?}");
            }
        }
    }
    check::<f32>();
    check::<f64>();
}

#[test]
fn the_tolerance_sets_where_the_rank_is_cut() {
    // Ten singular values near 1, five near 1e-5 and five near 1e-9.
    let values = DMatrix::from_fn(20, 20, |row, column| {
        f64::from(row == column) * [1.0, 1.0, 1e-5, 1e-9][row / 5]
    });
    let tall = orthonormal(900, 20, 0) * values * orthonormal(20, 20, 1);
    for a in [tall.transpose(), tall] {
        let b = &a * gaussian(a.ncols(), 1, 2);
        in_every_layout(&a, |matrix| {
            for (tolerance, rank) in [(0.0, 20), (1e-12, 20), (1e-7, 15), (1e-3, 10)] {
                for solver in [LeastSquares::new(), preconditioned(a.nrows(), a.ncols(), 0)] {
                    let fit = solver.rank_tolerance(tolerance).solve(matrix, b.as_slice()).unwrap();
                    assert_eq!(fit.known_rank(), Some(rank), "{matrix:?} at {tolerance}");
                    assert!(fit.residual_norm() <= tolerance.max(1e-14) * b.norm(), "{fit:?}");
                }
            }
        });
    }
    for tolerance in [-1e-3, 1.0, f64::NAN] {
        let solver = LeastSquares::new().rank_tolerance(tolerance);
        assert_refused(
            solver.solve(&gaussian(3, 2, 0), &[0.0; 3]),
            &["rank tolerance", &format!("{tolerance:?}")],
        );
    }
}

#[test]
fn the_tolerance_holds_on_the_iterative_route() {
    let mut a = DMatrix::from(&sparse(6_000, 1_200, 4, 0));
    a.set_column(7, &(a.column(3) + a.column(7) * 1e-9));
    let (a, b) = (CsrMatrix::from(&a), gaussian(6_000, 1, 1));
    let fit = LeastSquares::new().rank_tolerance(1e-5).solve(&a, b.as_slice()).unwrap();
    assert_eq!((fit.method(), fit.known_rank()), (Method::ConjugateGradients, Some(1_199)));
    assert!((fit.coefficients()[3] - fit.coefficients()[7]).abs() < 1e-6, "{fit:?}");
}

#[test]
fn the_units_of_a_wide_matrix_do_not_hide_its_rank() {
    // A column of Unix times makes all the rows parallel to within the rounding of `f32`.
    let mut a = gaussian_of::<f32>(12, 40, 0);
    a.set_column(0, &DMatrix::from_fn(12, 1, |row, _| 1.7e9 + 1e6 * row as f32).column(0));
    let b = gaussian_of::<f32>(12, 1, 1);
    for intercept in [false, true] {
        let fit = LeastSquares::new().intercept(intercept).solve(&a, b.as_slice()).unwrap();
        assert!(fit.rank() == 12 - usize::from(intercept) && fit.residual_norm() < 1e-5, "{fit:?}");
    }

    // One equation is tiny, and two others conflict.
    let mut a = gaussian(6, 30, 0);
    let mut b = gaussian(6, 1, 1);
    a.set_row(1, &a.row(0).into_owned());
    let expected = Objective::default().solve(&a, &b);
    a.row_mut(5).scale_mut(1e-25);
    b[5] *= 1e-25;
    expected.check(&LeastSquares::new().solve(&a, b.as_slice()).unwrap(), 1e3, "a tiny equation");
}

#[test]
fn a_version_1_accumulator_in_single_precision_still_finds_its_dependence() {
    // Saved by the first release, from 100,000 rows of three indicators of 0.1 beside a constant 0.1.
    let rows =
        Accumulator::<f32>::read_from(&include_bytes!("accumulator-f32-v1.bin")[..]).unwrap();
    let mut bytes = Vec::new();
    rows.write_to(&mut bytes).unwrap();
    for rows in [rows, Accumulator::read_from(&bytes[..]).unwrap()] {
        let fit = rows.solve().unwrap();
        assert_eq!((rows.rows(), fit.rank()), (100_000, 3));
        assert!(
            relative_error(&vector(fit.coefficients()), &vector(&[-7.5, 2.5, 12.5, 7.5])) < 1e-4
        );
    }
}
