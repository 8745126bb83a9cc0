//! Saving and loading.

use std::fmt::Debug;

use randsketch::Limits;
use randsketch::ann::{Banding, SetIndex};
use randsketch::prelude::*;
use randsketch::sketch::{FastMinHash, MinHash};
use randsketch::stream::NormSketch;

use crate::support::assert_refused;
use crate::{Signer, items};

fn bytes(value: &impl Persist) -> Vec<u8> {
    let mut bytes = Vec::new();
    value.write_to(&mut bytes).unwrap();
    bytes
}

fn reloaded<V: Persist>(value: &V) -> V {
    V::read_from(&bytes(value)[..]).unwrap()
}

#[track_caller]
fn assert_survives<V: Persist + PartialEq + Debug>(value: &V) {
    assert_eq!(&reloaded(value), value);
}

fn sets() -> Sets<'static> {
    (0..500).map(|index| items(index..index + index % 30)).collect()
}

fn signatures<S: Signer + Persist + PartialEq>() {
    for slots in [1, 100] {
        let signer = S::sized(slots, u64::MAX).unwrap();
        assert_survives(&signer);
        assert_survives(&signer.sketch(&[]).unwrap());
        assert_survives(&signer.batch(&Sets::new()));
        assert_survives(&signer.batch(&sets()));
        // Shards that travel as bytes still merge into the whole.
        let mut merged = reloaded(&signer.sketch(&items(0..60)).unwrap());
        merged.merge(&reloaded(&reloaded(&signer).sketch(&items(40..90)).unwrap())).unwrap();
        assert_eq!(merged, signer.sketch(&items(0..90)).unwrap());
    }
}

#[test]
fn sketches_and_signatures_load_as_they_were() {
    signatures::<MinHash>();
    signatures::<FastMinHash>();
}

#[test]
fn a_loaded_stream_goes_on_where_it_stopped() {
    let updates = Vec::from_iter((0..1_000).map(|item| (item << 40, item as i64 - 400)));
    let mut whole = NormSketch::new(Accuracy::new(0.1, 0.01).unwrap(), 3).unwrap();
    whole.update_batch(&updates[..500]).unwrap();
    let mut resumed = reloaded(&whole);
    for sketch in [&mut whole, &mut resumed] {
        sketch.update_batch(&updates[500..]).unwrap();
    }
    assert_eq!(resumed, whole);
}

#[test]
fn a_loaded_index_gives_the_same_answers() {
    let (sets, banding) = (sets(), Banding::new(0.5, 0.3).unwrap());
    assert_survives(&banding);
    assert!(reloaded(&SetIndex::new(banding, 7).unwrap()).is_empty());
    let mut index = SetIndex::from_sets(&sets, banding, 7).unwrap();
    assert!((0..500).step_by(3).all(|id| index.remove(id)));
    index.insert(u64::MAX, &[9, 8, 7, 7]).unwrap();
    let mut loaded = reloaded(&index);
    assert_eq!((loaded.len(), loaded.banding()), (index.len(), banding));
    assert_eq!(loaded.query_batch(&sets), index.query_batch(&sets));
    assert_eq!(loaded.get(u64::MAX), Some(&[7, 8, 9][..]));
    assert!(loaded.insert(1, &[1]).is_err() && loaded.remove(1) && !loaded.remove(0));
}

#[test]
fn what_loading_rebuilds_obeys_the_limits() {
    let limits = Limits::new(100_000);
    let minhash = bytes(&MinHash::new(100_000, 0).unwrap());
    assert_refused(
        MinHash::read_from_with_limits(&minhash[..], limits),
        &["100000 slots", "limit"],
    );
    let index = bytes(&SetIndex::from_sets(&sets(), Banding::new(0.3, 0.01).unwrap(), 0).unwrap());
    assert!(index.len() < limits.max_bytes());
    assert_refused(SetIndex::read_from_with_limits(&index[..], limits), &["500 sets", "limit"]);
}
