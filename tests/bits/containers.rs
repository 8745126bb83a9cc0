use std::collections::HashSet;

use proptest::prelude::*;
use randsketch::prelude::*;

use crate::inputs::{naive_hamming, random_bits, random_vectors};
use crate::support::{assert_refused, seeded};

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_vector_behaves_as_its_bools(bools in prop::collection::vec(any::<bool>(), 0..300), seed: u64) {
        let (mut bits, len) = (BitVector::from_bools(&bools), bools.len());
        let ones = Vec::from_iter((0..len).filter(|&index| bools[index]));
        prop_assert_eq!((bits.len(), bits.is_empty()), (len, len == 0));
        prop_assert!(bits.iter().eq(bools.iter().copied()));
        prop_assert_eq!(&Vec::from_iter(bits.ones()), &ones);
        prop_assert_eq!(bits.count_ones(), ones.len());
        let repeated = Vec::from_iter(ones.iter().rev().chain(&ones).copied());
        prop_assert_eq!(&BitVector::from_indices(len, &repeated)?, &bits);
        prop_assert_eq!(&BitVector::from_bytes(bits.as_bytes(), len)?, &bits);
        prop_assert!(HashSet::from([bits.clone()]).contains(&*bits));
        if len > 0 {
            let other = random_bits(len, seed);
            let distance = naive_hamming(&bits, &other);
            prop_assert_eq!(bits.hamming(&other)?, distance);
            bits.xor(&other)?;
            prop_assert_eq!((bits.count_ones(), bits.len()), (distance, len));
            (0..len).for_each(|index| bits.set(index, other.bit(index)));
            prop_assert_eq!(bits, other);
        }
    }

    #[test]
    fn a_batch_keeps_its_vectors(count in 0..20_usize, dim in 1..200_usize, seed: u64) {
        let batch = random_vectors(count, dim, seed);
        let mut pushed = BitVectors::new(dim)?;
        batch.iter().try_for_each(|bits| pushed.push(bits))?;
        prop_assert_eq!(&pushed, &batch);
        prop_assert_eq!((batch.len(), batch.iter().len(), batch.dim()), (count, count, dim));
        prop_assert_eq!(&BitVectors::from_bytes(&batch.to_bytes(), dim)?, &batch);
        for index in 0..count {
            pushed.vector_mut(index).flip(dim - 1);
            prop_assert_eq!(pushed.vector(index).hamming(batch.vector(index))?, 1);
        }
    }
}

#[test]
fn lengths_that_share_their_bytes_are_told_apart() {
    let (mut short, long) = (BitVector::zeros(61).unwrap(), BitVector::zeros(62).unwrap());
    assert_ne!(short, long);
    assert_refused(short.hamming(&long), &["62", "61"]);
    assert_refused(short.xor(&long), &["62", "61"]);
    let mut batch = BitVectors::new(61).unwrap();
    assert_refused(batch.push(&long), &["62", "61"]);
    assert!(batch.is_empty());
}

#[test]
fn malformed_input_is_named() {
    assert_refused(BitVectors::new(0), &["dimension is 0"]);
    assert_refused(BitVectors::from_bytes(&[], 0), &["dimension is 0"]);
    assert_refused(BitVectors::from_bytes(&[0; 5], 16), &["bytes is 5", "multiple of 2"]);
    assert_refused(BitVectors::from_bytes(&[0, 1, 0, 128], 9), &["byte 3 is 128", "lowest bit"]);
    assert_refused(BitVector::from_bytes(&[0; 2], 17), &["is 2, expected 3"]);
    assert_refused(BitVector::from_bytes(&[8], 3), &["byte 0 is 8", "below 8"]);
    assert_refused(BitVector::from_indices(10, &[3, 10]), &["bit 10", "there are 10"]);
    assert_refused(BitVector::zeros(usize::MAX), &["could not allocate"]);
    assert!(BitVectors::from_bytes(&[], usize::MAX).unwrap().is_empty());
}

#[test]
#[should_panic(expected = "bit 3 is out of range")]
fn the_unused_bits_of_a_byte_cannot_be_set() {
    BitVector::zeros(3).unwrap().flip(3);
}
