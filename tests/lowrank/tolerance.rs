//! The promise of `Svd::new`.

use randsketch::lowrank::{Method, Svd};
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::{CscMatrix, CsrMatrix};
use randsketch::{MatrixRef, Real};

use crate::planted::{Planted, SPECTRA};
use crate::support::{normals, wide};
use crate::{assert_orthonormal, excess, images, rounding, true_values};

/// The worst error over `seeds` seeds for each rank and tolerance, as a share of what is allowed.
fn worst<T: Real>(planted: &Planted<T>, cases: &[(usize, f64)], seeds: u64) -> f64 {
    let runs = cases.iter().flat_map(|case| (0..seeds).map(move |seed| (*case, seed)));
    let share = |((rank, tolerance), seed)| {
        let svd = Svd::new(rank).tolerance(tolerance).seed(seed).fit(planted.view()).unwrap();
        let share = planted.judge(&svd, tolerance);
        if share > 1.0 {
            println!("rank {rank}, tolerance {tolerance}, seed {seed}: {share:.2} in {svd:?}");
        }
        share
    };
    runs.map(share).max_by(f64::total_cmp).unwrap()
}

/// Prints a row for each spectrum, and requires all to be within the tolerance.
fn hold(row: impl Fn(fn(f64, f64) -> f64) -> Vec<f64>) {
    let rows = SPECTRA.map(|(name, spectrum)| {
        let shares = row(spectrum);
        println!("{name}: {shares:.2?}");
        shares
    });
    assert!(rows.iter().flatten().all(|share| *share <= 1.0));
}

#[test]
fn the_iteration_holds_the_tolerance_on_sparse_matrices() {
    hold(|spectrum| {
        vec![
            worst(
                &Planted::<f32>::sparse((900, 700), spectrum),
                &[(1, 0.01), (12, 0.1), (30, 0.01)],
                4,
            ),
            worst(&Planted::<f64>::sparse((600, 800), spectrum), &[(3, 1e-6), (40, 0.01)], 2),
        ]
    });
}

#[test]
fn every_method_holds_the_tolerance_on_dense_matrices() {
    hold(|spectrum| {
        vec![
            worst(&Planted::<f32>::dense((330, 350), spectrum), &[(30, 0.01)], 2),
            worst(&Planted::<f64>::dense((350, 330), spectrum), &[(30, 0.01)], 1),
            worst(&Planted::<f32>::dense((620, 300), spectrum), &[(30, 0.01)], 1),
            worst(&Planted::<f32>::dense((90, 200), spectrum), &[(5, 0.01), (90, 0.01)], 1),
            worst(&Planted::<f64>::dense((200, 90), spectrum), &[(30, 0.01), (90, 0.01)], 1),
            worst(&Planted::<f64>::dense((2_100, 24), spectrum), &[(24, 0.01)], 1),
            worst(&Planted::<f32>::dense((24, 2_100), spectrum), &[(24, 0.01)], 1),
            worst(&Planted::<f64>::dense((9, 9), spectrum), &[(1, 0.01), (9, 0.01)], 1),
        ]
    });
}

#[test]
#[ignore = "takes minutes"]
fn the_tolerance_holds_over_many_seeds() {
    hold(|spectrum| {
        let (single, double) = (
            Planted::<f32>::sparse((6_000, 5_000), spectrum),
            Planted::<f64>::sparse((2_000, 3_000), spectrum),
        );
        let cases = |tolerance| [1, 10, 40, 100].map(|rank| (rank, tolerance));
        vec![
            worst(&single, &cases(0.1), 10),
            worst(&single, &cases(0.01), 10),
            worst(&double, &cases(1e-4), 2),
        ]
    });
}

#[test]
fn the_check_rejects_a_run_that_is_cut_short() {
    let planted = Planted::<f64>::sparse((900, 700), SPECTRA[1].1);
    let svd = Svd::new(30).max_iterations(3).fit(planted.view()).unwrap();
    assert!(!svd.converged());
    assert_orthonormal(svd.right());
    assert!(excess::<f64>(svd.values().iter().copied(), &planted.values, 0.01) > 1.0);
}

#[test]
fn the_error_is_that_of_the_factors() {
    fn agrees<T: Real>(planted: Planted<T>, name: &str) {
        let svd = Svd::new(14).fit(planted.view()).unwrap();
        let error = planted.error_of(&svd);
        let allowed = 0.03 * error + 32.0 * rounding::<T>() * planted.norm();
        assert!((svd.error() - error).abs() <= allowed, "{name}: {svd:?} against {error}");
    }
    for (name, spectrum) in SPECTRA {
        agrees(Planted::<f32>::sparse((400, 300), spectrum), name);
        agrees(Planted::<f64>::sparse((60, 300), spectrum), name);
        agrees(Planted::<f32>::dense((250, 290), spectrum), name);
    }
}

#[test]
fn the_images_agree_with_a_direct_svd_in_every_layout() {
    let (matrix, exact) = (images::<f32>(), images::<f64>());
    let (truth, turned) = (true_values(&exact), matrix.transpose());
    let spread = DMatrix::from_fn(2_000, 784, |row, column| matrix[(row / 2, column)]);
    let (csr, csc) = (CsrMatrix::from(&matrix), CscMatrix::from(&matrix));
    let strided = spread.view_with_steps((0, 0), (1_000, 784), (1, 0));
    for layout in [
        (&matrix).into(),
        MatrixRef::from(&turned).transpose(),
        strided.into(),
        (&csr).into(),
        (&csc).into(),
    ] {
        let (tall, flat) =
            (Svd::new(40).fit(layout).unwrap(), Svd::new(40).fit(layout.transpose()).unwrap());
        assert_eq!(tall.method(), Method::Krylov);
        for images in [&exact * tall.right().map(wide), exact.transpose() * flat.right().map(wide)]
        {
            let lengths = images.column_iter().map(|image| image.norm());
            assert!(excess::<f32>(lengths, &truth, 0.01) <= 1.0, "{layout:?}");
        }
        let least = truth[40..].iter().map(|value| value * value).sum::<f64>().sqrt();
        assert!((tall.error() / least - 1.0).abs() < 1e-3);
    }
}

#[test]
fn long_sums_of_equal_terms_keep_their_digits_in_f32() {
    // A constant column beside small noise, as an intercept is.
    let rows = 400_000;
    let mut matrix = DMatrix::from_vec(rows, 3, normals::<f32>(3 * rows, 1)) * 0.01;
    matrix.column_mut(1).fill(0.7);
    let (truth, csr, csc) =
        (true_values(&matrix.map(wide)), CsrMatrix::from(&matrix), CscMatrix::from(&matrix));
    for layout in [MatrixRef::from(&matrix), (&csr).into(), (&csc).into()] {
        let svd = Svd::new(2).fit(layout).unwrap();
        assert!(excess::<f32>(svd.values().iter().map(|value| wide(*value)), &truth, 0.01) <= 1.0);
        assert_orthonormal(svd.left());
    }
}

#[test]
fn the_scale_of_the_matrix_scales_the_values() {
    let matrix = DMatrix::from_vec(300, 260, normals::<f32>(300 * 260, 1));
    let plain = Svd::new(3).fit(&matrix).unwrap();
    for power in [-100, 100] {
        let (unit, wide_unit) = (2.0_f32.powi(power), 2.0_f64.powi(9 * power));
        let svd = Svd::new(3).fit(&(&matrix * unit)).unwrap();
        assert_eq!((svd.values()[2] / unit, svd.right()), (plain.values()[2], plain.right()));
        let svd = Svd::new(3).fit(&(matrix.map(wide) * wide_unit)).unwrap();
        assert!((svd.values()[2] / wide_unit / wide(plain.values()[2]) - 1.0).abs() < 1e-3);
    }
}
