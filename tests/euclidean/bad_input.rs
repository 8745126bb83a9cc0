//! Bad input gets an error that names the cause, and changes nothing.

use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::prelude::*;
use randsketch::sketch::{Fjlt, Gaussian, Rademacher, Sampling, SparseSign, Subspace};
use randsketch::{Error, Limits, MatrixRef};

use crate::kinds::{Kind, every_map, to_csr};
use crate::support::assert_refused;

#[test]
fn epsilon_and_delta_must_be_fractions() {
    for bad in [0.0, 1.0, -0.5, 7.0, f64::NAN, f64::INFINITY] {
        assert_refused(Accuracy::new(bad, 0.1), &[&format!("epsilon is {bad:?}")]);
        assert_refused(Accuracy::new(0.1, bad), &[&format!("delta is {bad:?}")]);
    }
}

#[test]
fn impossible_dimensions_are_named() {
    for kind in Kind::ALL {
        assert_refused(kind.sized::<f32>(0, 1, 0), &["input_dim is 0"]);
        assert_refused(kind.sized::<f32>(5, 0, 0), &["output_dim is 0"]);
    }
    for kind in Kind::PLANNED {
        assert_refused(
            kind.planned::<f32>(0, 5, Accuracy::new(0.5, 0.5).unwrap(), 0),
            &["input_dim is 0"],
        );
    }
    assert_refused(Subspace::<f32>::new(5, 6, 0), &["output_dim is 6", "5"]);
    assert_refused(Fjlt::<f32>::new(5, 9, 0), &["output_dim is 9", "8"]);
    assert_refused(SparseSign::<f32>::with_nonzeros(5, 4, 0, 0), &["nonzeros is 0"]);
    assert_refused(SparseSign::<f32>::with_nonzeros(5, 4, 7, 0), &["nonzeros is 7", "4"]);
}

#[test]
fn wrong_lengths_are_named() {
    for map in every_map::<f32>(10, 4, 0) {
        assert_refused(map.sketch(&[0.0; 9]), &["is 9, expected 10"]);
        assert_refused(map.sketch_into(&[0.0; 10], &mut [0.0; 5]), &["output", "is 5, expected 4"]);
        assert_refused(
            map.sketch_points(&Points::from_slice(&[0.0; 22], 11).unwrap()),
            &["dimension is 11, expected 10"],
        );
        assert_refused(
            map.sketch_sparse(&CsrMatrix::zeros(2, 3)),
            &["dimension is 3, expected 10"],
        );
        assert_refused(
            map.sketch_columns((&DMatrix::zeros(3, 10)).into()),
            &["rows is 3, expected 10"],
        );
        assert_refused(map.update(&mut [0.0; 3], 0, 1.0), &["is 3, expected 4"]);
        assert_refused(map.update(&mut [0.0; 4], 10, 1.0), &["coordinate 10", "there are 10"]);
        assert_refused(map.distance(&[0.0; 4], &[0.0; 2]), &["second", "is 2, expected 4"]);
    }
}

#[test]
fn a_non_finite_value_is_named_on_every_route() {
    for bad in [f32::NAN, f32::INFINITY, f32::NEG_INFINITY] {
        let mut columns = DMatrix::from_element(65, 20, 1.0);
        columns[(63, 17)] = bad;
        let (rows, points) = (columns.transpose(), Points::from_columns(&columns).unwrap());
        let (sparse_columns, sparse_rows, value) =
            (to_csr(&columns), to_csr(&rows), format!("is {bad}"));
        for map in every_map::<f32>(65, 3, 0) {
            assert_refused(map.sketch(points.point(17)), &["coordinate 63 of the input", &value]);
            assert_refused(map.sketch_points(&points), &["point 17, coordinate 63", &value]);
            assert_refused(map.sketch_sparse(&sparse_rows), &["point 17, coordinate 63"]);
            for layout in
                [(&columns).into(), MatrixRef::from(&rows).transpose(), (&sparse_columns).into()]
            {
                assert_refused(map.sketch_columns(layout), &["row 63, column 17"]);
            }
            let mut output = vec![2.0; map.output_dim()];
            assert_refused(map.sketch_into(points.point(17), &mut output), &["coordinate 63"]);
            assert_refused(map.update(&mut output, 0, bad), &["change", &value]);
            assert!(output.iter().all(|value| *value == 2.0));
            assert_refused(
                map.distance(&output, &vec![bad; output.len()]),
                &["coordinate 0 of the second sketch"],
            );
        }
    }
}

#[test]
fn an_overflow_is_named_and_changes_nothing() {
    for map in every_map::<f32>(1_000, 2, 0) {
        // Each coordinate pushes the first output the same way.
        let matrix = map.to_matrix().unwrap();
        let input: Vec<f32> = matrix.row(0).iter().map(|entry| f32::MAX.copysign(*entry)).collect();
        let mut output = vec![f32::MAX; map.output_dim()];
        assert_refused(
            map.sketch_into(&input, &mut output),
            &["coordinate 0 of the sketch overflows f32"],
        );
        let batch = Points::from_vec([vec![0.0; 1_000], input.clone()].concat(), 1_000).unwrap();
        assert_refused(
            map.sketch_points(&batch),
            &["point 1, coordinate 0 of the sketch overflows"],
        );
        let index = matrix.row(0).transpose().iamax();
        assert_refused(map.update(&mut output, index, input[index]), &["overflows f32"]);
        assert!(output.iter().all(|value| *value == f32::MAX));
    }
    assert_refused(
        Gaussian::<f64>::new(1, 1, 0).unwrap().distance(&[f64::MAX], &[f64::MIN]),
        &["distance overflows"],
    );
}

#[test]
fn a_huge_operator_is_refused_at_once() {
    let parts = ["400000000000000 bytes", "SparseSign"];
    assert_refused(Gaussian::<f32>::new(1_000_000_000, 100_000, 0), &parts);
    assert_refused(Rademacher::<f32>::new(1_000_000_000, 100_000, 0), &parts);
    assert_refused(Subspace::<f32>::new(1_000_000_000, 100_000, 0), &["SparseSign"]);
    assert_refused(Fjlt::<f32>::new(usize::MAX, 1, 0), &["SparseSign"]);
    assert_refused(Sampling::<f32>::new(1, usize::MAX, 0), &["limit"]);
    assert_refused(
        SparseSign::<f32>::new(1_000_000_000, 100_000, 0).unwrap().to_matrix(),
        &["limit"],
    );
    let unlimited =
        Gaussian::<f32>::new_with_limits(usize::MAX / 16, 2, 0, Limits::new(usize::MAX));
    assert!(matches!(unlimited, Err(Error::OutOfMemory { .. })));
}

#[test]
fn a_limit_refuses_but_never_changes_a_sketch() {
    let accuracy = Accuracy::new(0.5, 0.1).unwrap();
    let usual = Gaussian::<f64>::for_points(100, 2, accuracy, 1).unwrap().to_matrix().unwrap();
    let within =
        |bytes| Gaussian::<f64>::for_points_with_limits(100, 2, accuracy, 1, Limits::new(bytes));
    assert_eq!(within(8 * usual.len()).unwrap().to_matrix().unwrap(), usual);
    assert_refused(within(8 * usual.len() - 1), &["limit"]);
}
