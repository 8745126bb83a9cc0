//! Sets, text, streams and deduplication.

#[path = "../support/mod.rs"]
mod support;

mod batches;
mod boilerplate;
mod dedup;
mod index;
mod laws;
mod linkage;
mod saved;
mod signatures;
mod stream;
mod text;

use std::collections::BTreeSet;
use std::ops::Range;

use randsketch::prelude::*;
use randsketch::sketch::{FastMinHash, MinHash, Signature, SignatureView, Signatures};

/// What both MinHash schemes can do, so that one suite runs over both.
trait Signer: Sketch<Input = [u64], View = SignatureView, Output = Signature> + Sized {
    fn sized(slots: usize, seed: u64) -> randsketch::Result<Self>;
    fn planned(set_count: usize, accuracy: Accuracy, seed: u64) -> randsketch::Result<Self>;
    fn batch(&self, sets: &Sets) -> Signatures;
    fn add(&self, signature: &mut Signature, items: &[u64]) -> randsketch::Result<()>;
}

macro_rules! signer {
    ($($scheme:ty),+) => {$(
        impl Signer for $scheme {
            fn sized(slots: usize, seed: u64) -> randsketch::Result<Self> {
                Self::new(slots, seed)
            }
            fn planned(count: usize, accuracy: Accuracy, seed: u64) -> randsketch::Result<Self> {
                Self::for_sets(count, accuracy, seed)
            }
            fn batch(&self, sets: &Sets) -> Signatures {
                self.sketch_sets(sets).unwrap()
            }
            fn add(&self, signature: &mut Signature, items: &[u64]) -> randsketch::Result<()> {
                self.insert(signature, items)
            }
        }
    )+};
}
signer!(MinHash, FastMinHash);

fn items(range: Range<u64>) -> Vec<u64> {
    range.collect()
}

/// Whether the mean of independent `samples` is believably no more than `most`.
fn mean_is_at_most(samples: &[f64], most: f64) -> bool {
    samples.iter().sum::<f64>() <= most * samples.len() as f64
        || support::stats::mean_is(samples, most)
}

/// The Jaccard similarity, from its definition.
fn naive_jaccard(a: &[u64], b: &[u64]) -> f64 {
    let (a, b) = (BTreeSet::from_iter(a), BTreeSet::from_iter(b));
    a.intersection(&b).count() as f64 / a.union(&b).count().max(1) as f64
}

/// `count` unrelated pairs of sets in a row, each sharing `shared` items of a union of `union`.
fn pairs(count: u64, shared: u64, union: u64) -> Sets<'static> {
    let apart = (union - shared) / 2;
    let pair =
        |start: u64| [items(start..start + apart + shared), items(start + apart..start + union)];
    (0..count).flat_map(|index| pair(index * union)).collect()
}
