//! The Rust side of `jobs/near.py`.

mod support;

use anyhow::{Result, bail};
use randsketch::ann::family::{Euclidean, Hamming, HashFamily};
use randsketch::ann::{HammingScan, Lsh, Near};
use randsketch::prelude::*;
use serde_json::{Value, json};
use support::{Job, best_of};

fn main() -> Result<()> {
    support::serve(|job| match job.name.as_str() {
        "scan" => scan(job),
        "lsh_hamming" => lsh_hamming(job),
        "lsh_euclidean" => lsh_euclidean(job),
        other => bail!("no job {other}"),
    })
}

fn codes(job: &Job, name: &str) -> Result<BitVectors> {
    Ok(BitVectors::from_bytes(&job.array(name)?, 8 * job.shape(name)?[1])?)
}

fn scan(job: &Job) -> Result<Value> {
    let (scan, queries) = (HammingScan::new(&codes(job, "codes")?)?, codes(job, "queries")?);
    let count = job.count("count")?;
    let batch = best_of(7, || scan.search_batch(&queries, count))?;
    let single = best_of(3, || queries.iter().map(|query| scan.search(query, count)).collect())?;
    let one_by_one: Vec<_> = single.result;
    anyhow::ensure!(one_by_one == batch.result, "single and batch answers differ");
    job.output("ids", &Vec::from_iter(batch.result.iter().flatten().map(|it| it.id)))?;
    job.output("distances", &Vec::from_iter(batch.result.iter().flatten().map(|it| it.distance)))?;
    Ok(
        json!({"seconds": batch.seconds, "single_seconds": single.seconds, "bytes": batch.peak_bytes}),
    )
}

fn lsh_hamming(job: &Job) -> Result<Value> {
    let (codes, queries, r) = (codes(job, "points")?, codes(job, "queries")?, job.number("r")?);
    let scan = HammingScan::new(&codes)?;
    let exact = |query: &Bits| Ok(scan.within(query, r)?.len());
    lsh(job, Hamming::new(codes.dim())?, &Vec::from_iter(&codes), &Vec::from_iter(&queries), exact)
}

fn lsh_euclidean(job: &Job) -> Result<Value> {
    let (points, queries) = (job.points::<f32>("points")?, job.points("queries")?);
    let (family, r) = (Euclidean::new(points.dim())?, job.number("r")?);
    let exact =
        |query: &[f32]| Ok(points.iter().filter(|it| family.distance(query, it) <= r).count());
    lsh(job, family, &Vec::from_iter(&points), &Vec::from_iter(&queries), exact)
}

/// Times `within`, which cannot stop early, beside an `exact` scan that counts the same points.
fn lsh<F: HashFamily>(
    job: &Job,
    family: F,
    points: &[&F::Point],
    queries: &[&F::Point],
    exact: impl Fn(&F::Point) -> randsketch::Result<usize>,
) -> Result<Value> {
    let near = Near::new(job.number("r")?, job.number("c")?, job.number("delta")?)?;
    let built = best_of(1, || Lsh::builder(family.clone(), near).build(points.iter().copied()))?;
    // One run each: a second would find the buckets of these queries in cache.
    let found = best_of(1, || queries.iter().map(|query| built.result.within(query)).collect())?;
    let scanned = &queries[..queries.len().min(50)];
    let counts = best_of(1, || scanned.iter().map(|query| exact(query)).collect())?;
    let (lists, true_counts): (Vec<Vec<_>>, Vec<usize>) = (found.result, counts.result);
    anyhow::ensure!(lists.iter().zip(true_counts).all(|(list, count)| list.len() <= count));
    job.output("ids", &Vec::from_iter(lists.iter().flatten().map(|it| it.id)))?;
    job.output("counts", &Vec::from_iter(lists.iter().map(|list| list.len() as i64)))?;
    let plan = built.result.plan();
    Ok(json!({
        "seconds": found.seconds / queries.len() as f64,
        "scan_seconds": counts.seconds / scanned.len() as f64,
        "build_seconds": built.seconds,
        "bytes": built.peak_bytes,
        "hashes": plan.hashes,
        "tables": plan.tables,
    }))
}
