//! Seeded bit vectors.

// The suite of the searches shares this file, and each suite uses its own part.
#![allow(dead_code)]

use rand::Rng;
use randsketch::prelude::*;

use crate::support::generator;

/// Uniform bits.
pub fn random_vectors(count: usize, dim: usize, seed: u64) -> BitVectors {
    let mut bytes = vec![0; count * dim.div_ceil(8)];
    generator(seed).fill_bytes(&mut bytes);
    for vector in bytes.chunks_exact_mut(dim.div_ceil(8)) {
        *vector.last_mut().unwrap() &= u8::MAX >> (dim.wrapping_neg() % 8);
    }
    BitVectors::from_bytes(&bytes, dim).unwrap()
}

pub fn random_bits(dim: usize, seed: u64) -> BitVector {
    random_vectors(1, dim, seed).vector(0).to_owned()
}

/// `bits` with the given places inverted.
pub fn flipped(bits: &Bits, places: impl IntoIterator<Item = usize>) -> BitVector {
    let mut bits = bits.to_owned();
    places.into_iter().for_each(|place| bits.flip(place));
    bits
}

/// `bits` with `count` distinct random places inverted.
pub fn moved(bits: &Bits, count: usize, seed: u64) -> BitVector {
    let (mut random, mut places) = (generator(seed), std::collections::BTreeSet::new());
    while places.len() < count {
        places.insert(random.next_u64() as usize % bits.len());
    }
    flipped(bits, places)
}

/// The Hamming distance, bit by bit.
pub fn naive_hamming(a: &Bits, b: &Bits) -> usize {
    a.iter().zip(b.iter()).filter(|(a, b)| a != b).count()
}

/// `value` after saving and loading. Saving that again must give the same bytes.
pub fn reloaded<V: Persist>(value: &V) -> V {
    let (mut bytes, mut again) = (Vec::new(), Vec::new());
    value.write_to(&mut bytes).unwrap();
    let loaded = V::read_from(bytes.as_slice()).unwrap();
    loaded.write_to(&mut again).unwrap();
    assert!(bytes == again);
    loaded
}
