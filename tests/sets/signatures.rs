//! What signatures do exactly: unions, batches, strangers, and values that never change.

use randsketch::ann::Banding;
use randsketch::prelude::*;
use randsketch::sketch::{FastMinHash, MinHash, Scheme, jaccard};
use randsketch::{Error, Limits, bounds};

use crate::support::{assert_refused, assert_same_at_any_thread_count};
use crate::{Signer, items};

#[test]
fn ragged_offsets_are_named() {
    assert_refused(Sets::from_slices(&[], &[]), &["offsets", "0"]);
    assert_refused(Sets::from_slices(&[1, 2], &[1, 2]), &["offset 0 is 1"]);
    assert_refused(Sets::from_slices(&[1, 2], &[0, 2, 1, 2]), &["offset 2 is 1", "before it, 2"]);
    assert_refused(Sets::from_slices(&[1, 2], &[0, 1]), &["offset 1 is 1", "items, 2"]);
    assert_refused(Sets::from_vecs(vec![1, 2], vec![0, 3]), &["offset 1 is 3", "items, 2"]);
}

#[test]
fn pushing_onto_a_borrowed_batch_keeps_its_sets() {
    let mut sets = Sets::from_slices(&[1, 2, 3], &[0, 1, 3]).unwrap();
    sets.push(&[9]).unwrap();
    assert_eq!((sets.items(), sets.offsets()), (&[1, 2, 3, 9][..], &[0, 1, 3, 4][..]));
}

#[test]
fn bad_sizes_are_named() {
    assert_refused(MinHash::new(0, 0), &["output_dim is 0"]);
    assert_refused(FastMinHash::new(0, 0), &["output_dim is 0"]);
    assert_refused(MinHash::new(usize::MAX, 0), &["slots", "limit"]);
    assert_refused(FastMinHash::new((1 << 20) + 1, 0), &["1048577", "1048576"]);
    assert_refused(MinHash::new_with_limits(1_000, 0, Limits::new(1_000)), &["1000 slots"]);
    let (fine, absurd) = (Accuracy::new(1e-5, 0.01).unwrap(), Accuracy::new(1e-200, 0.01).unwrap());
    assert_refused(MinHash::for_sets(2, fine, 0), &["limit"]);
    assert_refused(FastMinHash::for_sets(2, fine, 0), &["epsilon is 1e-5"]);
    assert_refused(bounds::minhash_dim(2, absurd), &["epsilon is 1e-200"]);
}

#[test]
fn planned_sizes_match_the_reference_values() {
    let accuracy = Accuracy::new(0.05, 0.01).unwrap();
    for (count, slots) in [(0, 1_060), (2, 1_060), (1_000, 3_684)] {
        assert_eq!(MinHash::for_sets(count, accuracy, 0).unwrap().output_dim(), slots);
        assert_eq!(FastMinHash::for_sets(count, accuracy, 0).unwrap().output_dim(), slots);
    }
}

fn empty_sets<S: Signer>() {
    for slots in [1, 128] {
        let signer = S::sized(slots, 0).unwrap();
        let (empty, other) = (signer.sketch(&[]).unwrap(), signer.sketch(&[0]).unwrap());
        assert!(empty.is_empty() && !other.is_empty());
        for partner in [&empty, &other] {
            assert_eq!(empty.jaccard(partner), Ok(0.0));
            assert_eq!(partner.jaccard_interval(&empty, 0.1), Ok(0.0..=0.0));
            assert_eq!(signer.distance(&empty, partner), Ok(1.0));
        }
        let batch = signer.batch(&Sets::new());
        assert!(batch.is_empty() && batch.output_dim() == slots);
    }
}

#[test]
fn the_empty_set_has_a_signature_and_resembles_nothing() {
    empty_sets::<MinHash>();
    empty_sets::<FastMinHash>();
    assert_eq!(jaccard(&[], &[]), 0.0);
}

fn shards<S: Signer>() {
    for (slots, len) in [(1, 5), (65, 3), (128, 700), (1_000, 40), (128, 30_000)] {
        let (signer, set) = (S::sized(slots, 3).unwrap(), items(0..len));
        let whole = signer.sketch(&set).unwrap();
        let shuffled = Vec::from_iter(set.iter().rev().chain(&set).chain(&set[..2]).copied());
        assert_eq!(signer.sketch(&shuffled).unwrap(), whole);
        for shard in [1, 7, 1_000] {
            let (mut merged, mut grown) =
                (signer.sketch(&[]).unwrap(), signer.sketch(&[]).unwrap());
            for part in set.chunks(shard.max(set.len() / 1_000)).rev() {
                // Each shard has a sketch of its own, as another process would.
                merged.merge(&S::sized(slots, 3).unwrap().sketch(part).unwrap()).unwrap();
                signer.add(&mut grown, part).unwrap();
            }
            assert!(merged == whole && grown == whole);
        }
    }
}

#[test]
fn a_set_reordered_repeated_sharded_or_inserted_in_parts_has_one_signature() {
    shards::<MinHash>();
    shards::<FastMinHash>();
}

fn batches<S: Signer>() {
    let signer = S::sized(100, 0).unwrap();
    let size = |index: u64| if index % 1_000 == 500 { 150_000 } else { index % 40 };
    let sets = Sets::from_iter((0..4_000).map(|index| items(index..index + size(index))));
    let whole = signer.batch(&sets);
    assert_eq!(whole.len(), sets.len());
    assert!(
        sets.iter()
            .zip(whole.iter())
            .all(|(set, row)| signer.sketch(set).unwrap() == row.to_owned())
    );
    let mut joined = signer.batch(&sets.iter().take(1_234).collect());
    joined.push(whole.signature(1_234)).unwrap();
    joined.append(&signer.batch(&sets.iter().skip(1_235).collect())).unwrap();
    assert_eq!(joined, whole);
    assert_same_at_any_thread_count(|| signer.batch(&sets));
}

#[test]
fn a_batch_equals_its_single_signatures_and_its_shards() {
    batches::<MinHash>();
    batches::<FastMinHash>();
}

fn strangers<S: Signer, Other: Signer>(slots: usize, seed: u64, words: &[&str]) {
    let (signer, other) = (S::sized(64, 1).unwrap(), Other::sized(slots, seed).unwrap());
    let sets = Sets::from_iter([[1, 2]]);
    let (mut own, mut batch) = (signer.sketch(&[1, 2]).unwrap(), signer.batch(&sets));
    for stranger in [other.sketch(&[3]).unwrap(), other.sketch(&[]).unwrap()] {
        assert_refused(own.jaccard(&stranger), words);
        assert_refused(own.jaccard_interval(&stranger, 0.1), words);
        assert_refused(signer.distance(&own, &stranger), words);
        assert_refused(signer.distance(&stranger, &stranger), words);
        assert_refused(own.merge(&stranger), words);
        assert_refused(batch.push(&stranger), words);
    }
    assert_refused(batch.append(&other.batch(&sets)), words);
    assert!(matches!(other.add(&mut own, &[3]), Err(Error::Incompatible { .. })));
    assert!(own == signer.sketch(&[1, 2]).unwrap() && batch == signer.batch(&sets));
}

#[test]
fn a_stranger_is_refused_and_changes_nothing() {
    strangers::<MinHash, FastMinHash>(64, 1, &["scheme", "MinHash against FastMinHash"]);
    strangers::<MinHash, MinHash>(65, 1, &["size", "64", "65"]);
    strangers::<MinHash, MinHash>(64, 1 << 32 | 1, &["seed", "4294967297"]);
    strangers::<FastMinHash, FastMinHash>(63, 1, &["size", "64", "63"]);
    strangers::<FastMinHash, FastMinHash>(64, 2, &["seed", "1 against 2"]);
}

#[test]
fn seeds_and_schemes_draw_unrelated_slots() {
    let mut slots = Vec::new();
    for seed in [0, 1, 2, u64::MAX] {
        let classic = MinHash::new(64, seed).unwrap().sketch(&[0, 1, 2]).unwrap();
        let fast = FastMinHash::new(64, seed).unwrap().sketch(&[0, 1, 2]).unwrap();
        assert_eq!((classic.scheme(), classic.seed()), (Scheme::MinHash, seed));
        assert_eq!((fast.scheme(), fast.seed()), (Scheme::FastMinHash, seed));
        slots.extend([classic.slots(), fast.slots()].concat());
    }
    slots.sort_unstable();
    assert!(slots.is_sorted_by(|a, b| a < b));
}

#[test]
fn a_shorter_minhash_is_the_start_of_a_longer_one() {
    let sketch = |slots| MinHash::new(slots, 5).unwrap().sketch(&items(0..30)).unwrap();
    assert_eq!(sketch(70).slots(), &sketch(200).slots()[..70]);
}

#[test]
fn slots_and_band_keys_never_change() {
    let (set, banding) = (items(0..50), Banding::new(0.8, 0.01).unwrap());
    let classic = MinHash::new(96, 42).unwrap().sketch(&set).unwrap();
    let fast = FastMinHash::new(96, 42).unwrap().sketch(&set).unwrap();
    let some = |slots: &[u32]| [0, 1, 40, 95].map(|slot| slots[slot]);
    let ends = |keys: Vec<u64>| [keys[0], keys[15]];
    assert_eq!(
        (
            some(classic.slots()),
            some(fast.slots()),
            ends(banding.keys(&classic).unwrap()),
            ends(banding.keys(&fast).unwrap())
        ),
        (
            [50908406, 249443228, 70436550, 70256242],
            [1724626459, 396653050, 917669558, 633250198],
            [5167990724761048711, 5848430449472354261],
            [13495244859481966297, 7412417628402834229]
        )
    );
    assert_eq!(
        FastMinHash::new(4, 42).unwrap().sketch(&[7]).unwrap().slots(),
        [1347326431, 4255212464, 4267472039, 2446089932]
    );
}
