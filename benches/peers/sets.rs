//! Our side of the MinHash and deduplication comparisons.

mod support;

use anyhow::{Result, bail};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use randsketch::dedup::Dedup;
use randsketch::prelude::*;
use randsketch::sketch::{FastMinHash, MinHash, Signatures};
use randsketch::text::Shingler;
use serde_json::{Value, json};
use support::{Job, best_of};

fn main() -> Result<()> {
    support::serve(|job| match job.name.as_str() {
        "minhash" => {
            signatures(job, |sets, slots, seed| MinHash::new(slots, seed)?.sketch_sets(sets))
        }
        "fast_minhash" => {
            signatures(job, |sets, slots, seed| FastMinHash::new(slots, seed)?.sketch_sets(sets))
        }
        "edited_copies" => edited_copies(job),
        "shared_header" => shared_header(job),
        name => bail!("no job {name}"),
    })
}

/// Times the signatures, and returns the estimates for the first pairs of sets under each seed.
fn signatures(
    job: &Job,
    sketch: impl Fn(&Sets, usize, u64) -> randsketch::Result<Signatures>,
) -> Result<Value> {
    let (sets, slots) =
        (Sets::from_vecs(job.array("items")?, job.array("offsets")?)?, job.count("slots")?);
    let run = best_of(5, || sketch(&sets, slots, 0))?;
    let (sample, mut estimates) =
        (Sets::from_iter(sets.iter().take(2 * job.count("pairs")?)), Vec::new());
    for seed in 0..job.count("seeds")? {
        let signatures = sketch(&sample, slots, seed as u64)?;
        for first in (0..sample.len()).step_by(2) {
            estimates.push(signatures.signature(first).jaccard(signatures.signature(first + 1))?);
        }
    }
    job.output("estimates", &estimates)?;
    let output = sets.len() * (4 * run.result.output_dim() + 12);
    Ok(json!({ "seconds": run.seconds, "extra_bytes": run.peak_bytes - output }))
}

/// Documents of 150 words, unrelated but for the copies.
fn edited_copies(job: &Job) -> Result<Value> {
    deduplicate(job, 0, 15)
}

/// Documents that are one header of 120 words and a body of 30.
fn shared_header(job: &Job) -> Result<Value> {
    deduplicate(job, 120, 3)
}

/// Times texts to groups. A document is a header and `runs` runs of ten words of a real text, and
/// one in five is instead a copy of an earlier one with up to four words replaced.
fn deduplicate(job: &Job, header: usize, runs: usize) -> Result<Value> {
    let source = String::from_utf8(job.array("words")?)?;
    let words = Vec::from_iter(source.split(' '));
    let mut generator = ChaCha8Rng::seed_from_u64(0);
    let (mut texts, mut originals) = (Vec::<String>::new(), Vec::new());
    for index in 0..job.count("documents")? {
        let mut document = words[..header].to_vec();
        if index % 5 == 4 {
            originals.push(generator.random_range(0..index));
            document = texts[originals[index]].split(' ').collect();
            for _ in 0..generator.random_range(0..=4) {
                let place = generator.random_range(header..document.len());
                document[place] = words[generator.random_range(0..words.len())];
            }
        } else {
            originals.push(index);
            for _ in 0..runs {
                document.extend(&words[generator.random_range(0..words.len() - 10)..][..10]);
            }
        }
        texts.push(document.join(" "));
    }

    let shingled = best_of(2, || Shingler::words(5)?.shingle_texts(&texts))?;
    let sets = &shingled.result;
    let grouped = best_of(2, || Dedup::new(0.8).run(sets))?;
    let representatives = (0..sets.len()).map(|index| grouped.result.representative(index));
    job.output("representatives", &Vec::from_iter(representatives.map(|index| index as u64)))?;
    job.output("originals", &Vec::from_iter(originals.iter().map(|index| *index as u64)))?;
    job.output("offsets", bytemuck::cast_slice::<usize, u64>(sets.offsets()))?;
    job.output("items", sets.items())?;
    Ok(json!({
        "text_bytes": texts.iter().map(String::len).sum::<usize>(),
        "shingle_seconds": shingled.seconds,
        "shingle_bytes": shingled.peak_bytes,
        "seconds": grouped.seconds,
        "extra_bytes": grouped.peak_bytes,
        "crowded": grouped.result.crowded(),
    }))
}
