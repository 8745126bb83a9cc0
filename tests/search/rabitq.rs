//! The RaBitQ sketch: the law of its estimator, its golden values and its refusals.

use randsketch::prelude::*;
use randsketch::sketch::{RaBitCodes, RaBitQ};

use crate::support::stats::{mean_is, rate_is_at_most};
use crate::support::{assert_refused, assert_same_at_any_thread_count, distance, normals};
use crate::{assert_pass_alone, saved};

/// The standard deviation of an estimate for unit vectors at right angles, times √d.
const DEVIATIONS: [f64; 8] = [0.756, 0.367, 0.197, 0.107, 0.058, 0.032, 0.017, 0.009];

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Pairs that a Hadamard transform treats unlike random ones, and a random pair.
fn pairs(dim: usize) -> Vec<[Vec<f64>; 2]> {
    let of = |value: &dyn Fn(usize) -> f64| Vec::from_iter((0..dim).map(value));
    let run = |start: usize, len: usize| of(&|at| f64::from((start..start + len).contains(&at)));
    vec![
        [run(0, 1), run(1, 1)],
        [run(dim - 1, 1), run(dim - 2, 2)],
        [run(0, 16), run(8, 16)],
        [run(0, dim), of(&|at| if at % 2 == 0 { 1.0 } else { -0.5 })],
        [normals(dim, 1), normals(dim, 2)],
    ]
}

#[test]
fn estimates_have_no_bias_the_stated_spread_and_keep_within_their_bounds() {
    const SEEDS: usize = 1_500;
    for (dim, bits) in
        [(24, 2), (64, 1), (100, 4), (256, 1), (256, 8), (384, 3), (520, 5), (1_000, 6), (128, 7)]
    {
        let maps: Vec<_> =
            (0..SEEDS as u64).map(|seed| RaBitQ::<f64>::new(dim, bits, seed).unwrap()).collect();
        for (case, [point, query]) in pairs(dim).iter().enumerate() {
            let (truth, lengths) =
                (dot(point, query), (dot(point, point) * dot(query, query)).sqrt());
            let (mut estimates, mut failures) = (Vec::new(), [0; 2]);
            for map in &maps {
                let (code, query) = (map.sketch(point).unwrap(), map.query(query).unwrap());
                let estimate = query.inner_product(&code).unwrap();
                for (failures, delta) in failures.iter_mut().zip([0.1, 0.001]) {
                    *failures += usize::from(
                        (estimate - truth).abs() > query.error_bound(&code, delta).unwrap(),
                    );
                }
                estimates.push(estimate);
            }
            let case = format!("{dim} dimensions, {bits} bits, pair {case}: {failures:?}");
            assert!(mean_is(&estimates, truth), "{case}");
            assert!(
                rate_is_at_most(failures[0], SEEDS, 0.1)
                    && rate_is_at_most(failures[1], SEEDS, 0.001),
                "{case}"
            );

            let law = DEVIATIONS[bits - 1].powi(2) * (lengths * lengths - truth * truth)
                / (maps[0].output_dim() - 1) as f64;
            let squares: Vec<f64> =
                estimates.iter().map(|estimate| (estimate - truth).powi(2) / law).collect();
            let mean = squares.iter().sum::<f64>() / SEEDS as f64;
            // From 4 bits on, a spacing fitted to the vector does better than the fixed one.
            assert!(
                mean_is(&squares, 1.0) || (bits >= 4 && (0.4..1.0).contains(&mean)),
                "{case}: {mean}"
            );
        }
    }
}

#[test]
fn the_decoded_vector_is_biased_where_the_estimator_is_not() {
    let [point, query] = &pairs(64)[2];
    let product = |seed| {
        let map = RaBitQ::<f64>::new(64, 2, seed).unwrap();
        dot(&map.decode(&map.sketch(point).unwrap()).unwrap(), query)
    };
    assert!(!mean_is(&Vec::from_iter((0..1_500).map(product)), dot(point, query)));
}

#[test]
fn an_accuracy_gets_the_fewest_bits_and_holds_for_all_pairs() {
    const SEEDS: usize = 200;
    for (dim, epsilon, bits) in [(768, 0.15, 1), (64, 0.1, 4), (384, 0.005, 7)] {
        let vectors: Vec<Vec<f64>> = pairs(dim).into_iter().flatten().collect();
        let fails = |seed: &u64| {
            let map = RaBitQ::<f64>::for_points(
                dim,
                vectors.len(),
                Accuracy::new(epsilon, 0.02).unwrap(),
                *seed,
            )
            .unwrap();
            assert_eq!(map.bits(), bits);
            let codes: Vec<_> = vectors.iter().map(|vector| map.sketch(vector).unwrap()).collect();
            vectors.iter().any(|a| {
                let query = map.query(a).unwrap();
                vectors.iter().zip(&codes).any(|(b, code)| {
                    (query.inner_product(code).unwrap() - dot(a, b)).abs()
                        > epsilon * (dot(a, a) * dot(b, b)).sqrt()
                })
            })
        };
        assert!(rate_is_at_most((0..SEEDS as u64).filter(fails).count(), SEEDS, 0.02));
    }
    let too_fine = RaBitQ::<f32>::for_points(64, 100, Accuracy::new(1e-4, 0.01).unwrap(), 0);
    assert_refused(too_fine, &["epsilon is", "at least 0.00", "8 bits"]);
}

#[test]
fn distances_and_decoded_vectors_improve_with_every_bit_at_any_scale() {
    for (bits, scale) in (1..=8).zip([1.0, 1e-300, 1e150, 1e-30].into_iter().cycle()) {
        let map = RaBitQ::<f64>::new(500, bits, 3).unwrap();
        let (a, b): (Vec<f64>, Vec<f64>) = (normals(500, 1), normals(500, 2));
        let scaled = |vector: &[f64]| Vec::from_iter(vector.iter().map(|value| value * scale));
        let [first, second] = [&a, &b].map(|vector| map.sketch(&scaled(vector)).unwrap());
        // Five standard deviations, for vectors that are about at right angles.
        let (truth, tolerance) = (distance(&a, &b), 2.5 * DEVIATIONS[bits - 1] / 500_f64.sqrt());
        let from_query = map.query(&scaled(&a)).unwrap().distance(&second).unwrap() / scale;
        assert!((from_query / truth - 1.0).abs() < tolerance);
        assert!(
            (map.distance(&first, &second).unwrap() / scale / truth - 1.0).abs() < 2.1 * tolerance
        );
        assert_eq!(map.distance(&first, &first).unwrap(), 0.0);
        let decoded: Vec<f64> =
            map.decode(&first).unwrap().iter().map(|value| value / scale).collect();
        assert!(distance(&decoded, &a) < 1.2 * DEVIATIONS[bits - 1] * dot(&a, &a).sqrt());

        let zero = map.sketch(&[0.0; 500]).unwrap();
        assert_eq!(map.decode(&zero).unwrap(), [0.0; 500]);
        assert_eq!(map.distance(&zero, &first).unwrap(), first.norm());
    }
}

#[test]
fn a_batch_holds_the_codes_of_its_points_and_saves_them() {
    let points = Points::from_vec(normals::<f32>(1_000 * 70, 1), 70).unwrap();
    let map = RaBitQ::new(70, 3, 5).unwrap();
    assert_same_at_any_thread_count(|| {
        let codes = map.sketch_points(&points).unwrap();
        assert!(codes.len() == 1_000 && codes.get(1_000).is_none());
        assert!(
            points
                .iter()
                .zip(codes.iter())
                .all(|(point, code)| *map.sketch(point).unwrap() == *code)
        );
        assert_eq!(RaBitCodes::read_from(saved(&codes).as_slice()).unwrap(), codes);
        codes
    });
}

#[test]
fn the_law_and_the_codes_hold_at_every_simd_level() {
    for level in ["avx2", "portable"] {
        assert_pass_alone(
            &["rabitq::estimates_have", "rabitq::a_seed_keeps"],
            ("RANDSKETCH_SIMD", level),
        );
    }
}

#[test]
fn a_seed_keeps_its_code() {
    let point: Vec<f32> = (0..20).map(|at| (at * at % 11) as f32 - 4.5).collect();
    let code = RaBitQ::new(20, 2, 42).unwrap().sketch(&point).unwrap();
    assert_eq!(
        code.planes(),
        [97, 224, 41, 63, 0, 159, 59, 100, 158, 61, 246, 208, 74, 116, 1, 19]
    );
}

#[test]
fn bad_input_and_strangers_are_named() {
    for bits in [0, 9] {
        assert_refused(
            RaBitQ::<f32>::new(8, bits, 0),
            &[&format!("bits is {bits}"), "from 1 to 8"],
        );
    }
    assert_refused(RaBitQ::<f32>::new(0, 4, 0), &["input_dim is 0"]);
    assert_refused(RaBitQ::<f32>::new(1 << 31, 4, 0), &["rotation", "limit"]);
    assert_refused(RaBitQ::<f32>::new(usize::MAX, 4, 0), &["input_dim", "at most"]);
    let map = RaBitQ::<f32>::new(2, 4, 0).unwrap();
    assert_refused(map.sketch(&[1.0; 3]), &["length is 3, expected 2"]);
    assert_refused(map.sketch(&[1.0, f32::NAN]), &["coordinate 1 of the input is NaN"]);
    assert_refused(map.query(&[f32::INFINITY, 1.0]), &["coordinate 0 of the query is inf"]);
    let batch = Points::from_slice(&[1.0, 2.0, 3.0, f32::NAN], 2).unwrap();
    assert_refused(map.sketch_points(&batch), &["point 1, coordinate 1 of the points"]);

    let (own, query) = (map.sketch(&[1.0; 2]).unwrap(), map.query(&[1.0; 2]).unwrap());
    assert_refused(query.error_bound(&own, 0.0), &["delta is 0"]);
    for (dim, bits, seed, cause) in [
        (2, 4, 1, "seed: 0 against 1"),
        (2, 3, 0, "2 dimensions of 3 bits"),
        (3, 4, 0, "3 dimensions of 4 bits"),
    ] {
        let other = RaBitQ::<f32>::new(dim, bits, seed).unwrap().sketch(&vec![1.0; dim]).unwrap();
        assert_refused(map.distance(&own, &other), &[cause]);
        assert_refused(map.distance(&other, &own), &[cause]);
        assert_refused(map.decode(&other), &[cause]);
        assert_refused(query.inner_product(&other), &[cause]);
        assert_refused(query.error_bound(&other, 0.1), &[cause]);
    }
    let huge = RaBitQ::<f64>::new(2, 4, 0).unwrap();
    let product =
        huge.query(&[1e200; 2]).unwrap().inner_product(&huge.sketch(&[1e200; 2]).unwrap());
    assert_refused(product, &["inner product overflows"]);
}
