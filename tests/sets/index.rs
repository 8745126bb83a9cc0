//! Bandings and the index of sets.

use randsketch::ann::{Banding, SetIndex};
use randsketch::prelude::*;
use randsketch::sketch::MinHash;
use randsketch::{Error, Limits};

use crate::support::stats::{rate_is, rate_is_at_most};
use crate::support::{assert_refused, assert_same_at_any_thread_count};
use crate::{items, pairs};

#[test]
fn a_banding_has_the_fewest_bands_that_meet_the_miss_rate() {
    for threshold in [0.001, 0.05, 0.3, 0.5, 0.8, 0.95, 0.999_999, 1.0] {
        for miss_rate in [0.9, 0.01, 1e-9] {
            let banding = Banding::new(threshold, miss_rate).unwrap();
            let miss = |bands| (1.0 - threshold.powi(banding.rows() as i32)).powi(bands as i32);
            assert!(miss(banding.bands()) <= miss_rate && miss(banding.bands() - 1) > miss_rate);
        }
    }
}

#[test]
fn the_choice_of_bands_never_changes() {
    let shapes =
        [0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 1.0].map(|threshold| Banding::new(threshold, 0.01).unwrap());
    assert_eq!(
        shapes.map(|banding| (banding.bands(), banding.rows())),
        [(44, 1), (169, 3), (35, 3), (17, 4), (16, 6), (11, 10), (1, 128)]
    );
}

#[test]
fn bad_bandings_are_named() {
    for threshold in [0.0, -0.5, 1.5, f64::NAN, 1e-9] {
        assert_refused(Banding::new(threshold, 0.01), &["threshold", &format!("{threshold:?}")]);
    }
    for miss_rate in [0.0, 1.0, f64::NAN] {
        assert_refused(Banding::new(0.8, miss_rate), &["miss_rate", &format!("{miss_rate:?}")]);
    }
    let banding = Banding::new(0.8, 0.01).unwrap();
    assert_refused(banding.candidate_probability(f64::NAN), &["similarity is NaN"]);
    assert_refused(
        banding.keys(&MinHash::new(95, 0).unwrap().sketch(&[1]).unwrap()),
        &["95", "96"],
    );
}

#[test]
fn keys_do_not_depend_on_spare_slots_and_the_empty_set_has_none() {
    let banding = Banding::new(0.8, 0.01).unwrap();
    let keys =
        |slots, set: &[u64]| banding.keys(&MinHash::new(slots, 0).unwrap().sketch(set).unwrap());
    assert_eq!(keys(96, &[1, 2]).unwrap().len(), 16);
    assert_eq!(keys(96, &[1, 2]), keys(500, &[1, 2]));
    assert_eq!(keys(96, &[]), Ok(Vec::new()));
}

/// How many of 5,000 stored sets are found by their partner, which is the only other they overlap.
fn found(threshold: f64, shared: u64, union: u64) -> usize {
    let sets = pairs(5_000, shared, union);
    let (stored, queries) =
        (sets.iter().step_by(2).collect(), sets.iter().skip(1).step_by(2).collect());
    let index = SetIndex::from_sets(&stored, Banding::new(threshold, 0.01).unwrap(), 0).unwrap();
    let answers = index.query_batch(&queries);
    for (answer, id) in answers.iter().zip(0..) {
        let distance = 1.0 - shared as f64 / union as f64;
        assert!(answer.iter().all(|found| found.id == id && found.distance == distance));
    }
    answers.iter().map(Vec::len).sum()
}

#[test]
fn a_set_at_the_threshold_is_missed_at_the_planned_rate_and_one_below_is_never_returned() {
    for (threshold, shared) in [(0.8, 80), (0.3, 30), (1.0, 100)] {
        let rate = Banding::new(threshold, 0.01).unwrap().candidate_probability(threshold).unwrap();
        let found = found(threshold, shared, 100);
        println!("threshold {threshold}: {} of 5000 missed", 5_000 - found);
        assert!(rate_is(found, 5_000, rate) && rate_is_at_most(5_000 - found, 5_000, 0.01));
    }
    assert_eq!(found(0.8, 79, 100), 0);
}

#[test]
fn ids_come_and_go() {
    let mut index = SetIndex::new(Banding::new(0.5, 1e-9).unwrap(), 0).unwrap();
    assert!(index.is_empty() && index.query(&[1]).is_empty());
    for (id, set) in [(u64::MAX, &[3, 1, 2, 2][..]), (5, &[1, 2, 3, 4]), (4, &[1, 2, 3]), (0, &[])]
    {
        index.insert(id, set).unwrap();
    }
    assert!(matches!(index.insert(5, &[9]), Err(Error::DuplicateId { id: 5, .. })));
    assert_eq!((index.len(), index.get(5)), (4, Some(&[1, 2, 3, 4][..])));
    let ids = |index: &SetIndex, set: &[u64]| {
        Vec::from_iter(index.query(set).iter().map(|found| found.id))
    };
    assert_eq!(ids(&index, &[3, 2, 1, 1]), [4, u64::MAX, 5]);
    assert!(ids(&index, &[9]).is_empty() && ids(&index, &[]).is_empty());
    assert!(index.remove(4) && !index.remove(4));
    assert_eq!((ids(&index, &[1, 2, 3]), index.get(4)), (vec![u64::MAX, 5], None));
    index.insert(4, &[9]).unwrap();
    assert_eq!((ids(&index, &[1, 2, 3]), ids(&index, &[9])), (vec![u64::MAX, 5], vec![4]));
}

#[test]
fn tables_above_the_limits_are_refused_before_they_are_built() {
    let (sets, banding) = (Sets::from_iter([[1]; 20_000]), Banding::new(1e-4, 0.01).unwrap());
    assert_refused(SetIndex::from_sets(&sets, banding, 0), &["20000 sets in 46050 bands", "limit"]);
    let under = |bytes| {
        SetIndex::from_sets_with_limits(&sets, Banding::new(0.8, 0.01)?, 0, Limits::new(bytes))
    };
    assert_refused(under(4 << 20), &["16 bands"]);
    assert_eq!(under(5 << 20).unwrap().len(), 20_000);
}

#[test]
fn very_many_copies_can_be_stored_and_removed() {
    let mut index = SetIndex::new(Banding::new(0.8, 0.01).unwrap(), 0).unwrap();
    (0..100_000).for_each(|id| index.insert(id, &[1, 2, 3]).unwrap());
    assert!((1..100_000).all(|id| index.remove(id)));
    assert_eq!(index.query(&[1, 2, 3]).len(), 1);
}

#[test]
fn a_bulk_build_answers_as_single_insertions_do() {
    let sets = Sets::from_iter((0..2_000).map(|index| items(index..index + index % 30)));
    let banding = Banding::new(0.5, 0.3).unwrap();
    let mut grown = SetIndex::new(banding, 1).unwrap();
    sets.iter().zip(0..).for_each(|(set, id)| grown.insert(id, set).unwrap());
    let built = || SetIndex::from_sets(&sets, banding, 1).unwrap().query_batch(&sets);
    assert_eq!(built(), Vec::from_iter(sets.iter().map(|set| grown.query(set))));
    assert_same_at_any_thread_count(built);
}
