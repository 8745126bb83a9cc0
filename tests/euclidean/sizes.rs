//! Planned sizes, against values computed with SciPy.

use proptest::prelude::*;
use randsketch::Error;
use randsketch::bounds::*;
use randsketch::prelude::*;
use randsketch::sketch::{Fjlt, Gaussian, Subspace};

use crate::kinds::Kind;
use crate::support::{assert_refused, distance, normals, seeded};

#[test]
fn sizes_match_the_reference() {
    for (count, epsilon, delta, input_dim, sizes) in [
        (2, 0.1, 0.01, 1_024, [332, 621, 251]),
        (1_000, 0.2, 0.01, 784, [401, 720, 264]),
        (60_000, 0.1, 0.01, 4_096, [2_394, 3_289, 1_516]),
        (1_000_000, 0.1, 0.01, 16_384, [2_958, 4_003, 2_479]),
        (1_000_000_000, 0.05, 1e-6, 100_000, [20_920, 24_559, 17_212]),
    ] {
        let accuracy = Accuracy::new(epsilon, delta).unwrap();
        let planned = [
            gaussian_dim(count, accuracy),
            rademacher_dim(count, accuracy),
            subspace_dim(input_dim, count, accuracy),
        ];
        assert_eq!(planned.map(Result::unwrap), sizes);
    }
    let accuracy = Accuracy::new(0.1, 0.01).unwrap();
    assert_eq!(embedding_dim(100, accuracy).unwrap(), 17_571);
    // 2 ln²(409,600) ln(400) / 0.01, for 1,000 padded to 1,024.
    assert_eq!(fjlt_one_round_dim(1_000, 2, accuracy).unwrap(), 200_118);
}

#[test]
fn no_points_and_one_point_are_planned_as_one_pair() {
    let accuracy = Accuracy::new(0.1, 0.01).unwrap();
    assert_eq!([0, 1].map(|count| gaussian_dim(count, accuracy).unwrap()), [332; 2]);
}

#[test]
fn a_size_above_the_input_is_refused_with_the_epsilon_that_fits() {
    let accuracy = Accuracy::new(0.1, 0.01).unwrap();
    let needed = gaussian_dim(10_000, accuracy).unwrap().to_string();
    assert_refused(
        Gaussian::<f32>::for_points(64, 10_000, accuracy, 0),
        &[&needed, "64", "smallest epsilon"],
    );
    assert_refused(
        Fjlt::<f32>::for_points(4, 10_000, accuracy, 0),
        &[&needed, "no epsilon below 1"],
    );
    for kind in [Kind::Gaussian, Kind::Rademacher, Kind::SparseSign, Kind::Fjlt] {
        let plan =
            |epsilon| kind.planned::<f32>(500, 10_000, Accuracy::new(epsilon, 0.01).unwrap(), 0);
        let Err(Error::SketchTooLarge { input_dim: 500, smallest_epsilon: Some(epsilon), .. }) =
            plan(0.1)
        else {
            panic!("{kind:?} should be refused");
        };
        assert!(plan(epsilon).is_ok() && plan(0.999 * epsilon).is_err(), "{kind:?}");
    }
}

#[test]
fn a_subspace_that_cannot_shrink_is_a_rotation() {
    let map =
        Subspace::<f64>::for_points(64, 10_000, Accuracy::new(0.1, 0.01).unwrap(), 0).unwrap();
    let (a, b) = (normals(64, 1), normals(64, 2));
    let estimate = map.distance(&map.sketch(&a).unwrap(), &map.sketch(&b).unwrap()).unwrap();
    assert!(map.output_dim() == 64 && (estimate / distance(&a, &b) - 1.0).abs() < 1e-14);
    assert_eq!(subspace_epsilon(64, 64, 10_000, 0.01).unwrap(), 0.0);
}

#[test]
fn sizes_that_promise_nothing_are_refused() {
    assert_refused(
        gaussian_epsilon(3, 1_000, 0.01),
        &["output_dim is 3", "at least", "1000 points"],
    );
    assert_refused(gaussian_epsilon(0, 1_000, 0.01), &["output_dim is 0"]);
    assert_refused(rademacher_epsilon(900, 1_000, f64::NAN), &["delta is NaN"]);
    assert_refused(subspace_epsilon(10, 11, 1_000, 0.01), &["output_dim is 11", "10"]);
    assert_refused(gaussian_dim(2, Accuracy::new(1e-12, 0.01).unwrap()), &["epsilon is 1e-12"]);
    assert_refused(embedding_dim(0, Accuracy::new(0.1, 0.01).unwrap()), &["rank is 0"]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_size_is_the_least_that_gives_its_epsilon(count in 2..1_000_000_usize, epsilon in 0.01..0.6, digits in 1..300_i32, input_dim in 100..100_000_usize) {
        let delta = 10_f64.powi(-digits);
        let accuracy = Accuracy::new(epsilon, delta).unwrap();
        let check = |dim: usize, inverse: &dyn Fn(usize) -> randsketch::Result<f64>| {
            inverse(dim).unwrap() <= epsilon * (1.0 + 1e-8) && inverse(dim - 1).map_or(true, |above| above > epsilon)
        };
        prop_assert!(check(gaussian_dim(count, accuracy).unwrap(), &|dim| gaussian_epsilon(dim, count, delta)));
        prop_assert!(check(rademacher_dim(count, accuracy).unwrap(), &|dim| rademacher_epsilon(dim, count, delta)));
        prop_assert!(check(subspace_dim(input_dim, count, accuracy).unwrap(), &|dim| subspace_epsilon(input_dim, dim, count, delta)));
    }
}
