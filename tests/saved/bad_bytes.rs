//! Each way that saved bytes go wrong gets its own error, for every kind.

use randsketch::sketch::Gaussian;
use randsketch::{Error, Fault, Limits, Persist};

use crate::container::Container;
use crate::kinds::{KINDS, Kind};
use crate::support::assert_refused;

#[track_caller]
fn fault(kind: &Kind, bytes: &[u8]) -> Fault {
    match (kind.open)(bytes, Limits::default()) {
        Err(Error::Unreadable { fault, .. }) => fault,
        other => panic!("{}: {other:?}", kind.name),
    }
}

/// Every early offset, and a spread of the later ones.
fn offsets(len: usize) -> impl Iterator<Item = usize> {
    (0..len.min(150)).chain((150..len).step_by(len.div_ceil(50))).chain([len - 1])
}

#[test]
fn bytes_cut_short_anywhere_say_so() {
    for kind in KINDS.iter() {
        for len in offsets(kind.bytes.len()) {
            let fault = fault(kind, &kind.bytes[..len]);
            assert!(
                matches!(fault, Fault::CutShort { actual, .. } if actual == len as u64),
                "{}: {fault}",
                kind.name
            );
        }
    }
}

#[test]
fn one_flipped_bit_is_damage() {
    for kind in KINDS.iter() {
        for offset in offsets(kind.bytes.len()) {
            let mut bytes = kind.bytes.clone();
            bytes[offset] ^= 1 << (offset % 8);
            let fault = fault(kind, &bytes);
            assert!(
                matches!((offset, &fault), (..8, Fault::Foreign) | (8.., Fault::Damaged { .. })),
                "{}: {fault}",
                kind.name
            );
        }
    }
}

#[test]
fn another_type_is_named() {
    for (kind, other) in KINDS.iter().flat_map(|kind| KINDS.iter().map(move |other| (kind, other)))
    {
        if kind.bytes[12..40] != other.bytes[12..40] {
            assert!(matches!(fault(kind, &other.bytes), Fault::OtherType { .. }));
        }
    }
    assert_refused(
        Gaussian::<f64>::read_from(&KINDS[0].bytes[..]),
        &["is Gaussian<f32>, expected Gaussian<f64>"],
    );
}

#[test]
fn a_newer_version_is_named() {
    for kind in KINDS.iter() {
        let newer = Container { version: 3, ..Container::open(&kind.bytes) };
        assert!(matches!(
            fault(kind, &newer.seal()),
            Fault::NewerVersion { found: 3, supported: 2, .. }
        ));
    }
}

#[test]
fn a_huge_length_is_refused_before_anything_is_read() {
    for kind in KINDS.iter() {
        let huge = Container { claimed_len: Some(1 << 60), ..Container::open(&kind.bytes) }.seal();
        assert_refused(
            (kind.open)(&huge[..56], Limits::default()),
            &["1152921504606846976 bytes", "limit"],
        );
        assert_refused((kind.open)(&kind.bytes, Limits::new(8)), &["limit of 8"]);
    }
}

#[test]
fn missing_and_extra_fields_are_invalid() {
    for kind in KINDS.iter() {
        let whole = Container::open(&kind.bytes);
        for payload in
            [&whole.payload[..whole.payload.len() - 1], &[&whole.payload[..], &[0]].concat()]
        {
            let changed = Container { payload: payload.to_vec(), ..whole.clone() };
            assert!(matches!(fault(kind, &changed.seal()), Fault::Invalid { .. }), "{}", kind.name);
        }
    }
}

#[test]
fn a_seed_that_draws_other_words_is_refused() {
    // To the reader, another seed beside the old fingerprint is the same as another generator.
    let mut gaussian = Container::open(&KINDS[0].bytes);
    gaussian.payload[16] ^= 1;
    assert_eq!(fault(&KINDS[0], &gaussian.seal()), Fault::OtherGenerator);
}

#[test]
fn a_tiny_file_cannot_ask_for_a_huge_sketch() {
    let mut gaussian = Container::open(&KINDS[0].bytes);
    gaussian.payload[..8].copy_from_slice(&(1_u64 << 40).to_le_bytes());
    assert_refused(
        (KINDS[0].open)(&gaussian.seal(), Limits::default()),
        &["a dense sketch", "limit"],
    );
}
