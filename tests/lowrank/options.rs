//! Errors, limits, progress and reproducibility.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use randsketch::lowrank::{Method, Pca, Svd};
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::{CscMatrix, CsrMatrix};
use randsketch::{Error, Limits, MatrixRef, Stage};

use crate::support::{assert_refused, assert_same_at_any_thread_count, normals};

fn noise(rows: usize, columns: usize) -> DMatrix<f32> {
    let normals = normals::<f32>(rows * columns, 1);
    DMatrix::from_fn(rows, columns, |row, column| {
        normals[row * columns + column] / (column as f32 + 1.0).sqrt()
    })
}

#[test]
fn bad_options_are_named() {
    let matrix = noise(6, 4);
    assert_refused(Svd::new(0).fit(&matrix), &["the rank is 0", "at least 1"]);
    assert_refused(Svd::new(5).fit(&matrix), &["the rank is 5", "smaller side", "4"]);
    assert_refused(Pca::new(0).fit(&matrix), &["the rank is 0"]);
    assert_refused(Pca::new(5).fit(&matrix.transpose()), &["the rank is 5", "4"]);
    assert_refused(Svd::within(0.5).fit(matrix.rows(0, 0)), &["smaller side", "0"]);
    assert_refused(
        Pca::new(1).fit(matrix.rows(0, 1)),
        &["the number of points is 1", "at least 2"],
    );
    assert_refused(Svd::new(1).max_iterations(0).fit(&matrix), &["max_iterations is 0"]);
    for bad in [0.0, 1.0, -0.1, f64::NAN, f64::INFINITY] {
        let value = format!("{bad:?}");
        assert_refused(Svd::new(1).tolerance(bad).fit(&matrix), &["the tolerance", &value]);
        assert_refused(Pca::new(1).tolerance(bad).fit(&matrix), &["the tolerance", &value]);
        assert_refused(Svd::within(bad).fit(&matrix), &["the relative error", &value]);
        assert_refused(Pca::explaining(bad).fit(&matrix), &["the share of the variance", &value]);
    }
}

#[test]
fn a_value_that_is_not_finite_is_named_in_every_layout() {
    for (shape, bad) in [((40, 20), f32::NAN), ((20, 40), f32::NEG_INFINITY)] {
        let mut matrix = noise(shape.0, shape.1);
        let pca = Pca::new(2).fit(&matrix).unwrap();
        matrix[(7, 1)] = bad;
        let (turned, csr, csc) =
            (matrix.transpose(), CsrMatrix::from(&matrix), CscMatrix::from(&matrix));
        for layout in
            [(&matrix).into(), MatrixRef::from(&turned).transpose(), (&csr).into(), (&csc).into()]
        {
            assert_refused(
                Svd::new(2).fit(layout),
                &["row 7, column 1 of the matrix", &bad.to_string()],
            );
            assert_refused(Pca::new(2).fit(layout), &["point 7, coordinate 1 of the points"]);
            assert_refused(pca.transform(layout), &["point 7, coordinate 1 of the points"]);
        }
        assert_refused(
            pca.inverse_transform(matrix.columns(0, 2)),
            &["point 7, coordinate 1 of the scores"],
        );
    }
}

#[test]
fn wrong_shapes_and_overflows_are_named() {
    let pca = Pca::new(2).fit(&noise(9, 5)).unwrap();
    assert_refused(pca.transform(&noise(3, 4)), &["dimension is 4, expected 5"]);
    assert_refused(pca.inverse_transform(&noise(3, 5)), &["scores", "is 5, expected 2"]);
    assert_refused(
        Svd::new(1).fit(&DMatrix::repeat(9, 5, f32::MAX)),
        &["singular values overflows f32"],
    );
    assert_refused(Pca::new(1).fit(&(noise(9, 5) * 1e25)), &["variances overflows f32"]);
}

#[test]
fn the_limits_choose_a_leaner_method_or_refuse() {
    let matrix = noise(2_000, 800);
    let limited = |bytes| Pca::new(45).limits(Limits::new(bytes)).fit(&matrix);
    assert_eq!(limited(64 << 20).unwrap().method(), Method::Gram);
    assert_eq!(limited(8 << 20).unwrap().method(), Method::Krylov);
    assert_refused(limited(1 << 20), &["rank 45", "2000 and 800", "raise the limits"]);
}

#[test]
fn every_method_reports_its_progress_and_stops_when_cancelled() {
    let cases = [
        ((20, 9), Method::Direct, Stage::Factoring),
        ((900, 60), Method::Gram, Stage::Factoring),
        ((300, 280), Method::Krylov, Stage::Iterating),
    ];
    for ((rows, columns), method, first) in cases {
        let matrix = noise(rows, columns);
        let run = |allowed: usize| {
            let reports = Arc::new(Mutex::new(Vec::new()));
            let seen = Arc::clone(&reports);
            let outcome = Svd::new(5).progress(move |progress| {
                let mut seen = seen.lock().unwrap();
                seen.push(progress);
                if seen.len() > allowed {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            (outcome.fit(&matrix), reports.lock().unwrap().clone())
        };
        let (outcome, reports) = run(usize::MAX);
        assert_eq!(outcome.unwrap().method(), method);
        assert_eq!((reports[0].stage, reports[reports.len() - 1].stage), (first, Stage::Refining));
        assert!(reports.iter().all(|report| report.done <= report.total));
        for allowed in [0, reports.len() / 2, reports.len() - 1] {
            let (outcome, reports) = run(allowed);
            assert_eq!((outcome.unwrap_err(), reports.len()), (Error::Cancelled, allowed + 1));
        }
    }
}

#[test]
fn a_seed_gives_the_same_bits_at_any_thread_count() {
    let (tall, square) = (noise(5_000, 260), noise(1_100, 700));
    let csr = CsrMatrix::from(&tall.map(|value| value.max(0.0)));
    let turned = csr.transpose();
    for matrix in [MatrixRef::from(&tall), (&square).into(), (&csr).into(), (&turned).into()] {
        assert_same_at_any_thread_count(|| {
            let pca = Pca::new(5).seed(3).fit(matrix).unwrap();
            (Svd::new(5).seed(3).fit(matrix).unwrap(), pca.transform(matrix).unwrap(), pca)
        });
    }
    assert_ne!(
        Svd::new(5).seed(1).fit(&square).unwrap(),
        Svd::new(5).seed(2).fit(&square).unwrap()
    );
}
