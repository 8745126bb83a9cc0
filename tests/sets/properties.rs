//! Every entry point on degenerate sizes and extreme parameters.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use randsketch::Limits;
use randsketch::ann::{Banding, SetIndex};
use randsketch::dedup::Dedup;
use randsketch::prelude::*;
use randsketch::sketch::{FastMinHash, MinHash, jaccard};
use randsketch::stream::NormSketch;
use randsketch::text::Shingler;

use crate::dedup::assert_sound;
use crate::support::seeded;
use crate::{Signer, naive_jaccard};

fn fraction() -> impl Strategy<Value = f64> {
    let extremes = [f64::NAN, f64::INFINITY, -1.0, 0.0, 5e-324, 1e-300, 1e-17, 1.0 - 1e-16, 1.0];
    prop_oneof![select(extremes.to_vec()), 0.01..1.0, 0.01..1.0]
}

fn set() -> impl Strategy<Value = Vec<u64>> {
    vec(prop_oneof![9 => 0..12_u64, 1 => select(vec![u64::MAX, 1 << 63])], 0..24)
}

fn estimates_are_sane<S: Signer>(slots: usize, seed: u64, a: &[u64], b: &[u64], delta: f64) {
    let Ok(signer) = S::sized(slots, seed) else { return assert_eq!(slots, 0) };
    let (a, b) = (signer.sketch(a).unwrap(), signer.sketch(b).unwrap());
    let estimate = a.jaccard(&b).unwrap();
    assert_eq!(signer.distance(&b, &a), Ok(1.0 - estimate));
    match a.jaccard_interval(&b, delta) {
        Ok(range) => {
            assert!(*range.start() >= 0.0 && range.contains(&estimate) && *range.end() <= 1.0)
        }
        Err(_) => assert!(!(delta > 0.0 && delta < 1.0)),
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn offsets_are_refused_or_cover_the_items(len in 0..4_usize, offsets in vec(select(vec![0, 1, 2, 3, usize::MAX]), 0..4)) {
        let items = vec![7; len];
        if let Ok(sets) = Sets::from_slices(&items, &offsets) {
            prop_assert_eq!(sets.iter().map(<[u64]>::len).sum::<usize>(), len);
        }
    }

    #[test]
    fn the_exact_similarity_is_the_definition(a in vec(0..60_u64, 0..100), b in vec(0..60_u64, 0..100)) {
        prop_assert_eq!(jaccard(&a, &b), naive_jaccard(&a, &b));
    }

    #[test]
    fn an_interval_holds_its_estimate(slots in 0..200_usize, seed: u64, a in set(), b in set(), delta in fraction()) {
        estimates_are_sane::<MinHash>(slots, seed, &a, &b, delta);
        estimates_are_sane::<FastMinHash>(slots, seed, &a, &b, delta);
    }

    #[test]
    fn any_text_gives_an_ascending_set(text in vec(any::<char>(), 0..90), width in select(vec![1, 2, 9, usize::MAX])) {
        let text = String::from_iter(text);
        for shingler in [Shingler::words(width)?, Shingler::chars(width)?] {
            prop_assert!(shingler.shingle(&text).is_sorted_by(|a, b| a < b));
            prop_assert!(shingler.verbatim().shingle(&text).is_sorted_by(|a, b| a < b));
            prop_assert_eq!(shingler.shingle(&format!("\u{feff} {text}\r\n")), shingler.shingle(&text));
        }
    }

    #[test]
    fn a_stream_takes_an_update_whole_or_not_at_all(
        epsilon in fraction(),
        delta in fraction(),
        updates in vec((0..3_u64, select(vec![0, 1, -1, i64::MAX, i64::MIN])), 0..8),
    ) {
        let limits = Limits::new(1 << 20);
        let sketch = Accuracy::new(epsilon, delta).and_then(|accuracy| NormSketch::new_with_limits(accuracy, 0, limits));
        let Ok(mut sketch) = sketch else {
            prop_assert!(!((0.3..1.0).contains(&epsilon) && delta > 0.0 && delta < 1.0));
            return Ok(());
        };
        for (item, weight) in updates {
            let before = sketch.clone();
            prop_assert!(sketch.update(item, weight).is_ok() || sketch == before);
            prop_assert!(sketch.norm().is_finite() && sketch.join_size(&before)?.is_finite());
        }
    }

    #[test]
    fn any_threshold_gives_true_links_and_true_neighbours(sets in vec(set(), 0..90), threshold in fraction(), miss_rate in fraction()) {
        let sets = Sets::from_iter(sets);
        let dedup = Dedup::new(threshold).miss_rate(miss_rate);
        let _ = dedup.run_signatures(&MinHash::new(16, 0)?.sketch_sets(&sets)?);
        let Ok(banding) = Banding::new(threshold, miss_rate) else {
            prop_assert!(dedup.run(&sets).is_err());
            return Ok(());
        };
        let groups = dedup.run(&sets)?;
        assert_sound(&groups, &sets, threshold);
        // The index has the same bands, so each pair that it finds must share a group.
        let index = SetIndex::from_sets(&sets, banding, 0)?;
        for (query, set) in sets.iter().enumerate().take(10) {
            for found in index.query(set) {
                let similarity = naive_jaccard(set, sets.set(found.id as usize));
                prop_assert!(similarity >= threshold && found.distance == 1.0 - similarity);
                prop_assert_eq!(groups.representative(query), groups.representative(found.id as usize));
            }
        }
    }
}
