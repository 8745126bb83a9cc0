//! Principal components.

use randsketch::lowrank::{Method, Pca, PrincipalComponents};
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::{CscMatrix, CsrMatrix};
use randsketch::{MatrixRef, Persist, Points, Real};

use crate::support::{normals, wide};
use crate::{assert_orthonormal, centred, excess, images, true_values};

/// A point in each row.
fn rows<T: Real>(points: &Points<'_, T>) -> DMatrix<T> {
    DMatrix::from_row_slice(points.len(), points.dim(), points.as_slice())
}

fn in_every_layout(matrix: &DMatrix<f32>, mut test: impl FnMut(MatrixRef<'_, f32>)) {
    test(matrix.into());
    test((&Points::from_rows(matrix).unwrap()).into());
    test((&CsrMatrix::from(matrix)).into());
    test((&CscMatrix::from(matrix)).into());
}

/// Requires the variances, their shares, the mean and the scores of the explicitly centred points.
fn matches_a_direct_svd(matrix: &DMatrix<f32>, rank: usize) -> Vec<Method> {
    let (exact, divisor) = (centred(matrix), (matrix.nrows() - 1) as f64);
    let (truth, mean, mut methods) = (true_values(&exact), matrix.map(wide).row_mean(), Vec::new());
    in_every_layout(matrix, |points| {
        let pca = Pca::new(rank).fit(points).unwrap();
        let components = rows(pca.components()).transpose();
        assert_orthonormal(&components);
        let scores = &exact * components.map(wide);
        let lengths = scores.column_iter().map(|scores| scores.norm());
        let roots = pca.variances().iter().map(|variance| (wide(*variance) * divisor).sqrt());
        let worst = excess::<f32>(lengths, &truth, 0.01).max(excess::<f32>(roots, &truth, 0.01));
        assert!(pca.converged() && worst <= 1.0, "{points:?}: {worst} in {pca:?}");
        for (share, variance) in pca.variance_shares().iter().zip(pca.variances()) {
            assert!((wide(*share) - wide(*variance) * divisor / exact.norm_squared()).abs() < 1e-6);
        }
        assert!(
            pca.mean()
                .iter()
                .zip(&mean)
                .all(|(ours, mean)| (wide(*ours) - mean).abs() <= 1e-7 * mean.abs() + 1e-12)
        );
        let error = (rows(&pca.transform(points).unwrap()).map(wide) - &scores).norm();
        assert!(error <= 1e-5 * scores.norm(), "{points:?}: {error}");
        methods.push(pca.method());
    });
    methods
}

#[test]
fn the_images_agree_with_a_direct_svd() {
    let images = images::<f32>();
    assert_eq!(matches_a_direct_svd(&images, 50), [Method::Krylov; 4]);
    assert_eq!(
        matches_a_direct_svd(&images.columns(200, 400).into_owned(), 20)[..2],
        [Method::Gram; 2]
    );
    matches_a_direct_svd(&images.rows(0, 300).into_owned(), 10);
    matches_a_direct_svd(&images.rows(0, 12).into_owned(), 12);
}

#[test]
fn a_mean_of_ten_thousand_spreads_costs_no_accuracy() {
    for (count, dim) in [(20_000, 6), (1_500, 300), (500, 400), (300, 700), (40, 3), (5, 60)] {
        let mut matrix = DMatrix::from_vec(count, dim, normals::<f32>(count * dim, 1));
        for (index, mut column) in matrix.column_iter_mut().enumerate() {
            match index % 3 {
                0 => column.add_scalar_mut(1e4),
                1 => column.apply(|value| *value = value.max(0.0)),
                _ => column.add_scalar_mut(-3e4),
            }
            column /= (index as f32 + 1.0).sqrt();
        }
        matches_a_direct_svd(&matrix, 3);
    }
}

#[test]
fn the_inverse_gives_the_nearest_point_of_the_span() {
    let matrix = images::<f32>().view((0, 300), (400, 60)).into_owned();
    let truth = true_values(&centred(&matrix));
    for whiten in [false, true] {
        let pca = Pca::new(10).whiten(whiten).fit(&matrix).unwrap();
        in_every_layout(&rows(&pca.transform(&matrix).unwrap()), |scores| {
            let lost =
                (rows(&pca.inverse_transform(scores).unwrap()) - &matrix).map(wide).norm_squared();
            assert!(
                (lost / truth[10..].iter().map(|value| value * value).sum::<f64>() - 1.0).abs()
                    < 1e-4
            );
        });
        let nothing = pca.transform(matrix.rows(0, 0)).unwrap();
        assert!(nothing.is_empty() && pca.inverse_transform(&nothing).unwrap().is_empty());
    }
}

#[test]
fn whitened_scores_have_unit_covariance_and_are_zero_without_variance() {
    let factors = |rows, columns, seed| {
        DMatrix::from_vec(rows, columns, normals::<f32>(rows * columns, seed))
    };
    let matrix = factors(500, 4, 1) * factors(4, 30, 2);
    let scores = rows(&Pca::new(6).whiten(true).fit(&matrix).unwrap().transform(&matrix).unwrap());
    let expected = DMatrix::from_fn(6, 6, |row, column| f32::from(row == column && row < 4));
    assert!((scores.tr_mul(&scores) / 499.0 - expected).amax() < 1e-4);
    assert_eq!(scores.columns(4, 2).amax(), 0.0);
}

#[test]
fn equal_points_have_no_variance() {
    for (count, dim) in [(2, 2), (700, 300)] {
        in_every_layout(&DMatrix::from_fn(count, dim, |_, column| 0.1 * column as f32), |points| {
            let pca = Pca::new(2).whiten(true).fit(points).unwrap();
            assert_eq!([pca.variances(), pca.variance_shares()], [[0.0; 2]; 2]);
            assert_orthonormal(&rows(pca.components()).transpose());
            assert!(pca.transform(points).unwrap().as_slice().iter().all(|score| *score == 0.0));
            assert_eq!(Pca::explaining(0.9).fit(points).unwrap().rank(), 1);
        });
    }
}

#[test]
fn a_share_of_the_variance_takes_about_the_fewest_components() {
    let matrix = images::<f32>();
    let squares: Vec<f64> =
        true_values(&centred(&matrix)).iter().map(|value| value * value).collect();
    for share in [0.2, 0.8, 0.95, 0.999] {
        let pca = Pca::explaining(share).fit(&matrix).unwrap();
        let reaches = |rank: &usize| {
            squares[..*rank].iter().sum::<f64>() >= share * squares.iter().sum::<f64>()
        };
        let fewest = (1..).find(reaches).unwrap();
        assert!((fewest..=fewest + 1).contains(&pca.rank()), "{share}: {pca:?} against {fewest}");
        assert!(pca.variance_shares().iter().map(|share| wide(*share)).sum::<f64>() >= share);
    }
}

#[test]
fn loaded_components_are_equal_to_the_saved_ones() {
    let (pca, mut bytes) =
        (Pca::new(3).whiten(true).fit(images::<f64>().rows(0, 50)).unwrap(), Vec::new());
    pca.write_to(&mut bytes).unwrap();
    assert_eq!(PrincipalComponents::read_from(&bytes[..]).unwrap(), pca);
}
