//! The MinHash estimators against their laws, on structured and on random items.

use randsketch::ann::Banding;
use randsketch::bounds;
use randsketch::prelude::*;
use randsketch::sketch::{FastMinHash, MinHash, Signatures};
use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Normal};
use xxhash_rust::xxh3::xxh3_64;

use crate::support::stats::{mean_is, rate_is, rate_is_at_most};
use crate::{Signer, items, mean_is_at_most, pairs};

/// A one-to-one map from counters to items.
type Kind = fn(u64) -> u64;

const KINDS: [(&str, Kind); 5] = [
    ("consecutive", |item| item),
    ("high bits", u64::reverse_bits),
    ("equal halves", |item| item << 32 | item),
    ("near the end", |item| u64::MAX - (item << 12)),
    ("random", |item| xxh3_64(&item.to_le_bytes())),
];

/// Two sets of similarity 1/3, with a union of `3 * third` items.
fn thirds(third: u64, kind: Kind) -> [Vec<u64>; 2] {
    [0, third].map(|start| (start..start + 2 * third).map(kind).collect())
}

/// The estimate under each of `seeds` seeds.
fn estimates<S: Signer>(slots: usize, seeds: u64, [a, b]: &[Vec<u64>; 2]) -> Vec<f64> {
    let estimate = |signer: S| signer.sketch(a)?.jaccard(&signer.sketch(b)?);
    (0..seeds).map(|seed| estimate(S::sized(slots, seed).unwrap()).unwrap()).collect()
}

/// Whether the agreeing slots have the mean, the variance and the quantiles of a binomial law.
fn is_binomial(estimates: &[f64], slots: usize, rate: f64) -> bool {
    let law = Binomial::new(rate, slots as u64).unwrap();
    let squares = Vec::from_iter(estimates.iter().map(|estimate| (estimate - rate).powi(2)));
    mean_is(estimates, rate)
        && mean_is(&squares, rate * (1.0 - rate) / slots as f64)
        && [0.005, 0.1, 0.5, 0.9, 0.995].into_iter().all(|quantile| {
            let cut = law.inverse_cdf(quantile);
            let below =
                estimates.iter().filter(|share| (*share * slots as f64).round() <= cut as f64);
            rate_is(below.count(), estimates.len(), law.cdf(cut))
        })
}

#[test]
fn minhash_slots_agree_independently_at_the_rate_of_the_similarity() {
    for (name, kind) in KINDS {
        for (third, slots) in [(1, 32), (1, 200), (4, 128), (50, 128)] {
            let estimates = estimates::<MinHash>(slots, 8_000, &thirds(third, kind));
            assert!(is_binomial(&estimates, slots, 1.0 / 3.0), "{name}, {third}, {slots}");
        }
    }
}

#[test]
fn the_law_rejects_a_minhash_that_does_not_mix_its_items() {
    let [a, b] = thirds(50, |item| item);
    let estimates = Vec::from_iter((0..200_u64).map(|seed| {
        let agree = |slot: &u64| {
            let word = |part: u64| xxh3_64(&(seed << 32 | slot << 1 | part).to_le_bytes());
            let (factor, shift) = (word(0), word(1));
            let least = |set: &[u64]| {
                set.iter().map(|item| item.wrapping_mul(factor).wrapping_add(shift)).min()
            };
            least(&a) == least(&b)
        };
        (0..128).filter(agree).count() as f64 / 128.0
    }));
    assert!(!is_binomial(&estimates, 128, 1.0 / 3.0));
}

#[test]
fn the_law_rejects_slots_that_repeat_each_other() {
    let estimates = estimates::<MinHash>(64, 8_000, &thirds(4, |item| item));
    assert!(!is_binomial(&estimates, 128, 1.0 / 3.0));
}

#[test]
fn fast_minhash_is_unbiased_and_varies_no_more_than_minhash() {
    for (name, kind) in KINDS {
        for (third, slots) in [(1, 1), (1, 128), (4, 7), (50, 128), (700, 128)] {
            let estimates = estimates::<FastMinHash>(slots, 3_000, &thirds(third, kind));
            assert!(mean_is(&estimates, 1.0 / 3.0), "{name}, {third}, {slots}");
            let squares = Vec::from_iter(estimates.iter().map(|share| (share - 1.0 / 3.0).powi(2)));
            assert!(
                mean_is_at_most(&squares, 2.0 / 9.0 / slots as f64),
                "{name}, {third}, {slots}"
            );
        }
    }
}

#[test]
fn large_runs_of_consecutive_items_are_estimated_without_bias() {
    let sets = [items(0..300_000), items(290_000..600_000)];
    assert!(mean_is(&estimates::<MinHash>(256, 60, &sets), 1.0 / 60.0));
    assert!(mean_is(&estimates::<FastMinHash>(4_096, 60, &sets), 1.0 / 60.0));
}

#[test]
fn tiny_disjoint_sets_do_not_look_alike_even_among_very_many() {
    // Among 2^18 sets, some two agree in any given 31 bits. They must not agree in the rest.
    let sets = Sets::from_iter((0..1 << 18).map(|item| [item]));
    let signatures = MinHash::new(128, 0).unwrap().batch(&sets);
    let mut sorted =
        Vec::from_iter(signatures.iter().map(|signature| (signature.slots()[0], signature)));
    sorted.sort_unstable_by_key(|entry| entry.0);
    let colliding = Vec::from_iter(sorted.windows(2).filter(|pair| pair[0].0 == pair[1].0));
    assert!(!colliding.is_empty());
    assert!(colliding.iter().all(|pair| pair[0].1.jaccard(pair[1].1).unwrap() <= 0.25));
}

/// The signatures of 100,000 sets that have `shared` items in common and one of their own, and the
/// pairs among them whose own items collide in a word.
fn colliding_pairs(minhash: &MinHash, shared: u64) -> (Signatures, Vec<(usize, usize)>) {
    let own = minhash.batch(&Sets::from_iter((0..100_000).map(|item| [item])));
    let mut pairs = Vec::new();
    for slot in (0..minhash.output_dim()).step_by(32) {
        let mut sorted = Vec::from_iter(own.iter().map(|it| it.slots()[slot]).zip(0..));
        sorted.sort_unstable();
        let colliding = sorted.windows(2).filter(|pair| pair[0].0 == pair[1].0);
        pairs.extend(colliding.map(|pair| (pair[0].1, pair[1].1)));
    }
    let set = |item| Vec::from_iter((1 << 40..(1 << 40) + shared).chain([item]));
    (minhash.batch(&(0..100_000).map(set).collect()), pairs)
}

#[test]
fn planned_sizes_and_intervals_allow_for_slots_that_share_a_word() {
    let accuracy = Accuracy::new(0.45, 0.01).unwrap();
    let failures = |shared: u64, make: &dyn Fn(u64) -> MinHash| {
        let truth = shared as f64 / (shared + 2) as f64;
        let fails = |seed: &u64| {
            let (signatures, pairs) = colliding_pairs(&make(*seed), shared);
            pairs.iter().any(|(a, b)| {
                let (a, b) = (signatures.signature(*a), signatures.signature(*b));
                // Delta is shared among 5 x 10^9 pairs.
                assert!(a.jaccard_interval(b, 2e-12).unwrap().contains(&truth));
                a.jaccard(b).unwrap() - truth > accuracy.epsilon()
            })
        };
        (0..10).filter(fails).count()
    };
    for shared in [0, 1] {
        let planned = failures(shared, &|seed| MinHash::for_sets(100_000, accuracy, seed).unwrap());
        assert!(rate_is_at_most(planned, 10, accuracy.delta()));
    }
    let independent = bounds::minhash_dim(100_000, accuracy).unwrap();
    let unplanned = failures(0, &|seed| MinHash::new(independent, seed).unwrap());
    assert!(!rate_is_at_most(unplanned, 10, accuracy.delta()));
}

#[test]
fn planned_sizes_grow_only_where_shared_words_break_delta() {
    let extra = |count, epsilon, delta| {
        let accuracy = Accuracy::new(epsilon, delta).unwrap();
        let slots = MinHash::for_sets(count, accuracy, 0).unwrap().output_dim();
        slots - bounds::minhash_dim(count, accuracy).unwrap()
    };
    for count in [2, 1_000, 100_000, 1_000_000_000] {
        for delta in [0.1, 0.01, 1e-6] {
            assert_eq!([0.01, 0.05, 0.1, 0.2].map(|epsilon| extra(count, epsilon, delta)), [0; 4]);
        }
    }
    assert_eq!([0.3, 0.45, 0.9].map(|epsilon| extra(1_000, epsilon, 0.01)), [0; 3]);
    // Sets of one item need 72 slots for 32 of them to be under 0.45.
    assert!(69 + extra(100_000, 0.45, 0.01) >= 72);
    assert!(extra(2, 0.9, 1e-300) > 0);
}

/// The seeds, of `seeds`, on which any pair among ten overlapping runs is off by more than epsilon.
fn planned_failures<S: Signer>(accuracy: Accuracy, seeds: u64) -> usize {
    let sets = Sets::from_iter((0..10).map(|index| items(10 * index..10 * index + 100)));
    let fails = |seed: &u64| {
        let signatures = S::planned(sets.len(), accuracy, *seed).unwrap().batch(&sets);
        (0..10).flat_map(|b| (0..b).map(move |a| (a, b))).any(|(a, b)| {
            let truth = (10 - (b - a)) as f64 / (10 + (b - a)) as f64;
            let estimate = signatures.signature(a).jaccard(signatures.signature(b)).unwrap();
            (estimate - truth).abs() > accuracy.epsilon()
        })
    };
    (0..seeds).filter(fails).count()
}

#[test]
fn planned_sizes_keep_every_pair_within_epsilon() {
    let accuracy = Accuracy::new(0.1, 0.1).unwrap();
    for failures in [planned_failures::<MinHash>, planned_failures::<FastMinHash>] {
        let failures = failures(accuracy, 4_000);
        println!("{failures} of 4000 seeds failed");
        assert!(rate_is_at_most(failures, 4_000, accuracy.delta()));
    }
}

fn interval_misses<S: Signer>(shared: u64) -> usize {
    let signatures = S::sized(100, 0).unwrap().batch(&pairs(1_000, shared, 100));
    let misses = |pair: &usize| {
        let (a, b) = (signatures.signature(2 * pair), signatures.signature(2 * pair + 1));
        !a.jaccard_interval(b, 0.1).unwrap().contains(&(shared as f64 / 100.0))
    };
    (0..1_000).filter(misses).count()
}

#[test]
fn intervals_hold_the_similarity() {
    for shared in [0, 2, 50, 90, 100] {
        for misses in [interval_misses::<MinHash>(shared), interval_misses::<FastMinHash>(shared)] {
            println!("similarity {shared}%: {misses} of 1000 intervals missed");
            assert!(rate_is_at_most(misses, 1_000, 0.1));
        }
    }
}

#[test]
fn intervals_are_the_exact_binomial_ones() {
    for slots in [1, 100, 100_000] {
        let minhash = MinHash::new(slots, 0).unwrap();
        let [a, b] = thirds(5, |item| item).map(|set| minhash.sketch(&set).unwrap());
        let whole = a.jaccard_interval(&a, 0.05).unwrap();
        assert!((whole.start() - 0.025_f64.powf(1.0 / slots as f64)).abs() < 1e-8);
        assert_eq!(*whole.end(), 1.0);
        if slots > 1 {
            let agreeing = (a.jaccard(&b).unwrap() * slots as f64).round() as u64;
            let (low, high) = a.jaccard_interval(&b, 0.05).unwrap().into_inner();
            let law = |rate| Binomial::new(rate, slots as u64).unwrap();
            assert!((law(low).sf(agreeing - 1) - 0.025).abs() < 1e-6);
            assert!((law(high).cdf(agreeing) - 0.025).abs() < 1e-6);
        }
    }
}

#[test]
fn a_loose_interval_from_millions_of_slots_has_the_width_of_the_normal_law() {
    let slots = 4_000_000;
    let minhash = MinHash::new(slots, 0).unwrap();
    let (a, b) = (minhash.sketch(&[1, 2]).unwrap(), minhash.sketch(&[2]).unwrap());
    let (low, high) = a.jaccard_interval(&b, 0.99).unwrap().into_inner();
    let deviation = (0.25 / slots as f64).sqrt();
    // Each end also moves out by half a slot.
    let width = 2.0 * Normal::standard().inverse_cdf(0.505) * deviation + 1.0 / slots as f64;
    assert!(((high - low) / width - 1.0).abs() < 0.01, "{} against {width}", high - low);
}

/// The pairs, of 10,000, that share a band's key.
fn candidates<S: Signer>(banding: Banding, shared: u64, union: u64) -> usize {
    let signatures = S::sized(banding.slots(), 0).unwrap().batch(&pairs(10_000, shared, union));
    let keys = Vec::from_iter(signatures.iter().map(|signature| banding.keys(signature).unwrap()));
    keys.chunks(2).filter(|pair| pair[0].iter().any(|key| pair[1].contains(key))).count()
}

#[test]
fn bands_make_candidates_at_the_rate_of_the_formula() {
    for (threshold, shared, union) in
        [(0.8, 4, 5), (0.8, 80, 100), (0.8, 1, 2), (0.8, 30, 50), (0.3, 3, 10), (0.3, 5, 50)]
    {
        let (banding, similarity) =
            (Banding::new(threshold, 0.01).unwrap(), shared as f64 / union as f64);
        let rate =
            1.0 - (1.0 - similarity.powi(banding.rows() as i32)).powi(banding.bands() as i32);
        assert!((banding.candidate_probability(similarity).unwrap() - rate).abs() < 1e-12);
        assert!(rate_is(candidates::<MinHash>(banding, shared, union), 10_000, rate));
        if similarity >= threshold {
            let misses = 10_000 - candidates::<FastMinHash>(banding, shared, union);
            println!("FastMinHash, {shared} of {union}: {misses} of 10000 pairs missed");
            assert!(rate_is_at_most(misses, 10_000, 0.01));
        }
    }
}
