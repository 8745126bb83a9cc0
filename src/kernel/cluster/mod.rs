//! The inner loops of k-means.

mod nearest;
mod rows;
mod trials;

pub(crate) use nearest::{Found, LANES, Scores, nearest_by, nearest_dense};
pub(crate) use rows::{add_offset, sparse_product, subtract_from_rows};
pub(crate) use trials::{TRIALS, try_centres};
