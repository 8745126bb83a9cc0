//! Deduplication.

use std::collections::HashMap;
use std::fs;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use rand::RngExt;
use randsketch::dedup::{Dedup, Groups, Method};
use randsketch::prelude::*;
use randsketch::sketch::{FastMinHash, MinHash};
use randsketch::text::Shingler;
use randsketch::{Error, Stage};

use crate::support::stats::rate_is_at_most;
use crate::support::{assert_refused, assert_same_at_any_thread_count, generator};
use crate::{Signer, items, mean_is_at_most, naive_jaccard, pairs};

/// Requires every link to be true, and the groups to be exactly what the links connect.
#[track_caller]
pub fn assert_sound(groups: &Groups, sets: &Sets, threshold: f64) {
    let mut least = Vec::from_iter(0..sets.len());
    let root = |least: &[usize], mut index: usize| {
        while least[index] != index {
            index = least[index];
        }
        index
    };
    for link in groups.links() {
        assert_eq!(link.similarity, naive_jaccard(sets.set(link.first), sets.set(link.second)));
        assert!(link.first < link.second && link.similarity >= threshold);
        let (a, b) = (root(&least, link.first), root(&least, link.second));
        least[a.max(b)] = a.min(b);
    }
    assert!((0..sets.len()).all(|index| groups.representative(index) == root(&least, index)));
    assert_eq!(groups.kept().count(), groups.group_count());
}

/// The pairs of sets in a row that do not share a group.
fn split_pairs(groups: &Groups, count: usize) -> usize {
    (0..count)
        .filter(|pair| groups.representative(2 * pair) != groups.representative(2 * pair + 1))
        .count()
}

#[test]
fn pairs_at_the_threshold_are_found_and_pairs_just_under_it_are_not() {
    for (threshold, shared) in [(0.8, 80), (0.3, 30), (0.55, 55), (1.0, 100)] {
        let sets = pairs(5_000, shared, 100);
        let groups = Dedup::new(threshold).run(&sets).unwrap();
        assert_sound(&groups, &sets, threshold);
        println!("threshold {threshold}: {} of 5000 missed", split_pairs(&groups, 5_000));
        assert!(rate_is_at_most(split_pairs(&groups, 5_000), 5_000, 0.01));
        assert_eq!((groups.method(), groups.crowded()), (Method::Verified, 0));
        let under = pairs(300, 10 * shared - 1, 1_000);
        assert_eq!(Dedup::new(threshold).run(&under).unwrap().group_count(), 600);
    }
    let strict = Dedup::new(0.8).miss_rate(1e-9).run(&pairs(5_000, 8, 10)).unwrap();
    assert_eq!(split_pairs(&strict, 5_000), 0);
}

#[test]
#[ignore = "it reads the copyright files of the installed Debian packages"]
fn on_real_documents_the_groups_match_the_all_pairs_answer() {
    let packages = fs::read_dir("/usr/share/doc").unwrap();
    let mut paths = Vec::from_iter(packages.map(|entry| entry.unwrap().path().join("copyright")));
    paths.sort();
    let texts = paths.iter().filter_map(|path| fs::read_to_string(path).ok());
    assert_matches_all_pairs(&Vec::from_iter(texts.take(1_000)));
}

#[test]
fn on_revisions_of_a_text_the_groups_match_the_all_pairs_answer() {
    let (licence, mut generator) = (include_str!("../../LICENSE"), generator(0));
    let words = Vec::from_iter(licence.split_whitespace());
    let mut drafts = Vec::<Vec<&str>>::new();
    for index in 0..600 {
        // Each tenth draft is new, and each other has a few edits from an earlier one.
        let (mut draft, edits) = match index % 10 {
            0 => (words.clone(), 60),
            _ => (drafts[generator.random_range(0..index)].clone(), generator.random_range(0..6)),
        };
        for _ in 0..edits {
            let at = generator.random_range(0..draft.len() - 2);
            let new = words[generator.random_range(0..words.len())];
            draft.splice(at..at + generator.random_range(0..3), [new]);
        }
        drafts.push(draft);
    }
    assert_matches_all_pairs(&Vec::from_iter(drafts.iter().map(|draft| draft.join(" "))));
}

/// Requires true links, and one group for 99% of the similar pairs, at several thresholds.
fn assert_matches_all_pairs(texts: &[String]) {
    let sets = Shingler::words(5).unwrap().shingle_texts(texts).unwrap();

    // Every overlap, from the list of the documents that hold each shingle.
    let mut shared = vec![vec![0_usize; sets.len()]; sets.len()];
    let mut holders = HashMap::<u64, Vec<usize>>::new();
    for (later, set) in sets.iter().enumerate() {
        for item in set {
            let holders = holders.entry(*item).or_default();
            holders.iter().for_each(|earlier| shared[later][*earlier] += 1);
            holders.push(later);
        }
    }
    for threshold in [0.3, 0.5, 0.8, 0.9, 1.0] {
        let groups = Dedup::new(threshold).run(&sets).unwrap();
        assert_sound(&groups, &sets, threshold);
        let (mut similar, mut found, mut copies) = (0, 0, 0);
        for (a, b) in (0..sets.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let union = sets.set(a).len() + sets.set(b).len() - shared[b][a];
            if shared[b][a] as f64 / union as f64 >= threshold {
                similar += 1;
                copies += usize::from(shared[b][a] == union);
                found += usize::from(groups.representative(a) == groups.representative(b));
            }
        }
        println!("{groups:?} at {threshold}: {found} of {similar} pairs, {copies} of them copies");
        assert!(similar >= 50 && 100 * found >= 99 * similar);
    }
}

#[test]
fn a_chain_is_one_group_under_its_smallest_index_and_empty_sets_stay_alone() {
    for len in [8, 200] {
        let link = |index: u64| items(index * 37 % (len + 1)..index * 37 % (len + 1) + 20);
        let sets = Sets::from_iter([vec![], vec![]].into_iter().chain((0..=len).map(link)));
        let groups = Dedup::new(0.9).miss_rate(1e-9).run(&sets).unwrap();
        assert_eq!(groups.method(), if len == 8 { Method::AllPairs } else { Method::Verified });
        assert_eq!(groups.duplicates(), [Vec::from_iter(2..sets.len())]);
        assert!(groups.kept().eq([0, 1, 2]));
    }
    assert_eq!(Dedup::new(0.8).run(&Sets::new()).unwrap().set_count(), 0);
    let empties = Sets::from_iter([[]; 1_000]);
    assert_eq!(Dedup::new(0.8).run(&empties).unwrap().group_count(), 1_000);
}

#[test]
fn very_many_copies_are_one_group_and_crowd_nothing() {
    let set = |index| if index == 7 { items(1..31) } else { items(0..30) };
    let groups = Dedup::new(0.8).run(&(0..200_000).map(set).collect()).unwrap();
    assert_eq!((groups.group_count(), groups.crowded()), (1, 0));
}

/// `count` sets of a common header and a body. Each of the first `planted` pairs shares `shared`
/// items of its bodies, and no other bodies overlap.
pub fn crowd(count: u64, header: u64, body: u64, planted: u64, shared: u64) -> Sets<'static> {
    let set = |index: u64| {
        let start =
            header + index * body - if index < 2 * planted { index % 2 * shared } else { 0 };
        Vec::from_iter((0..header).chain(start..start + body))
    };
    (0..count).map(set).collect()
}

#[test]
fn a_long_header_hides_no_pair_and_joins_no_strangers() {
    // Strangers have a similarity of 40/60, and the planted pairs of 49/51.
    let groups = Dedup::new(0.8).run(&crowd(200_000, 40, 10, 3_000, 9)).unwrap();
    assert_eq!(
        groups.duplicates(),
        Vec::from_iter((0..3_000).map(|pair| [2 * pair, 2 * pair + 1]))
    );
    assert!(groups.crowded() > 100_000);
    assert_eq!(groups.uncovered(), 0);
}

/// The share of pairs that is missed under each of 30 seeds. Pairs with one header share its slots,
/// so they are not independent trials; seeds are.
fn miss_rates(sets: &Sets, missed: impl Fn(&Groups) -> f64) -> Vec<f64> {
    let rates =
        Vec::from_iter((0..30).map(|seed| missed(&Dedup::new(0.8).seed(seed).run(sets).unwrap())));
    println!("{:.2}% missed", 100.0 * rates.iter().sum::<f64>() / 30.0);
    rates
}

#[test]
fn the_miss_rate_holds_for_pairs_that_share_little_but_a_header() {
    // The planted pairs share 80 items of 100, all but `shared` of them with everyone.
    for shared in [1, 2, 3, 5, 10] {
        let sets = crowd(2_000, 80 - shared, 10 + shared, 1_000, shared);
        print!("{shared}% beyond the header: ");
        let rates = miss_rates(&sets, |groups| split_pairs(groups, 1_000) as f64 / 1_000.0);
        assert!(mean_is_at_most(&rates, 0.01));
    }
}

#[test]
fn a_header_that_outweighs_the_bodies_makes_one_group() {
    let groups = Dedup::new(0.8).run(&crowd(200_000, 40, 4, 0, 0)).unwrap();
    assert_eq!((groups.group_count(), groups.crowded()), (1, 0));
}

#[test]
fn sets_that_resemble_only_the_smallest_of_a_crowd_join_it() {
    // Bodies of 10 reach the threshold against the bare header alone, and bodies of 11 never.
    let set = |index: u64| {
        let body = if index == 1_235 { 0 } else { 10 + index % 2 };
        Vec::from_iter((0..40).chain(100 * (index + 1)..100 * (index + 1) + body))
    };
    let rates = miss_rates(&(0..4_000).map(set).collect(), |groups| {
        let joined = |index: &usize| groups.representative(*index) == groups.representative(1_235);
        assert_eq!((1..4_000).step_by(2).filter(joined).count(), 1);
        1.0 - (0..4_000).step_by(2).filter(joined).count() as f64 / 2_000.0
    });
    assert!(mean_is_at_most(&rates, 0.01));
}

#[test]
fn neither_threads_nor_the_order_of_items_change_the_result() {
    let mut generator = generator(0);
    let mut set = |_| Vec::from_iter((0..24).chain((0..8).map(|_| generator.random_range(24..90))));
    let unsorted = Sets::from_iter((0..3_000).map(&mut set));
    let groups = Dedup::new(0.8).run(&unsorted).unwrap();
    assert_sound(&groups, &unsorted, 0.8);
    assert!(!groups.links().is_empty());
    assert_same_at_any_thread_count(|| Dedup::new(0.8).run(&unsorted).unwrap());

    let sorted = crowd(3_000, 40, 10, 500, 5);
    let reversed =
        Sets::from_iter(sorted.iter().map(|set| Vec::from_iter(set.iter().rev().copied())));
    assert_eq!(Dedup::new(0.8).run(&reversed), Dedup::new(0.8).run(&sorted));
}

fn from_signatures<S: Signer>() {
    let signer = S::sized(256, 0).unwrap();
    let run = |sets: &Sets| Dedup::new(0.8).run_signatures(&signer.batch(sets)).unwrap();
    // Each is over four standard deviations of an estimate from the threshold.
    let (above, below) = (run(&pairs(2_000, 90, 100)), run(&pairs(2_000, 66, 100)));
    assert!(rate_is_at_most(split_pairs(&above, 2_000), 2_000, 1e-4));
    assert!(rate_is_at_most(below.links().len(), 2_000, 1e-4));
    assert!(
        above.links().iter().all(|link| link.second == link.first + 1 && link.similarity >= 0.8)
    );
    assert_eq!(above.method(), Method::Estimated);
    assert_eq!(run(&Sets::from_iter([&[][..], &[], &[1], &[1]])).duplicates(), [[2, 3]]);
}

#[test]
fn signatures_alone_find_the_pairs_that_are_clear_of_the_threshold() {
    from_signatures::<MinHash>();
    from_signatures::<FastMinHash>();
}

#[test]
fn signatures_alone_link_sets_under_the_threshold_and_exact_runs_do_not() {
    // Every pair has a similarity of 0.7.
    let sets = crowd(10_000, 140, 30, 0, 0);
    let signatures = MinHash::new(96, 0).unwrap().batch(&sets);
    let estimated = Dedup::new(0.8).run_signatures(&signatures).unwrap();
    println!("{} of 10000 dropped by estimates", estimated.links().len());
    assert!(estimated.links().len() > 100);
    assert_eq!(Dedup::new(0.8).run(&sets).unwrap().group_count(), 10_000);
}

#[test]
fn bad_options_are_named() {
    let sets = pairs(20, 9, 10);
    for threshold in [0.0, 1.01, f64::NAN] {
        assert_refused(Dedup::new(threshold).run(&sets), &["threshold", &format!("{threshold:?}")]);
    }
    assert_refused(Dedup::new(0.8).miss_rate(0.0).run(&Sets::new()), &["miss_rate is 0.0"]);
    let short =
        |slots| Dedup::new(0.8).run_signatures(&MinHash::new(slots, 0).unwrap().batch(&sets));
    assert_refused(short(2), &["slots is 2", "at least 3"]);
    assert!(short(3).is_ok());
}

#[test]
fn progress_is_reported_and_any_report_can_cancel() {
    let sets = crowd(1_500, 20, 4, 0, 0);
    let seen = Arc::new(Mutex::new(Vec::new()));
    let run = |last: usize| {
        seen.lock().unwrap().clear();
        let seen = Arc::clone(&seen);
        let dedup = Dedup::new(0.8).progress(move |progress| {
            let mut seen = seen.lock().unwrap();
            seen.push(progress);
            if seen.len() == last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        dedup.run(&sets)
    };
    assert_eq!(run(0), Dedup::new(0.8).run(&sets));
    let reports = seen.lock().unwrap().clone();
    assert_eq!(
        (reports[0].stage, reports[reports.len() - 1].stage),
        (Stage::Sketching, Stage::Comparing)
    );
    assert!(reports.iter().all(|report| report.done <= report.total));
    for last in [1, 2, 20, reports.len()] {
        assert_eq!(run(last), Err(Error::Cancelled));
        assert_eq!(seen.lock().unwrap().len(), last);
    }
}
