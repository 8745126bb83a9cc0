//! Our side of the search rows.

mod support;

use anyhow::Result;
use randsketch::Persist;
use randsketch::ann::{Index, Metric};
use serde_json::{Value, json};
use support::{Job, best_of};

fn main() -> Result<()> {
    support::serve(|job| if job.name == "load" { load(job) } else { search(job) })
}

/// Builds on all threads, and then answers one query at a time.
fn search(job: &Job) -> Result<Value> {
    let (points, queries) = (job.points::<f32>("points")?, job.points::<f32>("queries")?);
    let (options, runs) = (
        Index::builder(Metric::Euclidean).recall(job.number("recall")?).seed(1),
        job.count("runs")?,
    );
    let built = best_of(runs, || options.build(&points))?;
    let index = built.result;
    let found = best_of(runs, || {
        queries.iter().map(|query| index.search(query, 10)).collect::<Result<Vec<_>, _>>()
    })?;
    job.output(
        "ids",
        &found.result.iter().flatten().map(|neighbor| neighbor.id).collect::<Vec<_>>(),
    )?;
    Ok(json!({
        "build_seconds": built.seconds,
        "seconds": found.seconds,
        "measured_recall": index.measured_recall(),
        "extra_bytes": built.peak_bytes - size_of_val(points.as_slice()),
    }))
}

/// Loads a saved index, and reads the same file's bytes.
fn load(job: &Job) -> Result<Value> {
    let points = job.points::<f32>("points")?;
    let index = Index::builder(Metric::Euclidean).build(&points)?;
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("index");
    index.save(&path)?;
    let read = best_of(5, || Ok(std::fs::read(&path)))?;
    let loaded = best_of(5, || Index::load(&path))?;
    for query in points.iter().take(100) {
        anyhow::ensure!(
            loaded.result.search(query, 10)? == index.search(query, 10)?,
            "the answers differ"
        );
    }
    Ok(json!({
        "read_seconds": read.seconds,
        "seconds": loaded.seconds,
        "file_bytes": read.result?.len(),
        "extra_bytes": loaded.peak_bytes - size_of_val(points.as_slice()),
    }))
}
