//! The public Walsh-Hadamard transform.

use randsketch::sketch::hadamard;

use crate::support::{assert_refused, distance, normals};

#[test]
fn it_is_the_orthonormal_sylvester_matrix() {
    for len in [1_usize, 2, 8, 128, 1_024] {
        let input = normals::<f64>(len, 1);
        let entry = |row: usize, column: usize| {
            (-1_f64).powi((row & column).count_ones() as i32) / (len as f64).sqrt()
        };
        let expected: Vec<f64> = (0..len)
            .map(|row| (0..len).map(|column| entry(row, column) * input[column]).sum())
            .collect();
        let mut values = input.clone();
        hadamard(&mut values).unwrap();
        assert!(distance(&values, &expected) < 1e-12);
    }
}

#[test]
fn it_is_its_own_inverse() {
    for len in [4, 1 << 12, 1 << 20] {
        let input = normals::<f32>(len, 1);
        let mut values = input.clone();
        hadamard(&mut values).unwrap();
        hadamard(&mut values).unwrap();
        assert!(distance(&values, &input) < 1e-6 * (len as f64).sqrt());
    }
}

#[test]
fn values_whose_squares_overflow_are_still_transformed() {
    let mut values = [f32::MAX / 16.0; 256];
    hadamard(&mut values).unwrap();
    assert!(values[0] == f32::MAX && values[1..] == [0.0; 255]);
}

#[test]
fn bad_input_is_named_and_left_unchanged() {
    assert_refused(hadamard::<f32>(&mut []), &["length is 0", "power of two"]);
    assert_refused(hadamard(&mut [0.0; 12]), &["length is 12"]);
    for len in [4, 256, 1 << 14, 1 << 19] {
        let mut values = vec![f32::MAX; len];
        assert_refused(hadamard(&mut values), &["coordinate 0 of the transform overflows f32"]);
        assert!(values.iter().all(|value| *value == f32::MAX));
        values.fill(1.0);
        values[len - 1] = f32::NAN;
        assert_refused(
            hadamard(&mut values),
            &[&format!("coordinate {} of the input is NaN", len - 1)],
        );
        assert!(values[..len - 1].iter().all(|value| *value == 1.0));
    }
}
