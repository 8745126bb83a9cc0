//! What a run prints.

use std::fmt::Write;
use std::ops::ControlFlow;
use std::time::Duration;

use anyhow::Result;
use indicatif::ProgressBar;
use randsketch::dedup::{Groups, Linkage};
use randsketch::prelude::*;
use randsketch::sketch::jaccard;
use randsketch::{Progress, Stage};

use super::corpus::Corpus;
use super::support::timed;

#[derive(Debug)]
pub struct Report {
    pub summary: String,
    pub warnings: Vec<String>,
}

impl Report {
    pub fn new(corpus: &mut Corpus, groups: &Groups, time: Duration) -> Result<Self> {
        Ok(Self { warnings: warnings(corpus, groups), summary: summary(corpus, groups, time)? })
    }
}

fn summary(corpus: &mut Corpus, groups: &Groups, time: Duration) -> Result<String> {
    const GROUPS: usize = 10;
    const IDS: usize = 4;
    let (count, kept) = (groups.set_count(), groups.group_count());
    let mut text = format!("{count} documents: keep {kept}, drop {}\n", count - kept);
    let (duplicates, id) = (groups.duplicates(), corpus.ledger.ids()?);
    for group in duplicates.iter().take(GROUPS) {
        let ids = group.iter().take(IDS).map(|index| id(*index)).collect::<Result<Vec<_>>>()?;
        let more = if group.len() > IDS {
            format!(" and {} more", group.len() - IDS)
        } else {
            String::new()
        };
        writeln!(text, "  {}{more}", ids.join(", "))?;
    }
    if duplicates.len() > GROUPS {
        writeln!(
            text,
            "  and {} more groups; --groups writes them all",
            duplicates.len() - GROUPS
        )?;
    }
    writeln!(text, "read and grouped in {time:.2?}")?;
    Ok(text)
}

fn warnings(corpus: &Corpus, groups: &Groups) -> Vec<String> {
    let mut warnings = Vec::from_iter(corpus.documents.skipped());
    if let Some(name) = corpus.lone_document() {
        warnings
            .push(format!("{name} was read as one document; if it holds records, pass --format"));
    }
    if groups.uncovered() > 0 {
        warnings.push(format!(
            "the miss rate does not cover {} documents, which share too much to be compared within \
             the budget; raise --budget, or use longer shingles",
            groups.uncovered()
        ));
    }
    warnings
}

/// A progress callback that takes over the `bar` of the reading once sets are compared.
pub fn show_grouping(bar: ProgressBar) -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync {
    move |progress| {
        if progress.stage == Stage::Comparing {
            bar.set_prefix("grouping");
            bar.set_length(progress.total as u64);
            bar.set_position(progress.done as u64);
        }
        ControlFlow::Continue(())
    }
}

/// The shingles of a corpus, for as long as comparing all its pairs would take about a second.
pub struct AllPairs(Option<Sets<'static>>);

impl AllPairs {
    pub fn new() -> Self {
        Self(Some(Sets::new()))
    }

    pub fn add(&mut self, batch: &Sets) -> randsketch::Result<()> {
        // Each set is read once for every other set, and a comparison costs a few items more.
        const MOST_ITEMS_READ: usize = 400_000_000;
        const MOST_ITEMS: usize = 2_000_000;
        self.0.take_if(|sets| {
            let (count, items) =
                (sets.len() + batch.len(), sets.items().len() + batch.items().len());
            items > MOST_ITEMS || count.saturating_mul(items + 16 * count) > MOST_ITEMS_READ
        });
        self.0.iter_mut().try_for_each(|sets| batch.iter().try_for_each(|set| sets.push(set)))
    }

    /// A line that says how the groups compare with the exact answer, or nothing.
    pub fn compare(&self, groups: &Groups, threshold: f64, linkage: Linkage) -> String {
        let Some(sets) = &self.0 else { return String::new() };
        let is_similar = |a, b| jaccard(sets.set(a), sets.set(b)) >= threshold;
        let pairs = (0..sets.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let (similar, time) = timed(|| Vec::from_iter(pairs.filter(|(a, b)| is_similar(*a, *b))));
        let (group, count) = (|index| groups.representative(index), similar.len());
        let found = if linkage == Linkage::Direct {
            let kept = similar.iter().filter(|(a, b)| group(*a) == *a && group(*b) == *b).count();
            format!("{kept} of the {count} similar pairs are both kept")
        } else {
            let joined = similar.iter().filter(|(a, b)| group(*a) == group(*b)).count();
            format!("{joined} of the {count} similar pairs share a group")
        };
        let wrong =
            groups.links().iter().filter(|link| !is_similar(link.first, link.second)).count();
        format!(
            "all pairs compared in {time:.2?} on one thread: {found}, and {wrong} links are false\n"
        )
    }
}
