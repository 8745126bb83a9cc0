//! Each family's collisions against its formula.

use std::borrow::Borrow;
use std::f64::consts::PI;

use randsketch::ann::family::HashFamily;
use randsketch::ann::family::{Angular, Draw, Euclidean, Hamming, Jaccard};

use crate::planted::Space;
use crate::support::stats::rate_is;

const TABLES: usize = 20_000;

fn keys<F: HashFamily>(family: &F, draw: Draw, points: [&F::Point; 2]) -> Vec<u64> {
    let [a, b] = points.map(|point| family.prepare(point).unwrap());
    let mut keys = vec![0; 2 * draw.tables()];
    family.hash(&family.draw(draw).unwrap(), &[&a, &b], &mut keys).unwrap();
    keys
}

/// A key of several hashes must collide at the power of `expected`.
fn check<F: Space>(family: F, r: f64, distance: f64, expected: f64) {
    assert!((family.collision_probability(r, distance) - expected).abs() < 1e-5);
    let long = (0.2_f64.ln() / expected.ln()).ceil() as usize;
    for (seed, hashes) in [(0, 1), (1, 1), (2, long), (3, long)] {
        let tables = TABLES / hashes.div_ceil(8);
        let a = family.point(seed);
        let b = family.step(a.borrow(), distance, seed);
        let [x, y] = [&a, &b].map(|point| family.prepare(point.borrow()).unwrap());
        assert!((family.distance(&x, &y) - distance).abs() < 1e-5 * distance);
        let keys =
            keys(&family, Draw::new(r, hashes, tables, seed).unwrap(), [a.borrow(), b.borrow()]);
        let collisions = keys.iter().zip(&keys[tables..]).filter(|(a, b)| a == b).count();
        let rate = expected.powi(hashes as i32);
        assert!(rate_is(collisions, tables, rate), "{family:?} {distance} {hashes}: {collisions}");
        // The check can tell a formula that is a little off.
        assert!(hashes > 1 || !rate_is(collisions, tables, rate - 0.04));
    }
}

#[test]
fn sampled_bits_collide_by_their_formula() {
    for (dim, distance) in [(256, 16.0), (256, 128.0), (65, 1.0), (3, 1.0), (1_000, 700.0)] {
        check(Hamming::new(dim).unwrap(), 1.0, distance, 1.0 - distance / dim as f64);
    }
}

#[test]
fn slots_on_lines_collide_by_their_formula() {
    for (r, distance, expected) in
        [(0.5, 0.5, 0.800_53), (0.5, 1.0, 0.609_55), (2.0, 8.0, 0.368_75)]
    {
        check(Euclidean::<f32>::new(9).unwrap(), r, distance, expected);
        check(Euclidean::<f64>::new(1).unwrap(), r, distance, expected);
    }
    let at = |distance| Euclidean::<f64>::new(1).unwrap().collision_probability(1.0, distance);
    assert_eq!((at(0.0), at(f64::INFINITY)), (1.0, 0.0));
    assert!(Vec::from_iter((-600..600).map(|step| -at(1.1_f64.powi(step)))).is_sorted());
}

#[test]
fn hyperplanes_collide_by_their_formula() {
    for angle in [0.05, 1.0, 2.7] {
        check(Angular::<f32>::new(9).unwrap(), 0.1, angle, 1.0 - angle / PI);
        check(Angular::<f64>::new(2).unwrap(), 0.1, angle, 1.0 - angle / PI);
    }
}

#[test]
fn minhash_slots_collide_by_their_formula() {
    for distance in [0.031_25, 0.25, 0.75] {
        check(Jaccard, 0.1, distance, 1.0 - distance);
    }
}

#[test]
fn a_seed_keeps_its_keys() {
    fn first<F: Space>(family: F) -> u64 {
        let point = family.point(0);
        let point = family.step(point.borrow(), 0.0, 0);
        keys(&family, Draw::new(0.1, 20, 1, 7).unwrap(), [point.borrow(); 2])[0]
    }
    let bits = randsketch::BitVector::from_bytes(&[0x5a; 32], 256).unwrap();
    let found = [
        keys(&Hamming::new(256).unwrap(), Draw::new(1.0, 20, 1, 7).unwrap(), [&bits; 2])[0],
        first(Euclidean::<f64>::new(5).unwrap()),
        first(Angular::<f64>::new(5).unwrap()),
        first(Jaccard),
    ];
    assert_eq!(
        found,
        [10637063425564983677, 2130415310361736330, 6289830917505453947, 14510001365024790724]
    );
}
