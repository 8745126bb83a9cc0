//! The worker of the Spark job in this folder: JSON Lines of documents in, JSON Lines of their
//! shingles and band keys out.
//!
//! ```text
//! cargo run --release --example spark < examples/dedup/sample.jsonl
//! ```

#[path = "../dedup/documents.rs"]
mod documents;
#[path = "../support/mod.rs"]
mod support;

use std::io::{BufRead, BufWriter, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use documents::Fields;
use randsketch::ann::Banding;
use randsketch::prelude::*;
use randsketch::sketch::MinHash;
use randsketch::text::Shingler;
use serde_json::to_string;

/// Reads JSON Lines of documents on standard input, or a built-in sample if that is a terminal, and
/// writes a line {"id", "keys", "set"} for each. Keys and shingles are signed, as Spark's are.
#[derive(Parser)]
struct Arguments {
    /// The Jaccard similarity from which two documents are near-duplicates
    #[arg(long, default_value_t = 0.8)]
    threshold: f64,
    /// The chance of missing a pair at the threshold
    #[arg(long, default_value_t = 0.01)]
    miss_rate: f64,
    /// The words in a shingle
    #[arg(long, default_value_t = 5)]
    words: usize,
    /// The seed of the signatures
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    fields: Fields,
}

fn main() -> ExitCode {
    support::exit(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<()> {
    let shingler = Shingler::words(arguments.words)?;
    let banding = Banding::new(arguments.threshold, arguments.miss_rate)?;
    let minhash = MinHash::new(banding.slots(), arguments.seed)?;

    let input: Box<dyn BufRead> = match std::io::stdin().lock() {
        terminal if terminal.is_terminal() => {
            Box::new(&include_bytes!("../dedup/sample.jsonl")[..])
        }
        pipe => Box::new(pipe),
    };
    let mut output = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    // One thread: Spark runs a worker on each core.
    for line in input.lines() {
        let line = line.context("standard input")?;
        // Spark cuts files into pieces, so a line's number would not help to find it.
        let place =
            || format!("the line that starts {:?}", String::from_iter(line.chars().take(60)));
        let Some((id, text)) = arguments.fields.parse(&line).with_context(place)? else { continue };
        let id = id.context("it has no id; name its field with --id-field").with_context(place)?;
        let set = shingler.shingle(&text);
        let keys = banding.keys(&minhash.sketch(&set)?)?;
        let [keys, set] = [&keys, &set].map(|words| bytemuck::cast_slice::<u64, i64>(words));
        let (keys, set) = (to_string(keys)?, to_string(set)?);
        writeln!(output, r#"{{"id":{},"keys":{keys},"set":{set}}}"#, to_string(&id)?)?;
    }
    Ok(output.flush()?)
}
