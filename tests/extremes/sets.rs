//! Sets, text, streams and deduplication.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use randsketch::ann::{Banding, SetIndex};
use randsketch::dedup::{Dedup, Groups, Linkage};
use randsketch::prelude::*;
use randsketch::sketch::{FastMinHash, MinHash, Signature, SignatureView, Signatures, jaccard};
use randsketch::stream::NormSketch;
use randsketch::text::Shingler;
use randsketch::{Limits, Result};

use crate::guard::{LIMITS, drive, real, size};
use crate::tally::drive_through;

/// Items that repeat, in no order.
pub fn set() -> impl Strategy<Value = Vec<u64>> {
    vec(prop_oneof![9 => 0..12_u64, 1 => select(vec![u64::MAX, 1 << 63])], 0..24)
}

fn naive_jaccard(a: &[u64], b: &[u64]) -> f64 {
    let (a, b) = (BTreeSet::from_iter(a), BTreeSet::from_iter(b));
    a.intersection(&b).count() as f64 / a.union(&b).count().max(1) as f64
}

#[test]
fn offsets_are_refused_or_cover_the_items() {
    let rest = vec(select(vec![0, 1, 2, usize::MAX]), 0..3);
    drive_through(1_000, (0..3_usize, select(vec![0, 0, 0, 1]), rest), |(len, first, rest)| {
        let (items, offsets) = (vec![7; len], [&[first], &rest[..]].concat());
        let owned = Sets::from_vecs(items.clone(), offsets.clone());
        assert_eq!(owned, Sets::from_slices(&items, &offsets));
        let mut sets = Sets::from_slices(&items, &offsets)?;
        sets.push(&[]).unwrap();
        assert_eq!(
            (sets.len(), Vec::from_iter(sets.iter()).concat()),
            (offsets.len(), items.clone())
        );
        Ok(())
    });
}

#[test]
fn the_exact_similarity_is_the_definition() {
    drive(300, (vec(0..60_u64, 0..100), set()), |(a, b)| {
        assert_eq!(jaccard(&a, &b), naive_jaccard(&a, &b));
        assert_eq!(jaccard(&a, &a), f64::from(!a.is_empty()));
    });
}

/// What the two schemes share beyond [`Sketch`].
type Batch<S> = fn(&S, &Sets<'_>) -> Result<Signatures>;
type Insert<S> = fn(&S, &mut Signature, &[u64]) -> Result<()>;
const CLASSIC: (Batch<MinHash>, Insert<MinHash>) = (MinHash::sketch_sets, MinHash::insert);
const FAST: (Batch<FastMinHash>, Insert<FastMinHash>) =
    (FastMinHash::sketch_sets, FastMinHash::insert);

fn signs<S: Sketch<Input = [u64], View = SignatureView, Output = Signature>>(
    signer: &S,
    sets: &[Vec<u64>; 2],
    delta: f64,
    (batch, insert): (Batch<S>, Insert<S>),
) {
    let mut rows = batch(signer, &Sets::from_iter(sets)).unwrap();
    let (a, b) = (rows.signature(0).to_owned(), rows.signature(1).to_owned());
    let estimate = a.jaccard(&b).unwrap();
    assert_eq!(signer.distance(&b, &a), Ok(1.0 - estimate));
    let interval = a.jaccard_interval(&b, delta);
    assert_eq!(interval.is_ok(), delta > 0.0 && delta < 1.0);
    if let Ok(range) = interval {
        assert!(*range.start() >= 0.0 && range.contains(&estimate) && *range.end() <= 1.0);
    }
    let (mut merged, mut grown) = (a.clone(), a);
    merged.merge(&b).unwrap();
    insert(signer, &mut grown, &sets[1]).unwrap();
    assert!(merged == grown && merged == signer.sketch(&sets.concat()).unwrap());
    rows.push(&merged).unwrap();
    rows.append(&rows.clone()).unwrap();
    assert_eq!((rows.len(), rows.output_dim()), (6, signer.output_dim()));
}

#[test]
fn signatures_are_refused_or_merge_exactly() {
    drive_through(
        400,
        (size(), any::<u64>(), [set(), set()], real()),
        |(slots, seed, sets, delta)| {
            let fast = FastMinHash::new(slots, seed);
            signs(&MinHash::new_with_limits(slots, seed, LIMITS)?, &sets, delta, CLASSIC);
            signs(&fast?, &sets, delta, FAST);
            Ok(())
        },
    );
    drive_through(
        150,
        (size(), [set(), set()], real(), real()),
        |(count, sets, epsilon, delta)| {
            let accuracy = Accuracy::new(epsilon, delta)?;
            let fast = FastMinHash::for_sets(count, accuracy, 0);
            let limits = Limits::new(1 << 18);
            signs(
                &MinHash::for_sets_with_limits(count, accuracy, 0, limits)?,
                &sets,
                delta,
                CLASSIC,
            );
            signs(&fast?, &sets, delta, FAST);
            Ok(())
        },
    );
}

#[test]
fn a_million_repeats_are_not_hashed_once_for_every_slot() {
    drive(2, 1..4_u64, |distinct| {
        let signer = FastMinHash::new(1 << 19, 0).unwrap();
        let repeats = Vec::from_iter((0..1 << 20).map(|item| item % distinct));
        assert_eq!(signer.sketch(&repeats), signer.sketch(&Vec::from_iter(0..distinct)));
    });
}

#[test]
fn any_text_gives_an_ascending_set() {
    drive_through(400, (vec(any::<char>(), 0..90), size()), |(text, width)| {
        let text = String::from_iter(text);
        for shingler in [Shingler::words(width)?, Shingler::chars(width)?] {
            assert_eq!(shingler.shingle(&format!("\u{feff} {text}\r\n")), shingler.shingle(&text));
            for shingler in [shingler, shingler.verbatim(), shingler.fold_accents()] {
                let set = shingler.shingle(&text);
                assert!(set.is_sorted_by(|a, b| a < b));
                assert_eq!(
                    shingler.shingle_texts(&["", &text]),
                    Ok(Sets::from_iter([vec![], set]))
                );
            }
        }
        Ok(())
    });
}

#[test]
fn a_stream_takes_a_change_whole_or_not_at_all() {
    let update = (select(vec![0, 1, u64::MAX]), select(vec![0, 1, -1, i64::MAX, i64::MIN]));
    drive_through(200, (real(), real(), vec(update, 0..6)), |(epsilon, delta, updates)| {
        let accuracy = Accuracy::new(epsilon, delta)?;
        let mut sketch = NormSketch::new_with_limits(accuracy, 0, Limits::new(1 << 20))?;
        let (mut batched, mut all_taken) = (sketch.clone(), true);
        assert!(batched.update_batch(&updates).is_ok() || batched == sketch);
        for (item, weight) in updates {
            let before = sketch.clone();
            let taken = sketch.update(item, weight).is_ok();
            assert!(taken || sketch == before);
            assert!(sketch.norm().is_finite() && sketch.join_size(&before).unwrap().is_finite());
            all_taken &= taken;
        }
        assert!(!all_taken || batched == sketch);
        let before = batched.clone();
        assert!(batched.merge(&sketch).is_ok() || batched == before);
        Ok(())
    });
}

#[test]
fn a_banding_is_refused_or_meets_its_miss_rate() {
    drive_through(1_000, (real(), real(), real(), 1..600_usize), |(threshold, miss, at, slots)| {
        let banding = Banding::new(threshold, miss)?;
        assert!(1.0 - banding.candidate_probability(threshold).unwrap() <= miss + 1e-15);
        let chance = banding.candidate_probability(at).map(|chance| (0.0..=1.0).contains(&chance));
        assert_eq!(chance.ok(), (0.0..=1.0).contains(&at).then_some(true));
        let keys = banding.keys(&MinHash::new(slots, 0)?.sketch(&[1])?).map(|keys| keys.len());
        assert_eq!(keys.ok(), (slots >= banding.slots()).then_some(banding.bands()));
        Ok(())
    });
}

/// Requires groups that are what their links connect, and links that reach the threshold.
fn assert_linked(groups: &Groups, threshold: f64, similarity: impl Fn(usize, usize) -> f64) {
    for link in groups.links() {
        assert!(link.similarity == similarity(link.first, link.second));
        assert!(link.similarity >= threshold);
        assert_eq!(groups.representative(link.first), groups.representative(link.second));
    }
    assert_eq!(groups.kept().count(), groups.group_count());
    assert_eq!(
        groups.duplicates().iter().map(|it| it.len() - 1).sum::<usize>(),
        groups.links().len()
    );
}

#[test]
fn any_threshold_gives_true_links_and_true_neighbours() {
    let inputs = (vec(set(), 0..90), real(), real(), 1..70_usize);
    drive_through(200, inputs, |(sets, threshold, miss_rate, slots)| {
        let (sets, dedup) = (Sets::from_iter(sets), Dedup::new(threshold).miss_rate(miss_rate));
        let rows = MinHash::new(slots, 0)?.sketch_sets(&sets)?;
        if let Ok(groups) = dedup.run_signatures(&rows) {
            let estimate = |a, b| rows.signature(a).jaccard(rows.signature(b)).unwrap();
            assert_linked(&groups, threshold, estimate);
        }
        let (groups, banding) = (dedup.run(&sets), Banding::new(threshold, miss_rate));
        assert_eq!(groups.is_ok(), banding.is_ok());
        let groups = groups?;
        assert_linked(&groups, threshold, |a, b| naive_jaccard(sets.set(a), sets.set(b)));
        let direct = dedup.clone().linkage(Linkage::Direct).run(&sets).unwrap();
        assert_linked(&direct, threshold, |a, b| naive_jaccard(sets.set(a), sets.set(b)));
        let batches = sets.iter().map(|set| Result::<Sets>::Ok(Sets::from_iter([set])));
        assert_eq!(dedup.run_batches(batches, std::env::temp_dir()).as_ref(), Ok(&groups));

        // The index has the same bands, so each pair that it finds must share a group.
        let mut index = SetIndex::from_sets_with_limits(&sets, banding?, 0, LIMITS)?;
        let queries = Sets::from_iter(sets.iter().take(5));
        for (query, (set, answer)) in queries.iter().zip(index.query_batch(&queries)).enumerate() {
            for found in answer {
                let similarity = naive_jaccard(set, sets.set(found.id as usize));
                assert!(similarity >= threshold && found.distance == 1.0 - similarity);
                assert_eq!(groups.representative(query), groups.representative(found.id as usize));
            }
            index.insert(u64::MAX, set).unwrap();
            assert!(index.insert(u64::MAX, &[99]).is_err());
            assert!(index.get(u64::MAX).unwrap().iter().eq(BTreeSet::from_iter(set)));
            assert_eq!(index.query(set).iter().any(|it| it.id == u64::MAX), !set.is_empty());
            assert!(index.remove(u64::MAX) && index.len() == sets.len());
        }
        Ok(())
    });
}
