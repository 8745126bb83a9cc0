//! `Points` and `MatrixRef`.

use randsketch::nalgebra::DMatrix;
use randsketch::{MatrixRef, Points};

use crate::kinds::{patchy, to_csr};
use crate::support::assert_refused;

#[test]
fn points_borrow_slices_and_columns() {
    let matrix = DMatrix::from_row_slice(2, 3, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let points = Points::from_columns(&matrix).unwrap();
    assert_eq!(points.iter().collect::<Vec<_>>(), [[1.0, 4.0], [2.0, 5.0], [3.0, 6.0]]);
    assert!(std::ptr::eq(points.as_slice(), matrix.as_slice()));
    assert!(std::ptr::eq(
        Points::from_slice(matrix.as_slice(), 6).unwrap().point(0),
        matrix.as_slice()
    ));
}

#[test]
fn points_from_rows_are_the_transpose() {
    for (rows, columns) in [(0, 3), (1, 1), (1, 9), (9, 1), (300, 37)] {
        let matrix = patchy::<f32>(rows, columns, 1);
        assert_eq!(Points::from_rows(&matrix).unwrap().into_vec(), matrix.transpose().as_slice());
    }
}

#[test]
fn wrong_shapes_are_named() {
    assert_refused(Points::from_slice(&[0.0; 4], 0), &["dimension is 0"]);
    assert_refused(Points::from_vec(vec![0.0; 7], 3), &["is 7", "multiple of the dimension, 3"]);
    assert_refused(Points::from_rows(&DMatrix::<f32>::zeros(4, 0)), &["dimension is 0"]);
    assert_refused(MatrixRef::from_row_major(&[0.0; 5], 2, 3), &["is 5, expected 6"]);
    assert_refused(MatrixRef::from_column_major(&[0.0; 5], usize::MAX, 3), &["is 5"]);
}

#[test]
fn a_matrix_and_its_transpose_know_their_shapes() {
    let matrix = patchy::<f64>(4, 6, 1);
    let (sparse, points) = (to_csr(&matrix), Points::from_rows(&matrix).unwrap());
    let flat = MatrixRef::from_row_major(points.as_slice(), 4, 6).unwrap();
    for view in
        [(&matrix).into(), (&sparse).into(), (&points).into(), matrix.rows(0, 4).into(), flat]
    {
        let shape = |view: MatrixRef<'_, f64>| (view.nrows(), view.ncols());
        assert_eq!((shape(view), shape(view.transpose())), ((4, 6), (6, 4)));
    }
}
