//! The inner loops of k-means.

mod narrow;
mod nearest;
mod pruned;
mod rows;
mod trials;

pub(crate) use narrow::{NARROW, nearest_narrow};
pub(crate) use nearest::{
    Found, LANES, Scores, nearest_by, nearest_dense, nearest_plain, rounding,
};
pub(crate) use pruned::{PRUNED, nearest_pruned};
pub(crate) use rows::{add_offset, sparse_product, squares_from, subtract_from_rows};
pub(crate) use trials::{TRIALS, try_centres};
