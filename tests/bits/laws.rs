//! Each estimator against its law. Every seed draws another sketch for one fixed pair.

use std::f64::consts::PI;

use randsketch::ann::Near;
use randsketch::bounds;
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::prelude::*;
use randsketch::sketch::{BitSampling, Gaussian, Gf2Bernoulli, SimHash};

use crate::inputs::{flipped, moved, random_bits, random_vectors};
use crate::support::stats::{mean_is, rate_is, rate_is_at_most};
use crate::support::{assert_same_at_any_thread_count, normals, real, wide};

/// Whether the counts look like sums of `bits` independent trials at `rate`, in mean and variance.
fn is_binomial(counts: &[usize], bits: usize, rate: f64) -> bool {
    let mean = bits as f64 * rate;
    let squares = Vec::from_iter(counts.iter().map(|&count| (count as f64 - mean).powi(2)));
    rate_is(counts.iter().sum(), counts.len() * bits, rate)
        && mean_is(&squares, mean * (1.0 - rate))
}

/// The differing bits of two sketches, for each of many seeds.
fn differing<S: Sketch<Output = BitVector>>(
    map: impl Fn(u64) -> randsketch::Result<S>,
    a: &S::Input,
    b: &S::Input,
) -> Vec<usize> {
    let count = |map: S| map.sketch(a).unwrap().hamming(&map.sketch(b).unwrap()).unwrap();
    (0..400).map(|seed| count(map(seed).unwrap())).collect()
}

/// Pairs at `distance`: a run at each end, an even stride, and random places.
fn bit_pairs(dim: usize, distance: usize) -> Vec<(BitVector, BitVector)> {
    let (zeros, noise) = (BitVector::zeros(dim).unwrap(), random_bits(dim, 1));
    vec![
        (flipped(&zeros, 0..distance), zeros.clone()),
        (flipped(&zeros, dim - distance..dim), zeros),
        (flipped(&noise, (0..distance).map(|step| step * (dim / distance))), noise.clone()),
        (moved(&noise, distance, 2), noise),
    ]
}

/// Pairs at `angle`: in the plane of two axes, of a constant and an alternating vector, and at random.
fn vector_pairs<T: Real>(angle: f64) -> Vec<(Vec<T>, Vec<T>)> {
    let of = |value: fn(usize) -> f64| Vec::from_iter((0..16).map(value));
    let frame = DMatrix::from_vec(16, 2, normals::<f64>(32, 1)).qr().q();
    let planes = [
        (of(|i| f64::from(i == 0)), of(|i| f64::from(i == 15))),
        (of(|_| 3.0), of(|i| if i % 2 == 0 { 3.0 } else { -3.0 })),
        (frame.column(0).as_slice().to_vec(), frame.column(1).as_slice().to_vec()),
    ];
    let pair = |(x, y): (Vec<f64>, Vec<f64>)| {
        let turned =
            x.iter().zip(&y).map(|(x, y)| real(50.0 * (x * angle.cos() + y * angle.sin())));
        (x.iter().copied().map(real).collect(), turned.collect())
    };
    planes.map(pair).to_vec()
}

#[test]
fn sampled_bits_differ_independently_at_the_share_of_the_distance() {
    for (dim, distance) in [(3, 1), (65, 13), (1_000, 50), (1_024, 512)] {
        for (a, b) in bit_pairs(dim, distance) {
            let counts = differing(|seed| BitSampling::new(dim, 100, seed), &*a, &*b);
            assert!(is_binomial(&counts, 100, distance as f64 / dim as f64), "{dim} {distance}");
        }
    }
}

#[test]
fn parities_differ_independently_at_the_rate_of_their_law() {
    for (dim, distance, p) in
        [(3, 1, 0.3), (65, 4, 0.25), (130, 16, 0.021_198_4), (130, 100, 0.003)]
    {
        let rate = (1.0 - (1.0 - 2.0_f64 * p).powi(distance as i32)) / 2.0;
        for (a, b) in bit_pairs(dim, distance) {
            let counts = differing(|seed| Gf2Bernoulli::new(dim, 100, p, seed), &*a, &*b);
            assert!(is_binomial(&counts, 100, rate), "{dim} {distance} {p}");
        }
    }
}

#[test]
fn signs_differ_independently_at_the_share_of_the_angle() {
    fn check<T: Real>() {
        for angle in [0.2, PI / 2.0, 2.8] {
            for (a, b) in vector_pairs::<T>(angle) {
                let counts = differing(|seed| SimHash::new(16, 100, seed), &a[..], &b[..]);
                assert!(is_binomial(&counts, 100, angle / PI), "{angle}");
            }
        }
    }
    check::<f32>();
    check::<f64>();
}

#[test]
fn the_law_check_rejects_broken_sketches() {
    let (a, b) = &bit_pairs(130, 16)[3];
    // Parities at a rate that is a tenth too high.
    let counts = differing(|seed| Gf2Bernoulli::new(130, 100, 0.023_3, seed), &**a, &**b);
    assert!(!is_binomial(&counts, 100, 0.25));
    // Samples with the right mean, each used twice.
    let counts = differing(|seed| BitSampling::new(130, 50, seed), &**a, &**b);
    assert!(is_binomial(&counts, 50, 16.0 / 130.0));
    let doubled = Vec::from_iter(counts.iter().map(|count| 2 * count));
    assert!(!is_binomial(&doubled, 100, 16.0 / 130.0));
}

/// The seeds on which some estimate among `inputs` is off by more than `tolerance`.
fn failures<S: Sketch<Output = BitVector, View = Bits>>(
    seeds: usize,
    map: impl Fn(u64) -> S,
    inputs: &[&S::Input],
    truth: impl Fn(&S::Input, &S::Input) -> f64,
    tolerance: f64,
) -> usize {
    let fails = |map: S| {
        let codes = Vec::from_iter(inputs.iter().map(|input| map.sketch(input).unwrap()));
        let error = |i: usize, j: usize| {
            map.distance(&codes[i], &codes[j]).unwrap() - truth(inputs[i], inputs[j])
        };
        (0..inputs.len()).any(|i| (0..i).any(|j| error(i, j).abs() > tolerance))
    };
    (0..seeds as u64).filter(|&seed| fails(map(seed))).count()
}

#[test]
fn planned_bit_samples_fail_within_delta() {
    let accuracy = Accuracy::new(0.1, 0.1).unwrap();
    let pairs = bit_pairs(1_000, 500);
    let inputs = Vec::from_iter(pairs.iter().flat_map(|(a, b)| [&**a, &**b]));
    let truth = |a: &Bits, b: &Bits| a.hamming(b).unwrap() as f64;
    let planned = |seed| BitSampling::for_points(1_000, 8, accuracy, seed).unwrap();
    let failed = failures(2_000, planned, &inputs, truth, 100.0);
    println!("BitSampling failed on {failed} of 2000 seeds");
    assert!(rate_is_at_most(failed, 2_000, 0.1));
    let quarter = |seed| BitSampling::new(1_000, planned(0).output_dim() / 4, seed).unwrap();
    assert!(!rate_is_at_most(failures(300, quarter, &inputs, truth, 100.0), 300, 0.1));
}

#[test]
fn planned_simhashes_fail_within_delta() {
    let accuracy = Accuracy::new(0.1, 0.1).unwrap();
    let pairs = vector_pairs::<f32>(PI / 2.0);
    let inputs = Vec::from_iter(pairs.iter().flat_map(|(a, b)| [&a[..], &b[..]]));
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| wide(a * b)).sum::<f64>();
    let truth = |a: &[f32], b: &[f32]| (dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()).acos();
    let planned = |seed| SimHash::for_points(16, 6, accuracy, seed).unwrap();
    let failed = failures(2_000, planned, &inputs, truth, 0.1 * PI);
    println!("SimHash failed on {failed} of 2000 seeds");
    assert!(rate_is_at_most(failed, 2_000, 0.1));
}

#[test]
fn planned_parities_tell_near_from_far_within_delta() {
    let near = Near::new(8.0, 2.0, 0.1).unwrap();
    let threshold = bounds::gf2_size(2, near).unwrap().threshold;
    let planned = |seed| Gf2Bernoulli::for_near(200, 2, near, seed);
    for (distance, is_far) in [(8, false), (17, true)] {
        for (a, b) in bit_pairs(200, distance) {
            let counts = differing(planned, &*a, &*b);
            let wrong = counts.iter().filter(|&&count| (count > threshold) != is_far).count();
            println!("Gf2Bernoulli erred at distance {distance} on {wrong} of 400 seeds");
            assert!(rate_is_at_most(wrong, 400, 0.1));
        }
    }
}

#[test]
fn the_parity_estimate_inverts_the_law_and_is_capped() {
    let map = Gf2Bernoulli::new(500, 1_000, 0.021_198_4, 0).unwrap();
    let zeros = BitVector::zeros(1_000).unwrap();
    let at = |bits| map.distance(&zeros, &flipped(&zeros, 0..bits)).unwrap();
    assert!((at(250) - 16.0).abs() < 1e-4 && (at(375) - 32.0).abs() < 1e-4);
    assert_eq!(
        [at(0), at(500), at(1_000)].map(f64::to_bits),
        [0.0, 500.0, 500.0].map(f64::to_bits)
    );
}

/// Checks linearity, single-bit updates and the batch call against `sketch`.
fn check_linear<S: Sketch<Input = Bits, Output = BitVector>>(
    map: &S,
    dim: usize,
    batch: fn(&S, &BitVectors) -> randsketch::Result<BitVectors>,
    update: fn(&S, &mut Bits, usize) -> randsketch::Result<()>,
) {
    let vectors = random_vectors(5, dim, 3);
    let codes = batch(map, &vectors).unwrap();
    assert!(vectors.iter().zip(&codes).all(|(input, code)| *map.sketch(input).unwrap() == *code));
    let (mut sum, mut code) = (vectors.vector(0).to_owned(), codes.vector(0).to_owned());
    sum.xor(vectors.vector(1)).unwrap();
    code.xor(codes.vector(1)).unwrap();
    assert_eq!(map.sketch(&sum).unwrap(), code);
    vectors.vector(1).ones().for_each(|index| update(map, &mut code, index).unwrap());
    assert_eq!(*code, *codes.vector(0));
    assert_eq!(BitVector::from_bytes(code.as_bytes(), map.output_dim()).unwrap(), code);
    let none = batch(map, &BitVectors::new(dim).unwrap()).unwrap();
    assert_eq!((none.len(), none.dim()), (0, map.output_dim()));
}

#[test]
fn sketches_of_bits_are_linear_over_xor() {
    for dim in [1, 3, 65, 1_000] {
        for bits in [1, 7, 64, 513, 2_500] {
            let map = BitSampling::new(dim, bits, 1).unwrap();
            check_linear(&map, dim, BitSampling::sketch_vectors, BitSampling::update);
            let map = Gf2Bernoulli::new(dim, bits, 0.1, 1).unwrap();
            check_linear(&map, dim, Gf2Bernoulli::sketch_vectors, Gf2Bernoulli::update);
        }
    }
}

#[test]
fn simhash_gives_one_code_for_every_form_and_scale_of_a_vector() {
    for dim in [1, 3, 65, 1_000] {
        let map = SimHash::<f64>::new(dim, 77, 5).unwrap();
        let mut values = normals::<f64>(40 * dim + 1, 6);
        values.iter_mut().filter(|value| dim > 3 && **value < 0.0).for_each(|value| *value = 0.0);
        let points = Points::from_slice(&values[1..], dim).unwrap();
        let codes = map.sketch_points(&points).unwrap();
        assert!(
            points.iter().zip(&codes).all(|(point, code)| *map.sketch(point).unwrap() == *code)
        );
        for scale in [1.0, 1e307, 1e-305] {
            let scaled = Vec::from_iter(points.as_slice().iter().map(|value| value * scale));
            assert_eq!(
                map.sketch_points(&Points::from_slice(&scaled, dim).unwrap()).unwrap(),
                codes
            );
            let sparse = CsrMatrix::from(&DMatrix::from_row_slice(40, dim, &scaled));
            assert_eq!(map.sketch_sparse(&sparse).unwrap(), codes);
        }
        assert!(map.sketch_points(&Points::from_slice(&[], dim).unwrap()).unwrap().is_empty());
        assert!(map.sketch_sparse(&CsrMatrix::zeros(0, dim)).unwrap().is_empty());
    }
    let map = SimHash::<f32>::new(2, 500, 5).unwrap();
    for extreme in [f32::MAX, f32::from_bits(1)] {
        assert_eq!(map.sketch(&[extreme, -extreme]).unwrap(), map.sketch(&[1.0, -1.0]).unwrap());
    }
}

#[test]
fn seeds_and_kinds_draw_unrelated_bits() {
    let (bits, point) = (random_bits(4_096, 0), normals::<f64>(8, 0));
    let mut codes = Vec::new();
    for seed in [0, 1, 2, u64::MAX] {
        codes.push(BitSampling::new(4_096, 1_000, seed).unwrap().sketch(&bits).unwrap());
        codes.push(Gf2Bernoulli::new(4_096, 1_000, 0.1, seed).unwrap().sketch(&bits).unwrap());
        codes.push(SimHash::new(8, 1_000, seed).unwrap().sketch(&point).unwrap());
        let projected = Gaussian::new(8, 1_000, seed).unwrap().sketch(&point).unwrap();
        codes.push(BitVector::from_bools(&Vec::from_iter(projected.iter().map(|it| *it > 0.0))));
    }
    for (index, a) in codes.iter().enumerate() {
        assert!(codes[..index].iter().all(|b| rate_is(a.hamming(b).unwrap(), 1_000, 0.5)));
    }
}

#[test]
fn batches_do_not_depend_on_the_thread_count() {
    let vectors = random_vectors(3_000, 700, 1);
    let points = Points::from_vec(normals::<f32>(3_000 * 40, 2), 40).unwrap();
    assert_same_at_any_thread_count(|| {
        [
            BitSampling::new(700, 500, 3).unwrap().sketch_vectors(&vectors).unwrap(),
            Gf2Bernoulli::new(700, 900, 0.1, 3).unwrap().sketch_vectors(&vectors).unwrap(),
            SimHash::new(40, 500, 3).unwrap().sketch_points(&points).unwrap(),
        ]
    });
}
