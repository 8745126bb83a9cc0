//! How large a sketch must be for an accuracy, and what accuracy a size gives.
//!
//! The `for_points` constructors call these functions, so you need them only to plan ahead. Sizes
//! come from the exact law of the sketch where there is one. Delta is shared among all the pairs of
//! `point_count` points, and fewer than two points count as one pair.
//!
//! ```
//! use randsketch::{Accuracy, bounds};
//!
//! let accuracy = Accuracy::new(0.1, 0.01)?;
//! assert_eq!(bounds::gaussian_dim(60_000, accuracy)?, 2_394);
//! assert_eq!(bounds::subspace_dim(4_096, 60_000, accuracy)?, 1_516);
//! # Ok::<(), randsketch::Error>(())
//! ```

pub(crate) mod algebra;
pub(crate) mod binomial;
pub(crate) mod bits;
mod euclidean;
pub(crate) mod gf2;
pub(crate) mod law;
pub(crate) mod search;
pub(crate) mod sets;
pub(crate) mod stream;

pub use bits::{bit_sampling_dim, simhash_dim};
pub use euclidean::{
    embedding_dim, fjlt_one_round_dim, gaussian_dim, gaussian_epsilon, rademacher_dim,
    rademacher_epsilon, subspace_dim, subspace_epsilon,
};
pub use gf2::{Gf2Size, gf2_size};
pub use sets::minhash_dim;
