//! Every entry point on degenerate sizes and extreme values: an error, or a finite and right answer.

use proptest::prelude::*;
use proptest::sample::select;
use randsketch::lsq::{Accumulator, LeastSquares, Solution};
use randsketch::matmul::MatMul;
use randsketch::nalgebra::DMatrix;
use randsketch::sketch::SparseSign;
use randsketch::{Accuracy, Error, Limits, Real};

use crate::inputs::*;
use crate::support::{seeded, wide};

fn size() -> impl Strategy<Value = usize> {
    select(&[0_usize, 1, 1, 2, 3, 5, 17, 65, 300][..])
}

fn any_accuracy() -> impl Strategy<Value = Accuracy> {
    let fraction = || select(&[5e-324, 1e-20, 1e-3, 0.3, 0.9, 1.0 - f64::EPSILON][..]);
    (fraction(), fraction()).prop_map(|(epsilon, delta)| accuracy(epsilon, delta))
}

/// How to spoil a normal matrix: a factor for it all, one for a column, and a value for an entry.
#[derive(Clone, Copy, Debug)]
struct Recipe(u64, f64, f64, Option<f64>);

fn recipe() -> impl Strategy<Value = Recipe> {
    let unit = || {
        select(
            &[1.0, 1.0, 1.0, 1.0, 0.0, 1e-320, 1e-300, 1e-42, 1e-20, 1e20, 1e37, 1e160, 1e307][..],
        )
    };
    let odd = select(&[f64::NAN, f64::INFINITY, f64::MAX, f32::MAX as f64, 5e-324][..]);
    (0..3_u64, unit(), unit(), proptest::option::weighted(0.15, odd))
        .prop_map(|(seed, whole, column, entry)| Recipe(seed, whole, column, entry))
}

impl Recipe {
    fn matrix<T: Real>(self, rows: usize, columns: usize) -> DMatrix<T> {
        let Self(seed, whole, column, entry) = self;
        let plain = if seed == 0 {
            DMatrix::repeat(rows, columns, 1.0)
        } else {
            gaussian(rows, columns, seed)
        };
        let mut matrix = plain * whole;
        if !matrix.is_empty() {
            matrix.column_mut(0).scale_mut(column);
            matrix[(rows - 1, columns - 1)] = entry.unwrap_or(matrix[(rows - 1, columns - 1)]);
        }
        convert(&matrix)
    }
}

fn is_finite<T: Real>(matrix: &DMatrix<T>) -> bool {
    matrix.iter().all(|value| value.is_finite())
}

/// Only input that is not finite is blamed for being so, and it never gets an answer.
#[track_caller]
fn judge<R>(outcome: randsketch::Result<R>, finite: bool) -> Option<R> {
    match &outcome {
        Ok(_) => assert!(finite, "input that is not finite got an answer"),
        Err(error @ (Error::NonFinite { .. } | Error::NotConverged { .. })) => {
            assert!(!finite, "{error}")
        }
        Err(_) => {}
    }
    outcome.ok()
}

fn assert_finite<T: Real>(fit: &Solution<T>, columns: usize) {
    assert!(fit.coefficients().len() == columns && fit.rank() <= columns);
    assert!(is_finite(&vector(fit.coefficients())) && fit.residual_norm().is_finite());
}

fn drive_solvers<T: Real>(a: DMatrix<T>, b: DMatrix<T>, accuracy: Accuracy, penalty: f64) {
    let ((rows, columns), finite) = (a.shape(), is_finite(&a) && is_finite(&b));
    let sketch = || SparseSign::new(rows.max(1), 3 * columns + 9, 0).unwrap();
    let new = || LeastSquares::new().ridge(penalty);
    let length = b.iter().fold(0.0, |length, value| wide(*value).hypot(length));
    in_every_layout(&a, |a| {
        for (index, solver) in [
            new(),
            new().preconditioner(sketch()),
            new().accuracy(accuracy),
            new().sketch(sketch()),
        ]
        .iter()
        .enumerate()
        {
            if let Some(fit) = judge(solver.solve(a, b.as_slice()), finite) {
                assert_finite(&fit, columns);
                // Zero is always a candidate.
                assert!(index >= 2 || fit.residual_norm() <= 1.001 * length + 1e-322, "{fit:?}");
            }
        }
        if let Ok(mut sum) =
            Accumulator::new_with_limits(columns, accuracy, 0, Limits::new(1 << 18))
            && judge(sum.add(0, a, b.as_slice()), finite).is_some()
            && let Some(fit) = judge(sum.solve_ridge(penalty), true)
        {
            assert_finite(&fit, columns);
        }
    });
}

fn drive_products<T: Real>(a: DMatrix<T>, b: DMatrix<T>, accuracy: Accuracy) {
    let finite = is_finite(&a) && is_finite(&b);
    let sketch = SparseSign::new(a.ncols().max(1), 5, 0).unwrap();
    for solver in [MatMul::new(accuracy), MatMul::with_sketch(sketch)] {
        in_every_layout(&a, |left| {
            if let Some(product) = judge(solver.multiply(left, &b), finite) {
                assert_eq!(product.matrix().shape(), (a.nrows(), b.ncols()));
                assert!(
                    is_finite(product.matrix()) && product.error_bound().is_none_or(f64::is_finite)
                );
            }
            if let Some(factors) = judge(solver.factors(left, &b), finite) {
                assert!(is_finite(factors.left()) && is_finite(factors.right()));
            }
        });
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn solvers_answer_or_refuse(
        rows in size(),
        columns in size().prop_map(|size| size.min(20)),
        (a, b) in (recipe(), recipe()),
        accuracy in any_accuracy(),
        penalty in select(&[0.0, 0.0, 0.0, 5e-324, 1e-30, 1.0, 1e38, 1e308][..]),
    ) {
        drive_solvers::<f32>(a.matrix(rows, columns), b.matrix(rows, 1), accuracy, penalty);
        drive_solvers::<f64>(a.matrix(rows, columns), b.matrix(rows, 1), accuracy, penalty);
    }

    #[test]
    fn products_answer_or_refuse(
        (rows, inner, columns) in (0..20_usize, size(), 0..20_usize),
        (a, b) in (recipe(), recipe()),
        accuracy in any_accuracy(),
    ) {
        drive_products::<f32>(a.matrix(rows, inner), b.matrix(inner, columns), accuracy);
        drive_products::<f64>(a.matrix(rows, inner), b.matrix(inner, columns), accuracy);
    }
}
