use randsketch::ann::Near;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::prelude::*;
use randsketch::sketch::{BitSampling, FlyHash, Gf2Bernoulli, SimHash};

use crate::inputs::{random_bits, random_vectors};
use crate::support::{assert_refused, normals};

#[test]
fn bad_parameters_are_named() {
    for (input_dim, output_dim) in [(0, 4), (4, 0)] {
        assert_refused(BitSampling::new(input_dim, output_dim, 0), &["_dim is 0"]);
        assert_refused(Gf2Bernoulli::new(input_dim, output_dim, 0.1, 0), &["_dim is 0"]);
        assert_refused(SimHash::<f32>::new(input_dim, output_dim, 0), &["_dim is 0"]);
        assert_refused(FlyHash::<f32>::new(input_dim, output_dim, 0), &[" is 0"]);
    }
    for p in [0.0, 0.5, -0.1, f64::NAN] {
        assert_refused(Gf2Bernoulli::new(4, 4, p, 0), &[&format!("p is {p:?}")]);
    }
    let fly = || FlyHash::<f32>::new(4, 10, 0).unwrap();
    assert_refused(fly().with_winners(0), &["winners is 0"]);
    assert_refused(fly().with_winners(11), &["winners is 11", "10"]);
    let near = Near::new(40.0, 2.0, 0.1).unwrap();
    assert_refused(Gf2Bernoulli::for_near(64, 2, near, 0), &["c * r is 80", "64"]);
}

#[test]
fn huge_sketches_are_refused_before_they_are_drawn() {
    assert_refused(BitSampling::new(8, 1 << 30, 0), &["above the limit"]);
    assert_refused(Gf2Bernoulli::new(1 << 30, 1_000, 0.1, 0), &["above the limit", "BitSampling"]);
    assert_refused(SimHash::<f32>::new(1 << 30, 1_000, 0), &["above the limit"]);
    assert_refused(FlyHash::<f32>::new(1 << 20, 1 << 20, 0), &["above the limit"]);
}

#[test]
fn wrong_lengths_are_named_and_change_nothing() {
    let (sampling, parities) =
        (BitSampling::new(70, 20, 0).unwrap(), Gf2Bernoulli::new(70, 20, 0.3, 0).unwrap());
    let (long, mut code, mut other) = (random_bits(71, 0), random_bits(20, 1), random_bits(21, 2));
    for map in [&sampling as &dyn Sketch<Input = Bits, View = Bits, Output = BitVector>, &parities]
    {
        assert_refused(map.sketch(&long), &["71, expected 70"]);
        assert_refused(map.distance(&code, &other), &["second", "21, expected 20"]);
        assert_refused(map.distance(&other, &other), &["first", "21, expected 20"]);
    }
    assert_refused(sampling.sketch_vectors(&random_vectors(0, 71, 0)), &["71, expected 70"]);
    assert_refused(parities.sketch_vectors(&random_vectors(2, 71, 0)), &["71, expected 70"]);
    assert_refused(sampling.update(&mut code, 70), &["bit 70"]);
    assert_refused(parities.update(&mut code, 70), &["bit 70"]);
    assert_refused(sampling.update(&mut other, 0), &["21, expected 20"]);
    assert_refused(parities.update(&mut other, 0), &["21, expected 20"]);
    assert_eq!((code, other), (random_bits(20, 1), random_bits(21, 2)));

    let (signs, fly) =
        (SimHash::<f32>::new(3, 8, 0).unwrap(), FlyHash::<f32>::new(3, 40, 0).unwrap());
    let points = Points::from_slice(&[1.0; 4], 4).unwrap();
    assert_refused(signs.sketch(points.point(0)), &["4, expected 3"]);
    assert_refused(signs.sketch_points(&points), &["4, expected 3"]);
    assert_refused(signs.sketch_sparse(&CsrMatrix::identity(4)), &["4, expected 3"]);
    assert_refused(fly.sketch(points.point(0)), &["4, expected 3"]);
    assert_refused(fly.sketch_points(&points), &["4, expected 3"]);
    assert_refused(fly.distance(&[1, 2], &[1]), &["1, expected 2"]);
    assert_refused(fly.distance(&[1, 2], &[5, 5]), &["entry 1 is 5"]);
    assert_refused(fly.distance(&[1, 40], &[1, 2]), &["entry 1 is 40"]);
}

#[test]
fn a_bad_value_is_named_by_point_and_coordinate() {
    let (signs, fly) =
        (SimHash::<f32>::new(5, 900, 0).unwrap(), FlyHash::<f32>::new(5, 40, 0).unwrap());
    let mut values = normals::<f32>(5 * 2_000, 1);
    for bad in [f32::NAN, f32::INFINITY] {
        values[5 * 1_500 + 3] = bad;
        let points = Points::from_slice(&values, 5).unwrap();
        assert_refused(signs.sketch_points(&points), &["point 1500, coordinate 3"]);
        assert_refused(fly.sketch_points(&points), &["point 1500, coordinate 3"]);
        assert_refused(signs.sketch(points.point(1_500)), &["coordinate 3"]);
        assert_refused(fly.sketch(points.point(1_500)), &["coordinate 3"]);
        let sparse = CsrMatrix::try_from_csr_data(2, 5, vec![0, 1, 2], vec![0, 4], vec![1.0, bad]);
        assert_refused(signs.sketch_sparse(&sparse.unwrap()), &["point 1, coordinate 4"]);
    }
    values[5 * 1_500..][..5].fill(0.0);
    assert_refused(
        signs.sketch_points(&Points::from_slice(&values, 5).unwrap()),
        &["point 1500", "zero"],
    );
    assert_refused(signs.sketch(&[0.0; 5]), &["zero"]);
    assert_refused(signs.sketch_sparse(&CsrMatrix::zeros(1, 5)), &["point 0", "zero"]);
}
