//! Finds the near-duplicates among documents, and the ones to keep.
//!
//! ```text
//! cargo run --release --example dedup -- /usr/share/doc/*/copyright --keep keep.txt
//! ```

mod documents;
#[path = "../support/mod.rs"]
mod support;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use documents::{Document, Reader};
use randsketch::ann::Banding;
use randsketch::dedup::{Dedup, Groups};
use randsketch::prelude::*;
use randsketch::sketch::{MinHash, jaccard};
use randsketch::text::Shingler;
use support::timed;

/// Comparing all pairs is left out above this many documents.
const MOST_FOR_EXACT: usize = 2_000;

/// Finds the near-duplicates among documents, and the ones to keep.
#[derive(Parser)]
struct Arguments {
    /// Text files, JSON Lines files, or folders of either [default: a small built-in sample]
    paths: Vec<PathBuf>,
    /// The Jaccard similarity from which two documents are near-duplicates
    #[arg(long, default_value_t = 0.8)]
    threshold: f64,
    /// The chance of missing a pair at the threshold
    #[arg(long, default_value_t = 0.01)]
    miss_rate: f64,
    /// The words in a shingle
    #[arg(long, default_value_t = 5)]
    words: usize,
    /// Use shingles of this many characters instead, which suit short texts
    #[arg(long, conflicts_with = "words")]
    chars: Option<usize>,
    /// Keep only signatures of this many slots, not the shingles; links are then estimates
    #[arg(long, value_name = "SLOTS")]
    signatures_only: Option<usize>,
    /// Write each group of near-duplicates here, as a JSON array of ids on one line
    #[arg(long, value_name = "FILE")]
    groups: Option<PathBuf>,
    /// Write the ids to keep here, one a line: the first document of each group
    #[arg(long, value_name = "FILE")]
    keep: Option<PathBuf>,
    /// The seed of the signatures
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    reader: Reader,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    // A bad threshold should not wait until the whole corpus is read.
    Banding::new(arguments.threshold, arguments.miss_rate)?;
    let dedup = Dedup::new(arguments.threshold).miss_rate(arguments.miss_rate).seed(arguments.seed);
    let dedup = || dedup.clone().progress(support::show_progress("grouping"));

    let mut sets = Sets::new();
    let ids;
    let (groups, time) = if let Some(slots) = arguments.signatures_only {
        let minhash = MinHash::new(slots, arguments.seed)?;
        let mut signatures = minhash.sketch_sets(&sets)?;
        ids = shingle(arguments, |batch| signatures.append(&minhash.sketch_sets(batch)?))?;
        timed(|| dedup().run_signatures(&signatures))
    } else {
        ids = shingle(arguments, |batch| batch.iter().try_for_each(|set| sets.push(set)))?;
        timed(|| dedup().run(&sets))
    };
    let groups = groups?;

    let duplicates = groups.duplicates();
    let named = |group: &[usize]| Vec::from_iter(group.iter().map(|index| ids[*index].as_str()));
    if let Some(path) = &arguments.groups {
        write_lines(path, duplicates.iter().map(|group| serde_json::json!(named(group))))?;
    }
    if let Some(path) = &arguments.keep {
        write_lines(path, groups.kept().map(|index| &ids[index]))?;
    }

    let mut out = std::io::stdout().lock();
    let (count, kept) = (ids.len(), groups.group_count());
    writeln!(out, "{count} documents: keep {kept}, drop {}", count - kept)?;
    for group in duplicates.iter().take(10) {
        let more =
            if group.len() > 4 { format!(" and {} more", group.len() - 4) } else { String::new() };
        writeln!(out, "  {}{more}", named(&group[..group.len().min(4)]).join(", "))?;
    }
    if duplicates.len() > 10 {
        writeln!(out, "  and {} more groups; --groups writes them all", duplicates.len() - 10)?;
    }
    if groups.crowded() > 0 {
        writeln!(out, "{} documents share so much that they were only sampled", groups.crowded())?;
    }
    writeln!(out, "grouped in {time:.2?}")?;
    if (1..=MOST_FOR_EXACT).contains(&sets.len()) {
        writeln!(out, "{}", compare_with_all_pairs(&sets, &groups, arguments.threshold))?;
    }
    Ok(())
}

/// Hands the documents' shingles to `take`, a batch at a time, and returns their ids.
fn shingle(
    arguments: &Arguments,
    mut take: impl FnMut(&Sets) -> randsketch::Result<()>,
) -> Result<Vec<String>> {
    const BATCH: usize = 4_096;
    let shingler =
        arguments.chars.map_or_else(|| Shingler::words(arguments.words), Shingler::chars)?;
    let (mut ids, mut waiting) = (Vec::new(), Vec::new());
    let mut flush = |documents: &mut Vec<Document>| {
        documents.chunks(BATCH).try_for_each(|batch| take(&shingler.shingle_texts(batch)?))?;
        ids.extend(documents.drain(..).map(|document| document.id));
        anyhow::Ok(())
    };
    if arguments.paths.is_empty() {
        waiting = arguments.reader.parse("sample.jsonl", include_bytes!("sample.jsonl").into())?;
    }
    let files = documents::files(&arguments.paths)?;
    for output in [&arguments.groups, &arguments.keep].into_iter().flatten() {
        let Ok(existing) = output.canonicalize() else { continue };
        let is_input =
            files.iter().any(|file| file.canonicalize().is_ok_and(|file| file == existing));
        ensure!(!is_input, "{}: this output is also an input", output.display());
    }
    for file in support::progress_bar("reading", files.len()).wrap_iter(files.iter()) {
        waiting.append(&mut arguments.reader.read(file)?);
        if waiting.len() >= BATCH {
            flush(&mut waiting)?;
        }
    }
    flush(&mut waiting)?;
    ensure!(!ids.is_empty(), "{}: there are no documents", arguments.paths[0].display());
    documents::check_ids(&ids)?;
    Ok(ids)
}

fn compare_with_all_pairs(sets: &Sets, groups: &Groups, threshold: f64) -> String {
    let (similar, time) = timed(|| {
        let pairs = (0..sets.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        Vec::from_iter(pairs.filter(|(a, b)| jaccard(sets.set(*a), sets.set(*b)) >= threshold))
    });
    let found =
        similar.iter().filter(|(a, b)| groups.representative(*a) == groups.representative(*b));
    let wrong = groups
        .links()
        .iter()
        .filter(|link| jaccard(sets.set(link.first), sets.set(link.second)) < threshold);
    format!(
        "all pairs compared in {time:.2?} on one thread: {} of the {} similar pairs share a group, \
         and {} links are false",
        found.count(),
        similar.len(),
        wrong.count()
    )
}

fn write_lines(path: &Path, mut lines: impl Iterator<Item = impl std::fmt::Display>) -> Result<()> {
    let written = File::create(path).and_then(|file| {
        let mut file = BufWriter::new(file);
        lines.try_for_each(|line| writeln!(file, "{line}"))?;
        file.flush()
    });
    written.with_context(|| path.display().to_string())
}
