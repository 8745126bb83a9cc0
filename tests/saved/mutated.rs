//! Fields that are changed behind a repaired checksum are refused, or else safe to use.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::TestRunner;
use randsketch::Limits;

use crate::container::Container;
use crate::kinds::{KINDS, Kind};
use crate::memory;
use crate::support::seeded;

const LIMITS: Limits = Limits::new(1 << 20);
/// The tests in this program share one count of bytes, so this leaves room for the others.
const MOST_BYTES: usize = 128 << 20;

/// Sizes and floats that break careless code.
const WORDS: [u64; 12] = [
    0,
    1,
    2,
    1 << 16,
    1 << 31,
    u32::MAX as u64,
    1 << 32,
    1 << 62,
    1 << 63,
    u64::MAX,
    f64::MAX.to_bits(),
    f64::INFINITY.to_bits(),
];

fn assert_safe(kind: &Kind, changed: &Container) {
    let before = memory::reset_peak();
    if let Ok(Ok(answers)) = (kind.open)(&changed.seal(), LIMITS) {
        assert!(answers.iter().all(|answer| answer.is_finite()), "{}: {answers:?}", kind.name);
    }
    assert!(memory::peak() < before + MOST_BYTES, "{}", kind.name);
}

fn overwrite(payload: &mut [u8], offset: usize, bytes: &[u8]) {
    payload[offset..].iter_mut().zip(bytes).for_each(|(old, new)| *old = *new);
}

#[test]
fn the_unchanged_values_fit_the_small_limits() {
    for kind in KINDS.iter() {
        assert!((kind.open)(&kind.bytes, LIMITS).is_ok(), "{}", kind.name);
    }
}

#[test]
fn an_extreme_word_among_the_leading_fields_is_safe() {
    for kind in KINDS.iter() {
        let whole = Container::open(&kind.bytes);
        for (offset, word) in
            (0..whole.payload.len().min(72)).flat_map(|offset| WORDS.map(|word| (offset, word)))
        {
            let mut changed = whole.clone();
            overwrite(&mut changed.payload, offset, &word.to_le_bytes());
            assert_safe(kind, &changed);
        }
    }
}

#[test]
fn random_changes_are_safe() {
    let bytes = prop_oneof![
        any::<u8>().prop_map(|byte| vec![byte]),
        prop::sample::select(&WORDS[..]).prop_map(|word| word.to_le_bytes().to_vec()),
        prop::num::f32::ANY.prop_map(|value| value.to_le_bytes().to_vec()),
        prop::num::f64::ANY.prop_map(|value| value.to_le_bytes().to_vec()),
    ];
    // Parameters sit at the two ends of a payload, and bulk data between them.
    let changes = prop::collection::vec((any::<Index>(), 0..3, bytes), 1..4);
    for kind in KINDS.iter() {
        let whole = Container::open(&kind.bytes);
        let (len, end) = (whole.payload.len(), whole.payload.len().min(96));
        let outcome = TestRunner::new(seeded(600)).run(&changes, |changes| {
            let mut changed = whole.clone();
            for (at, region, bytes) in changes {
                overwrite(
                    &mut changed.payload,
                    [at.index(end), at.index(len), len - 1 - at.index(end)][region as usize],
                    &bytes,
                );
            }
            assert_safe(kind, &changed);
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{}: {failure}", kind.name));
    }
}
