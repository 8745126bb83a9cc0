//! The promise of a residual within `1 + epsilon`.

use randsketch::lsq::{Accumulator, LeastSquares, Method, Solution};
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::sketch::{Gaussian, SparseSign};
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

use crate::inputs::*;
use crate::support::stats::{follows, rate_is_at_most};

/// A problem and its least residual.
struct Case {
    name: &'static str,
    a: CsrMatrix<f64>,
    b: DMatrix<f64>,
    least: f64,
}

impl Case {
    /// The last column repeats the first, so that the normal equations do not take over.
    fn new(name: &'static str, a: DMatrix<f64>, b: DMatrix<f64>) -> Self {
        let least = (&a * by_qr(&a, &b) - &b).norm();
        let columns: Vec<usize> = (0..a.ncols()).chain([0]).collect();
        Self { name, a: CsrMatrix::from(&a.select_columns(&columns)), b, least }
    }

    fn all(rows: usize, columns: usize) -> [Self; 3] {
        let spread = || DMatrix::from(&sparse(rows, columns, 2, 0));
        let block = || DMatrix::identity(rows, columns);
        let outlier = DMatrix::from_fn(rows, 1, |row, _| f64::from(u8::from(row <= columns)));
        [
            Self::new("incoherent", spread(), gaussian(rows, 1, 1)),
            Self::new("identity block", block(), gaussian(rows, 1, 1)),
            Self::new("identity block and one outlier", block(), outlier),
        ]
    }

    fn ratio(&self, fit: &Solution<f64>) -> f64 {
        (&self.a * vector(fit.coefficients()) - &self.b).norm() / self.least
    }

    fn failures(&self, epsilon: f64, trials: usize, solve: impl Fn(u64) -> Solution<f64>) -> usize {
        let ratios: Vec<f64> = (0..trials as u64).map(|seed| self.ratio(&solve(seed))).collect();
        let failures = ratios.iter().filter(|ratio| **ratio > 1.0 + epsilon).count();
        let worst = ratios.iter().copied().fold(0.0, f64::max);
        eprintln!(
            "{}, epsilon {epsilon}: {failures} of {trials} failed, worst {worst:.4}",
            self.name
        );
        failures
    }
}

#[test]
fn the_residual_is_within_epsilon_except_with_probability_delta() {
    for case in Case::all(4_000, 30) {
        for (epsilon, delta) in [(0.1, 0.01), (0.5, 0.05)] {
            let failures = case.failures(epsilon, 300, |seed| {
                let solver = LeastSquares::new().accuracy(accuracy(epsilon, delta)).seed(seed);
                let fit = solver.solve(&case.a, case.b.as_slice()).unwrap();
                assert_eq!((fit.method(), fit.rank()), (Method::SketchAndSolve, 30));
                assert!((fit.residual_norm() / case.least - case.ratio(&fit)).abs() < 1e-12);
                fit
            });
            assert!(rate_is_at_most(failures, 300, delta), "{}", case.name);
        }
    }
}

#[test]
fn the_accumulator_keeps_the_same_promise() {
    for (columns, epsilon, delta, trials) in
        [(30, 0.1, 0.01, 300), (1, 0.02, 0.01, 500), (3, 0.9, 0.05, 500)]
    {
        for case in Case::all(1_000, columns) {
            let failures = case.failures(epsilon, trials, |seed| {
                let mut rows =
                    Accumulator::new(columns + 1, accuracy(epsilon, delta), seed).unwrap();
                rows.add(0, &case.a, case.b.as_slice()).unwrap();
                rows.solve().unwrap()
            });
            assert!(rate_is_at_most(failures, trials, delta), "{}", case.name);
        }
    }
}

#[test]
fn the_test_rejects_an_unchecked_sparse_sketch_of_the_gaussian_size() {
    // 320 Gaussian rows would keep 30 unknowns within 0.1, except with probability below 0.01.
    let [.., case] = Case::all(1_000, 30);
    let failures = case.failures(0.1, 300, |seed| {
        let sketch = SparseSign::with_nonzeros(1_000, 320, 2, seed).unwrap();
        LeastSquares::new().sketch(sketch).solve(&case.a, case.b.as_slice()).unwrap()
    });
    assert!(!rate_is_at_most(failures, 300, 0.01));
}

#[test]
fn with_a_gaussian_sketch_the_excess_follows_its_law() {
    let (a, b) = (gaussian(100, 5, 0), gaussian(100, 1, 1));
    let least = (&a * by_qr(&a, &b) - &b).norm();
    let excess = |seed| {
        let solver = LeastSquares::new().sketch(Gaussian::new(100, 20, seed).unwrap());
        (solver.solve(&a, b.as_slice()).unwrap().residual_norm() / least).powi(2) - 1.0
    };
    let law = FisherSnedecor::new(5.0, 16.0).unwrap();
    assert!(
        follows(&(0..2_000).map(excess).collect::<Vec<_>>(), |excess| law.cdf(excess * 16.0 / 5.0))
    );
}

#[test]
fn a_dense_problem_keeps_the_promise_with_a_ridge_and_several_sides() {
    let (a, mut b) = (gaussian(12_000, 200, 0), gaussian(12_000, 3, 1));
    b.set_column(2, &(&a * gaussian(200, 1, 2)).column(0));
    for penalty in [0.0, 5_000.0] {
        let objective = |fit: &Solution<f64>, side: usize| {
            let x = vector(fit.coefficients());
            let residual = (&a * &x - b.column(side)).norm();
            assert!((fit.residual_norm() - residual).abs() < 1e-13 * b.column(side).norm());
            (residual.powi(2) + penalty * x.norm_squared()).sqrt()
        };
        let solver = LeastSquares::new().ridge(penalty);
        let best = solver.solve_many(&a, &b).unwrap();
        let rough = solver.accuracy(accuracy(0.2, 1e-6)).solve_many(&a, &b).unwrap();
        for side in 0..3 {
            assert_eq!(rough[side].method(), Method::SketchAndSolve);
            assert!(
                objective(&rough[side], side)
                    <= 1.2 * objective(&best[side], side) + 1e-14 * b.norm()
            );
        }
    }
}

#[test]
fn an_accuracy_that_needs_more_rows_than_there_are_gets_full_precision() {
    let (a, b) = (gaussian(500, 20, 0), gaussian(500, 1, 1));
    for epsilon in [0.01, 1e-300] {
        let fit =
            LeastSquares::new().accuracy(accuracy(epsilon, 0.01)).solve(&a, b.as_slice()).unwrap();
        assert_ne!(fit.method(), Method::SketchAndSolve);
        assert!(relative_error(&vector(fit.coefficients()), &by_qr(&a, &b)) < 1e-14);
    }
}
