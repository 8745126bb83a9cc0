//! Sketches of sets, which estimate the Jaccard similarity.

mod batch;
mod fast;
mod minhash;
mod saved;
mod signature;

pub use batch::{Signatures, SignaturesIter};
pub use fast::FastMinHash;
pub use minhash::MinHash;
pub(crate) use signature::{Origin, Signer};
pub use signature::{Scheme, Signature, SignatureView};
