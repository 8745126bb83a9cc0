//! Deduplication of sets that fill oversized buckets.

use std::collections::HashMap;

use rand::RngExt;
use rand::seq::index::sample;
use randsketch::ann::Banding;
use randsketch::dedup::{Dedup, Groups};
use randsketch::prelude::*;
use randsketch::sketch::{MinHash, jaccard};
use randsketch::text::Shingler;

use crate::dedup::assert_sound;
use crate::support::stats::rate_is_at_most;
use crate::support::{assert_same_at_any_thread_count, generator};
use crate::{Signer, items};

/// For each of `count` documents, 6 of 30 blocks, ascending. The first `planted` pairs in a row
/// have equal blocks.
fn choose_blocks(count: usize, planted: usize) -> Vec<Vec<usize>> {
    let (mut generator, mut chosen) = (generator(0), Vec::<Vec<usize>>::new());
    for index in 0..count {
        let mut blocks = sample(&mut generator, 30, 6).into_vec();
        blocks.sort_unstable();
        let is_planted = index < 2 * planted && index % 2 == 1;
        chosen.push(if is_planted { chosen[index - 1].clone() } else { blocks });
    }
    chosen
}

/// Requires each document to share a group with the last before it that has the same blocks, but
/// for the miss rate, and with no document that has other blocks.
#[track_caller]
fn assert_grouped_by_blocks(groups: &Groups, chosen: &[Vec<usize>], miss_rate: f64) {
    let (mut last, mut pairs, mut missed) = (HashMap::new(), 0, 0);
    for (index, blocks) in chosen.iter().enumerate() {
        assert_eq!(&chosen[groups.representative(index)], blocks);
        if let Some(earlier) = last.insert(blocks, index) {
            pairs += 1;
            missed += usize::from(groups.representative(earlier) != groups.representative(index));
        }
    }
    println!("{groups:?}: {missed} of {pairs} pairs missed, at a miss rate of {miss_rate}");
    assert!(pairs >= 1_000 && rate_is_at_most(missed, pairs, miss_rate));
    assert!(groups.crowded() > chosen.len() / 2);
    assert_eq!(groups.uncovered(), 0);
}

#[test]
fn the_miss_rate_holds_on_texts_with_boilerplate_in_blocks() {
    let chosen = choose_blocks(20_000, 2_000);
    let words =
        |kind: String, count| String::from_iter((0..count).map(|at| format!("{kind}x{at} ")));
    let header = words("header".into(), 300);
    let texts = Vec::from_iter(chosen.iter().enumerate().map(|(index, blocks)| {
        let blocks = String::from_iter(blocks.iter().map(|block| words(format!("b{block}"), 8)));
        format!("{header}{blocks}{}", words(format!("own{index}"), 42))
    }));
    let sets = Shingler::words(5).unwrap().shingle_texts(&texts).unwrap();
    assert_eq!(jaccard(sets.set(0), sets.set(1)), 344.0 / 428.0);
    for (seed, miss_rate) in [(0, 0.01), (1, 0.01), (2, 0.01), (3, 1e-6)] {
        let groups = Dedup::new(0.8).seed(seed).miss_rate(miss_rate).run(&sets).unwrap();
        assert_grouped_by_blocks(&groups, &chosen, miss_rate);
    }
}

/// Sets with equal blocks have a similarity of exactly 0.8, and share no item that is not common.
fn sets_of_blocks(chosen: &[Vec<usize>]) -> Sets<'static> {
    let set = |(blocks, index): (&Vec<usize>, u64)| {
        let blocks = blocks.iter().flat_map(|block| (0..2).map(|at| 100 + 2 * *block as u64 + at));
        Vec::from_iter((0..68).chain(blocks).chain(1_000 + 10 * index..1_010 + 10 * index))
    };
    chosen.iter().zip(0..).map(set).collect()
}

#[test]
fn a_bucket_whose_shared_items_are_all_common_is_split_again() {
    let chosen = choose_blocks(40_000, 1_000);
    let groups = Dedup::new(0.8).run(&sets_of_blocks(&chosen)).unwrap();
    assert_grouped_by_blocks(&groups, &chosen, 0.01);
}

/// Sets of many sizes in a few families. Each has most of its family's header, some common
/// passages, and items of its own, so that many pairs lie near any threshold.
pub fn mixed_boilerplate(count: u64, seed: u64) -> Sets<'static> {
    let mut generator = generator(seed);
    let (families, passages) = (generator.random_range(1..3), generator.random_range(20..400));
    let (header, most_own) = (generator.random_range(20..50), generator.random_range(6..20));
    let set = |index: u64| {
        let family = 100 * (index % families);
        let mut set = items(family..family + header);
        set.retain(|_| generator.random_range(0..100) > 0);
        for _ in 0..generator.random_range(2..6) {
            let passage = 1_000 + 3 * generator.random_range(0..passages);
            set.extend(passage..passage + 3);
        }
        let own = 10_000 + 100 * index;
        set.extend(own..own + generator.random_range(0..most_own));
        set.sort_unstable();
        set.dedup();
        set
    };
    (0..count).map(set).collect()
}

/// The pairs that share a band and are `similar`, but are in different groups.
fn split_candidates(
    sets: &Sets,
    threshold: f64,
    groups: &Groups,
    similar: impl Fn(usize, usize) -> bool,
) -> usize {
    let banding = Banding::new(threshold, 0.01).unwrap();
    let signatures = MinHash::new(banding.slots(), 0).unwrap().batch(sets);
    let keys = Vec::from_iter(signatures.iter().map(|it| banding.keys(it).unwrap()));
    let pairs = (0..sets.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
    pairs
        .filter(|(a, b)| groups.representative(*a) != groups.representative(*b))
        .filter(|(a, b)| keys[*a].iter().zip(&keys[*b]).any(|(a, b)| a == b) && similar(*a, *b))
        .count()
}

#[test]
fn no_similar_pair_that_shares_a_band_is_missed_in_a_bucket_of_any_size() {
    for (seed, threshold) in [(0, 0.8), (1, 0.7), (4, 0.85), (5, 0.75)] {
        let sets = mixed_boilerplate(4_500, seed);
        let groups = Dedup::new(threshold).run(&sets).unwrap();
        println!("{groups:?}");
        assert_sound(&groups, &sets, threshold);
        let similar = |a, b| jaccard(sets.set(a), sets.set(b)) >= threshold;
        assert_eq!(split_candidates(&sets, threshold, &groups, similar), 0);
        assert_eq!(groups.uncovered(), 0);
    }
}

#[test]
fn signatures_alone_miss_no_pair_that_shares_a_band_either() {
    let sets = mixed_boilerplate(4_500, 0);
    let signatures = MinHash::new(96, 0).unwrap().batch(&sets);
    let groups = Dedup::new(0.8).run_signatures(&signatures).unwrap();
    let similar = |a, b| signatures.signature(a).jaccard(signatures.signature(b)).unwrap() >= 0.8;
    assert_eq!(split_candidates(&sets, 0.8, &groups, similar), 0);
}

#[test]
fn a_spent_budget_is_reported_and_a_larger_one_covers_every_set() {
    // Beside the header, each set holds a random half of 120 items, so no item is rare.
    let mut generator = generator(0);
    let mut set = |_| {
        let half = sample(&mut generator, 120, 60).into_iter().map(|item| 1_000 + item as u64);
        Vec::from_iter((0..110).chain(half))
    };
    let sets = Sets::from_iter((0..4_000).map(&mut set));
    let run = |budget| Dedup::new(0.8).budget(budget).run(&sets).unwrap();
    let (short, ample) = (run(100), run(30_000));
    assert!(short.uncovered() > 1_000 && short.links().len() < ample.links().len());
    assert_sound(&short, &sets, 0.8);
    assert_eq!(ample.uncovered(), 0);
    assert_same_at_any_thread_count(|| run(100));
}

#[test]
fn threads_do_not_change_the_result_of_a_split() {
    let sets = sets_of_blocks(&choose_blocks(8_000, 500));
    assert_same_at_any_thread_count(|| Dedup::new(0.8).run(&sets).unwrap());
}
