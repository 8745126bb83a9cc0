//! The intercept, the weights and predictions.

use randsketch::lsq::{LeastSquares, Method};
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::sketch::Fjlt;
use randsketch::{LinearSketch, Real};

use crate::inputs::*;
use crate::memory::watch;
use crate::reference::Objective;
use crate::support::{assert_refused, assert_same_at_any_thread_count, wide};

fn objectives(rows: usize) -> impl Iterator<Item = Objective> {
    let weights: Vec<f64> = (0..rows).map(|row| ((row + 1) % 4) as f64 * 0.75).collect();
    (1..8).map(move |bits| Objective {
        intercept: bits & 1 != 0,
        weights: (bits & 2 != 0).then(|| weights.clone()),
        ridge: if bits & 4 != 0 { 3.0 } else { 0.0 },
    })
}

#[test]
fn a_ridge_leaves_the_intercept_alone() {
    let a = DMatrix::from_fn(10, 1, |row, _| 20.0 + row as f64);
    let b = a.map(|x| 1_000.0 - 2.0 * x);
    let fit = LeastSquares::new().intercept(true).ridge(1.0).solve(&a, b.as_slice()).unwrap();
    let slope = -2.0 * 82.5 / 83.5;
    assert!((fit.coefficients()[0] - slope).abs() < 1e-14 && fit.coefficients().len() == 1);
    assert!((fit.intercept() - (951.0 - 24.5 * slope)).abs() < 1e-12);
    assert_eq!(LeastSquares::new().solve(&a, b.as_slice()).unwrap().intercept(), 0.0);
}

#[test]
fn every_layout_shape_and_method_minimises_the_same_objective() {
    fn check<T: Real>(rows: usize, columns: usize, methods: &mut Vec<Method>) {
        let a = gaussian_of::<f32>(rows, columns, 0)
            .map(|value| if value > 0.0 { value + 2.0 } else { 0.0 });
        let b = gaussian_of::<f32>(rows, 1, 1).add_scalar(5.0) + a.columns(0, 1);
        // With a ridge the reference would factor all the columns.
        for objective in
            objectives(rows).filter(|objective| columns < 1_000 || objective.ridge == 0.0)
        {
            let expected = objective.solve(&convert(&a), &convert(&b));
            let (a, b) = (convert::<f32, T>(&a), convert::<f32, T>(&b));
            in_every_layout(&a, |matrix| {
                for solver in [LeastSquares::new(), preconditioned(rows, columns, 0)] {
                    let fit = objective.apply(solver).solve(matrix, b.as_slice()).unwrap();
                    expected.check(
                        &fit,
                        500.0,
                        &format!("{matrix:?}, intercept {}", objective.intercept),
                    );
                    methods.push(fit.method());
                    let predicted = (convert::<T, f64>(&a) * vector(fit.coefficients()))
                        .add_scalar(wide(fit.intercept()));
                    assert!(
                        relative_error(&vector(&fit.predict(matrix).unwrap()), &predicted)
                            <= 10.0 * wide(T::default_epsilon())
                    );
                }
            });
        }
    }
    let mut methods = Vec::new();
    for (rows, columns) in [(1, 1), (1, 4), (9, 9), (2_100, 12), (12, 50), (7, 1_300)] {
        check::<f32>(rows, columns, &mut methods);
        check::<f64>(rows, columns, &mut methods);
    }
    for method in [Method::Qr, Method::Cholesky, Method::SketchAndPrecondition] {
        assert!(methods.contains(&method), "{method:?}");
    }
}

#[test]
fn an_accuracy_holds_for_the_weighted_residual() {
    let (a, b) =
        (gaussian(12_000, 200, 0).add_scalar(3.0), gaussian(12_000, 1, 1).add_scalar(50.0));
    let weights: Vec<f64> = (0..12_000).map(|row| if row % 9 == 0 { 100.0 } else { 1.0 }).collect();
    let solver = LeastSquares::new().intercept(true).weights(&weights);
    let least = solver.solve(&a, b.as_slice()).unwrap().residual_norm();
    let fit = solver.accuracy(accuracy(0.2, 1e-6)).solve(&a, b.as_slice()).unwrap();
    let errors = vector(&fit.predict(&a).unwrap()) - &b;
    let residual = errors.component_mul(&errors).dot(&vector(&weights)).sqrt();
    assert_eq!(fit.method(), Method::SketchAndSolve);
    assert!(residual <= 1.2 * least && (fit.residual_norm() / residual - 1.0).abs() < 1e-10);
}

#[test]
fn the_callers_sketch_sees_the_weighted_and_centred_rows() {
    let (a, b) = (gaussian(600, 9, 0).add_scalar(1.0), gaussian(600, 1, 1).add_scalar(4.0));
    let weights = DMatrix::from_fn(600, 1, |row, _| (row % 3) as f64);
    let sketch = Fjlt::new(600, 64, 5).unwrap();
    let sketched = |matrix: &DMatrix<f64>| {
        let means = matrix.tr_mul(&weights) / weights.sum();
        sketch.to_matrix().unwrap()
            * matrix.map_with_location(|row, column, value| {
                weights[row].sqrt() * (value - means[column])
            })
    };
    let x = by_qr(&sketched(&a), &sketched(&b));
    in_every_layout(&a, |a| {
        let solver =
            LeastSquares::new().sketch(sketch.clone()).intercept(true).weights(weights.as_slice());
        assert!(
            relative_error(&vector(solver.solve(a, b.as_slice()).unwrap().coefficients()), &x)
                < 1e-12
        );
    });
}

#[test]
fn a_large_mean_costs_a_dense_matrix_no_digits() {
    fn check<T: Real>(mean: f64, step: f64) {
        let spread = DMatrix::from_fn(5_000, 2, |row, column| {
            ((row * [1, 7][column]) % [100, 31][column]) as f64 * step
        });
        let b = convert::<f64, T>(&(&spread * vector(&[0.5 / step, -2.0 / step])));
        let fit = LeastSquares::new()
            .intercept(true)
            .solve(&convert(&spread.add_scalar(mean)), b.as_slice())
            .unwrap();
        let error = relative_error(&(vector(fit.coefficients()) * step), &vector(&[0.5, -2.0]));
        assert!(fit.rank() == 2 && error < 10.0 * wide(T::default_epsilon()), "{error:e}, {fit:?}");
    }
    check::<f32>(1.7e9, 896.0);
    check::<f64>(1.7e9, 1.0);
}

#[test]
fn each_right_hand_side_gets_its_own_intercept() {
    let a = gaussian(300, 4, 0);
    let b =
        DMatrix::from_fn(300, 3, |row, side| [7.0, -1e9, 0.0][side] + side as f64 * a[(row, 1)]);
    let fits = LeastSquares::new().intercept(true).solve_many(&a, &b).unwrap();
    for (fit, intercept) in fits.iter().zip([7.0, -1e9, 0.0]) {
        assert!((fit.intercept() - intercept).abs() <= 1e-15 * (1.0 + intercept.abs()), "{fit:?}");
    }
    assert!(vector(fits[0].coefficients()).norm() < 1e-15);
}

#[test]
fn the_scale_of_the_weights_matters_only_to_the_ridge_and_the_residual() {
    let (a, b) = (gaussian_of::<f32>(200, 5, 0), gaussian_of(200, 1, 1));
    let solve = |unit: f64| {
        let weights: Vec<f64> = (0..200).map(|row| (1 + row % 3) as f64 * unit).collect();
        LeastSquares::new()
            .intercept(true)
            .weights(weights)
            .ridge(2.0 * unit)
            .solve(&a, b.as_slice())
            .unwrap()
    };
    for unit in [1e-300, 1e30] {
        let (fit, plain) = (solve(unit), solve(1.0));
        assert!(relative_error(&vector(fit.coefficients()), &vector(plain.coefficients())) < 1e-6);
        assert!((fit.residual_norm() / unit.sqrt() / plain.residual_norm() - 1.0).abs() < 1e-6);
    }
}

#[test]
fn a_row_of_weight_zero_may_hold_any_finite_values() {
    let (mut a, mut b) = (gaussian(200, 5, 0), gaussian(200, 1, 1));
    let weights = Some((0..200).map(|row| if row == 0 { -0.0 } else { 1.0 }).collect());
    let objective = Objective { intercept: true, weights, ridge: 0.0 };
    let expected = objective.solve(&a, &b);
    a.row_mut(0).fill(1e300);
    b[0] = -1e300;
    in_every_layout(&a, |a| {
        let fit = objective.apply(LeastSquares::new()).solve(a, b.as_slice()).unwrap();
        expected.check(&fit, 100.0, &format!("{a:?}"));
    });
}

#[test]
fn the_matrix_is_not_copied_and_the_bits_do_not_depend_on_the_threads() {
    let (dense, b) = (gaussian(20_000, 64, 0), gaussian(20_000, 1, 1));
    let (csr, weights) = (CsrMatrix::from(&dense), b.abs());
    for solver in [LeastSquares::new(), preconditioned(20_000, 64, 0)] {
        let solver = solver.intercept(true).weights(weights.as_slice());
        for a in [(&dense).into(), randsketch::MatrixRef::from(&csr)] {
            let (fit, largest) = watch(usize::MAX, || solver.solve(a, b.as_slice()));
            assert!(fit.is_ok() && largest <= size_of_val(dense.as_slice()) / 2, "{largest}");
            assert_same_at_any_thread_count(|| solver.solve(a, b.as_slice()).unwrap());
        }
    }
}

#[test]
fn bad_weights_and_bad_rows_to_predict_are_named() {
    let (mut a, b) = (gaussian_of::<f32>(4, 2, 0), [1.0, 2.0, 3.0, 4.0]);
    let weighted = |weights: &[f64]| LeastSquares::new().weights(weights).solve(&a, &b);
    assert_refused(weighted(&[1.0; 3]), &["number of weights is 3, expected 4"]);
    assert_refused(weighted(&[0.0; 4]), &["sum of the weights is 0"]);
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        assert_refused(weighted(&[1.0, 1.0, bad, 1.0]), &[&format!("weight 2 is {bad:?}")]);
    }
    let fit = LeastSquares::new().solve(&(&a * 1e-9), &b).unwrap();
    assert_eq!(fit.predict(&DMatrix::zeros(0, 2)), Ok(Vec::new()));
    assert_refused(fit.predict(&DMatrix::zeros(4, 3)), &["columns of A", "is 3, expected 2"]);
    assert_refused(fit.predict(&(&a * 1e35)), &["prediction overflows f32"]);
    a[(3, 1)] = f32::NAN;
    in_every_layout(&a, |a| {
        assert_refused(fit.predict(a), &["row 3, column 1 of A is NaN"]);
        for intercept in [false, true] {
            let solver = LeastSquares::new().intercept(intercept).weights([1.0, 1.0, 1.0, 0.0]);
            assert_refused(solver.solve(a, &b), &["row 3, column 1 of A is NaN"]);
        }
    });
}
