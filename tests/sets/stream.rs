//! Stream norms.

use randsketch::stream::NormSketch;
use randsketch::{Accuracy, Error, Limits};
use xxhash_rust::xxh3::xxh3_64;

use crate::support::stats::{mean_is, rate_is_at_most};
use crate::support::{assert_refused, assert_same_at_any_thread_count};

fn sketch(epsilon: f64, delta: f64, seed: u64, updates: &[(u64, i64)]) -> NormSketch {
    let mut sketch = NormSketch::new(Accuracy::new(epsilon, delta).unwrap(), seed).unwrap();
    sketch.update_batch(updates).unwrap();
    sketch
}

/// Streams in which no item repeats.
fn streams() -> Vec<(&'static str, Vec<(u64, i64)>)> {
    let of = |len, update: fn(u64) -> (u64, i64)| Vec::from_iter((0..len).map(update));
    vec![
        ("consecutive", of(256, |index| (index, 1))),
        ("high bits", of(256, |index| (index << 56, 1))),
        ("multiples of 2^61 - 1", of(9, |index| (index * ((1 << 61) - 1), 1))),
        ("a few heavy", of(4, |index| (u64::MAX - index, 1 << 40))),
        (
            "random, skewed",
            of(256, |index| (xxh3_64(&index.to_le_bytes()), 1_000 / (index as i64 + 1))),
        ),
    ]
}

fn square(updates: &[(u64, i64)]) -> f64 {
    updates.iter().map(|(_, weight)| (*weight as f64).powi(2)).sum()
}

/// Whether one row's `estimates` have the mean and the variance that four-wise independence gives.
fn is_tug_of_war(estimates: &[f64], updates: &[(u64, i64)], width: usize) -> bool {
    let truth = square(updates);
    let fourth = updates.iter().map(|(_, weight)| (*weight as f64).powi(4)).sum::<f64>();
    let squares = Vec::from_iter(estimates.iter().map(|estimate| (estimate - truth).powi(2)));
    mean_is(estimates, truth) && mean_is(&squares, 2.0 * (truth * truth - fourth) / width as f64)
}

#[test]
fn one_row_has_the_mean_and_the_variance_of_the_law() {
    // So loose an accuracy takes a single row, of 2 / (0.3 * 0.75²) counters.
    let width = sketch(0.5, 0.3, 0, &[]).output_dim();
    assert_eq!(width, 12);
    for (name, updates) in streams() {
        let estimates = Vec::from_iter(
            (0..4_000).map(|seed| sketch(0.5, 0.3, seed, &updates).self_join_size()),
        );
        assert!(is_tug_of_war(&estimates, &updates, width), "{name}");
    }
}

#[test]
fn the_law_rejects_counters_without_signs() {
    let updates = &streams()[0].1;
    let estimates = Vec::from_iter((0..200_u64).map(|seed| {
        let mut counters = [0.0_f64; 12];
        for (item, weight) in updates {
            counters[xxh3_64(&(seed << 32 | item).to_le_bytes()) as usize % 12] += *weight as f64;
        }
        counters.iter().map(|counter| counter * counter).sum::<f64>()
    }));
    assert!(!is_tug_of_war(&estimates, updates, 12));
}

#[test]
fn norms_and_joins_fail_no_more_often_than_delta() {
    for (name, updates) in streams() {
        let part = &updates[..updates.len() / 2];
        let (mut norms, mut joins) = (0, 0);
        for seed in 0..2_000 {
            let (x, y) = (sketch(0.2, 0.02, seed, &updates), sketch(0.2, 0.02, seed, part));
            norms += usize::from((x.norm() / square(&updates).sqrt() - 1.0).abs() > 0.2);
            let allowed = 0.4 * (square(&updates) * square(part)).sqrt();
            joins += usize::from((x.join_size(&y).unwrap() - square(part)).abs() > allowed);
        }
        println!("{name}: {norms} norms and {joins} joins of 2000 failed");
        assert!(rate_is_at_most(norms, 2_000, 0.02) && rate_is_at_most(joins, 2_000, 0.02));
    }
}

#[test]
fn the_size_is_the_least_that_the_proof_allows() {
    // Five rows, each failing at a rate of 0.10564, have a median that fails at 0.01.
    assert_eq!(sketch(0.1, 0.01, 0, &[]).output_dim(), 5 * 525);
}

#[test]
fn deletions_cancel_exactly() {
    let updates = Vec::from_iter((0..1_000).map(|item| (item * item, item as i64 - 300)));
    let mut stream = sketch(0.1, 0.01, 0, &updates);
    stream.update(u64::MAX, -7).unwrap();
    updates.iter().for_each(|(item, weight)| stream.update(*item, -weight).unwrap());
    assert_eq!((stream.norm(), stream.self_join_size()), (7.0, 49.0));
    assert_eq!(sketch(0.1, 0.01, 0, &[]).norm(), 0.0);
}

#[test]
fn shards_merge_into_exactly_the_whole() {
    let updates =
        Vec::from_iter((0..100_000).map(|index| (index * index % 7_919, index as i64 % 11 - 4)));
    let whole = sketch(0.1, 0.01, 5, &updates);
    for shard in [999, 33_333] {
        let mut merged = sketch(0.1, 0.01, 5, &[]);
        updates
            .chunks(shard)
            .rev()
            .for_each(|part| merged.merge(&sketch(0.1, 0.01, 5, part)).unwrap());
        assert_eq!(merged, whole);
    }
    assert_same_at_any_thread_count(|| sketch(0.1, 0.01, 5, &updates));
}

#[test]
fn overflow_is_an_error_that_changes_nothing() {
    let full = sketch(0.1, 0.01, 0, &[(1, i64::MAX), (2, 5)]);
    let mut stream = full.clone();
    assert_refused(stream.update(1, 2), &["overflows i64"]);
    assert_refused(stream.update(3, i64::MIN), &["overflows i64"]);
    assert_refused(stream.merge(&full), &["overflows i64"]);
    for len in [10, 100_000] {
        let updates = Vec::from_iter((2..len).map(|item| (item, 1)).chain([(1, i64::MAX)]));
        assert!(matches!(stream.update_batch(&updates), Err(Error::Overflow { .. })));
    }
    assert_eq!(stream, full);
    assert_eq!(stream.norm(), i64::MAX as f64);
}

#[test]
fn a_batch_of_any_length_may_pass_through_an_overflow() {
    for len in [0, 100_000] {
        let swing = [(1, i64::MAX), (1, i64::MAX), (1, -i64::MAX), (1, 3 - i64::MAX)];
        let updates = Vec::from_iter((0..len).map(|item| (item, 0)).chain(swing));
        assert_eq!(sketch(0.1, 0.01, 0, &updates), sketch(0.1, 0.01, 0, &[(1, 3)]));
    }
}

#[test]
fn strangers_and_huge_sizes_are_refused() {
    let mut stream = sketch(0.1, 0.01, 0, &[(1, 1)]);
    for (stranger, words) in [
        (sketch(0.1, 0.01, 1, &[(2, 1)]), ["seed", "0 against 1"]),
        (sketch(0.2, 0.01, 0, &[(2, 1)]), ["accuracy", "epsilon 0.2"]),
    ] {
        assert_refused(stream.merge(&stranger), &words);
        assert_refused(stream.join_size(&stranger), &words);
    }
    assert_eq!(stream, sketch(0.1, 0.01, 0, &[(1, 1)]));
    let accuracy = |epsilon| Accuracy::new(epsilon, 0.01).unwrap();
    assert_refused(NormSketch::new(accuracy(1e-5), 0), &["counters", "limit"]);
    assert_refused(NormSketch::new(accuracy(1e-300), 0), &["epsilon is 1e-300"]);
    assert_refused(
        NormSketch::new_with_limits(accuracy(0.1), 0, Limits::new(100)),
        &["21000 bytes"],
    );
}

#[test]
fn a_seed_always_gives_the_same_estimate() {
    let updates = Vec::from_iter((0..1_000).map(|item| (item << 30, 1 + item as i64 % 3)));
    let estimates = [0, 1, u64::MAX].map(|seed| sketch(0.1, 0.01, seed, &updates).self_join_size());
    assert_eq!(estimates, [4795.0, 4445.0, 4573.0]);
}
