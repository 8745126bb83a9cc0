//! Labels, distances and cost of points that a clustering has not seen.

use randsketch::kmeans::KMeans;
use randsketch::nalgebra::DMatrix;
use randsketch::{MatrixRef, Points, Real};

use crate::support::{assert_refused, distance, real, wide};
use crate::{cosine_distance, planted, to_csr};

/// Points that each keep one run of at most six coordinates.
fn thinned<T: Real>(points: Points<'static, T>) -> Points<'static, T> {
    let dim = points.dim();
    let keep = |(at, value)| if (at % dim + at / dim) % dim < 6 { value } else { real(0.0) };
    Points::from_vec(points.into_vec().into_iter().enumerate().map(keep).collect(), dim).unwrap()
}

fn match_the_plain_loop<T: Real>(dim: usize, spherical: bool) {
    let options = if spherical { KMeans::new(21).spherical() } else { KMeans::new(21) };
    let fit = options.fit(&planted::<T>(&[(200, 0.0)], dim, 1)).unwrap();
    let measure = if spherical { cosine_distance::<T> } else { distance::<T> };
    let close = |found: f64, expected: f64| (found - expected).abs() < 1e-5 * (1.0 + expected);
    for count in [0, 1, 2, 7, 8, 16, 17, 500] {
        let points = thinned(planted::<T>(&[(count, 0.0)], dim, 2));
        let columns = DMatrix::from_row_slice(count, dim, points.as_slice());
        let (csr, turned) = (to_csr(&points), to_csr(&points).transpose());
        let transposed = MatrixRef::from(&turned).transpose();
        for layout in [(&points).into(), (&columns).into(), (&csr).into(), transposed] {
            let (nearest, all) = (fit.nearest(layout).unwrap(), fit.transform(layout).unwrap());
            assert_eq!(fit.predict(layout).unwrap(), nearest.labels());
            assert_eq!((nearest.distances().len(), all.len(), all.dim()), (count, count, 21));
            let mut cost = 0.0;
            for (index, point) in points.iter().enumerate() {
                let expected: Vec<f64> =
                    fit.centroids().iter().map(|to| measure(point, to)).collect();
                let least = expected.iter().copied().fold(f64::MAX, f64::min);
                assert!(close(expected[nearest.labels()[index] as usize], least), "{layout:?}");
                assert!(close(nearest.distances()[index], least), "{layout:?}");
                assert!(all.point(index).iter().zip(expected).all(|(a, b)| close(wide(*a), b)));
                cost += if spherical { least } else { least * least };
            }
            assert!(close(nearest.cost(), cost), "{layout:?}");
        }
    }
}

#[test]
fn any_number_of_points_in_any_layout_match_the_plain_loop() {
    for dim in [3, 16, 17, 130] {
        for spherical in [false, true] {
            match_the_plain_loop::<f32>(dim, spherical);
            match_the_plain_loop::<f64>(dim, spherical);
        }
    }
}

#[test]
fn a_point_alone_gets_the_label_that_it_has_in_a_batch_even_in_a_tie() {
    for dim in [2, 40] {
        // On a lattice, many points are as near to one centroid as to another.
        let values = planted::<f32>(&[(600, 0.0)], dim, 3).into_vec();
        let points =
            Points::from_vec(values.iter().map(|value| value.round()).collect(), dim).unwrap();
        let start = Points::from_slice(&points.as_slice()[..40 * dim], dim).unwrap();
        let fit = KMeans::new(40).initial_centroids(&start).max_iterations(0).fit(&points).unwrap();
        for (point, label) in points.iter().zip(fit.labels()) {
            assert_eq!(fit.predict(&Points::from_slice(point, dim).unwrap()).unwrap(), [*label]);
        }
        assert_eq!(fit.nearest(&points).unwrap().cost(), fit.cost());
    }
}

#[test]
fn a_bad_point_alone_is_named() {
    for dim in [3, 100] {
        let fit = KMeans::new(2).fit(&planted::<f32>(&[(9, 1.0)], dim, 4)).unwrap();
        for (value, word) in [(f32::NAN, "NaN"), (f32::INFINITY, "inf"), (1e30, "overflows f32")] {
            let mut values = vec![0.0; dim];
            values[2] = value;
            let point = Points::from_vec(values, dim).unwrap();
            for layout in [MatrixRef::from(&point), MatrixRef::from(&to_csr(&point))] {
                assert_refused(fit.predict(layout), &[word]);
                assert_refused(fit.nearest(layout), &[word]);
                assert_refused(fit.transform(layout), &[word]);
            }
        }
        assert_refused(fit.nearest(&DMatrix::zeros(1, 4)), &["dimension is 4"]);
        assert_refused(fit.transform(&DMatrix::zeros(1, 4)), &["dimension is 4"]);
    }
}
