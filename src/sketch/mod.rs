//! The sketches, all behind the [`Sketch`] trait.
//!
//! | Your inputs | Sketch | Its size comes from |
//! |---|---|---|
//! | long dense vectors | [`Fjlt`] | an accuracy (empirical) |
//! | sparse vectors, huge dimensions, streams of updates | [`SparseSign`] | an accuracy (empirical) |
//! | dense vectors, at the smallest size | [`Subspace`] | an accuracy (proved) |
//! | dense vectors, the textbook way | [`Gaussian`], [`Rademacher`] | an accuracy (proved) |
//! | vectors with no large coordinate | [`Sampling`] | you |

pub(crate) mod bits;
mod checked;
mod euclidean;
mod pointers;
pub(crate) mod sets;
mod traits;

pub use bits::{BitSampling, FlyHash, Gf2Bernoulli, SimHash};
pub(crate) use checked::{sketch_columns, sketch_rows};
pub use euclidean::{Fjlt, Gaussian, Rademacher, Sampling, SparseSign, Subspace, hadamard};
pub use sets::{FastMinHash, MinHash, Scheme, Signature, SignatureView, Signatures};
pub use traits::{LinearSketch, Sketch};

pub use crate::data::bits::Tags;
pub use crate::data::sets::jaccard;
