//! Deduplication out of core.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use randsketch::dedup::{Dedup, Groups, Linkage};
use randsketch::prelude::*;
use randsketch::{Error, Result, Stage};

use crate::boilerplate::mixed_boilerplate;
use crate::dedup::crowd;
use crate::pairs;
use crate::support::assert_refused;

fn in_batches(dedup: &Dedup, sets: &Sets, size: usize, scratch: &Path) -> Result<Groups> {
    let batch = |start| Ok(Sets::from_iter(sets.iter().skip(start).take(size)));
    let batches = (0..sets.len()).step_by(size).map(batch);
    dedup.run_batches([Ok(Sets::new())].into_iter().chain(batches), scratch)
}

/// Requires that no file is in `folder`, not even an open one that has no name.
#[track_caller]
fn assert_unused(folder: &Path) {
    assert_eq!(fs::read_dir(folder).unwrap().count(), 0);
    let open = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    assert!(!open.flat_map(|file| fs::read_link(file.path())).any(|it| it.starts_with(folder)));
}

#[test]
fn batches_of_any_size_give_the_result_of_one_run() {
    let scratch = tempfile::tempdir().unwrap();
    let mixed = mixed_boilerplate(4_500, 0);
    let untidy = |set: &[u64]| Vec::from_iter(set.iter().rev().chain(set.first()).copied());
    let untidy =
        Sets::from_iter(mixed.iter().take(900).chain([&[][..]]).cycle().take(2_000).map(untidy));
    for (sets, size) in [
        (Sets::new(), 1),
        (pairs(5, 8, 10), 3),
        (pairs(300, 8, 10), 1),
        (untidy, 77),
        (mixed, 1_000),
        // Both the band keys and the prefixes of this one spill.
        (crowd(70_000, 40, 10, 500, 5), 30_000),
    ] {
        for linkage in [Linkage::Connected, Linkage::Direct] {
            let dedup = Dedup::new(0.8).seed(3).linkage(linkage);
            let groups = in_batches(&dedup, &sets, size, scratch.path()).unwrap();
            assert_eq!(groups, dedup.run(&sets).unwrap());
            assert_eq!(groups.links().is_empty(), sets.is_empty());
        }
    }
    assert_unused(scratch.path());
}

#[test]
fn a_failure_or_a_cancel_leaves_nothing_in_the_scratch_folder() {
    let (scratch, sets) = (tempfile::tempdir().unwrap(), crowd(5_000, 40, 10, 0, 0));
    let batches = [Ok(sets.clone()), Err(anyhow::anyhow!("line 7 is bad"))];
    let failed = Dedup::new(0.8).run_batches(batches, &scratch);
    assert_eq!(failed.unwrap_err().to_string(), "line 7 is bad");
    assert_unused(scratch.path());

    // Step 17 is the last band, and the join of the oversized buckets reports it again.
    for (stage, done, skipped) in [(Stage::Sketching, 1, 2), (Stage::Comparing, 17, 2)] {
        let seen = std::sync::atomic::AtomicUsize::new(0);
        let dedup = Dedup::new(0.8).progress(move |progress| {
            let is_due = (progress.stage, progress.done) == (stage, done)
                && seen.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == skipped;
            if is_due { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert_eq!(in_batches(&dedup, &sets, 1_000, scratch.path()), Err(Error::Cancelled));
        assert_unused(scratch.path());
    }
}

#[test]
fn a_missing_folder_and_a_bad_option_are_named_before_any_batch_is_read() {
    let scratch = tempfile::tempdir().unwrap();
    let unread = || std::iter::repeat_with(|| -> Result<Sets> { panic!("a batch was read") });
    let missing = scratch.path().join("missing");
    assert_refused(Dedup::new(0.8).run_batches(unread(), &missing), &[missing.to_str().unwrap()]);
    assert_refused(Dedup::new(1.5).run_batches(unread(), &scratch), &["threshold is 1.5"]);
}
