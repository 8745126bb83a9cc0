//! Direct linkage.

use randsketch::dedup::{Dedup, Groups, Linkage};
use randsketch::prelude::*;
use randsketch::sketch::{MinHash, jaccard};
use randsketch::text::Shingler;

use crate::boilerplate::mixed_boilerplate;
use crate::dedup::{assert_sound, crowd};
use crate::support::assert_same_at_any_thread_count;
use crate::{Signer, items};

fn direct(threshold: f64) -> Dedup {
    Dedup::new(threshold).miss_rate(1e-9).linkage(Linkage::Direct)
}

/// Requires each set's representative to be the first kept set that resembles it, or else itself.
#[track_caller]
fn assert_greedy(groups: &Groups, similar: impl Fn(usize, usize) -> bool) {
    let mut kept = Vec::new();
    for index in 0..groups.set_count() {
        let survivor = kept.iter().copied().find(|kept| similar(*kept, index));
        assert_eq!(groups.representative(index), survivor.unwrap_or(index));
        kept.extend(survivor.is_none().then_some(index));
    }
    assert!(groups.links().iter().all(|link| groups.representative(link.second) == link.first));
}

#[test]
fn each_window_of_a_text_resembles_its_survivor() {
    let words = Vec::from_iter((0..700).map(|at| format!("w{at}")));
    for count in [8, 100] {
        let texts = Vec::from_iter((0..count).map(|at| words[5 * at..][..104].join(" ")));
        let sets = Shingler::words(5).unwrap().shingle_texts(&texts).unwrap();
        assert_eq!(Dedup::new(0.8).run(&sets).unwrap().group_count(), 1);
        let groups = direct(0.8).run(&sets).unwrap();
        assert!(groups.kept().eq((0..count).step_by(3)));
        assert_sound(&groups, &sets, 0.8);

        let signatures = MinHash::new(256, 0).unwrap().batch(&sets);
        let estimate = |a, b| signatures.signature(a).jaccard(signatures.signature(b)).unwrap();
        assert_greedy(&direct(0.8).run_signatures(&signatures).unwrap(), |a, b| {
            estimate(a, b) >= 0.8
        });
    }
}

#[test]
fn large_groups_of_mixed_sizes_give_the_greedy_answer() {
    for (seed, threshold) in [(0, 0.8), (1, 0.7), (3, 0.6), (5, 0.75)] {
        let mixed = mixed_boilerplate(2_000, seed);
        let sets = Sets::from_iter(mixed.iter().chain([&[][..], &[]]).chain(mixed.iter().take(50)));
        let groups = direct(threshold).run(&sets).unwrap();
        assert_greedy(&groups, |a, b| jaccard(sets.set(a), sets.set(b)) >= threshold);
        assert_eq!(groups.uncovered(), 0);
    }
    let sets = mixed_boilerplate(2_000, 1);
    assert_same_at_any_thread_count(|| direct(0.7).run(&sets).unwrap());
}

#[test]
fn a_chain_with_more_survivors_than_one_pass_holds_gives_the_greedy_answer() {
    // At this threshold a set resembles the next and no other, and has a prefix of 51 items.
    let sets = Sets::from_iter((0..24_000).map(|index| items(30 * index..30 * index + 100)));
    let groups = direct(0.5).run(&sets).unwrap();
    assert!((0..sets.len()).all(|index| groups.representative(index) == index / 2 * 2));
}

#[test]
fn a_bare_header_joins_one_survivor_and_does_not_chain_the_others() {
    let mut sets = crowd(30_000, 40, 10, 0, 0);
    sets.push(&items(0..40)).unwrap();
    assert_eq!(Dedup::new(0.8).miss_rate(1e-9).run(&sets).unwrap().group_count(), 1);
    let groups = direct(0.8).run(&sets).unwrap();
    assert_eq!((groups.duplicates(), groups.uncovered()), (vec![vec![0, 30_000]], 0));
}
