//! Sets of 64-bit items, and their exact similarity.

mod batch;
mod overlap;

pub use batch::{Sets, SetsIter};
pub use overlap::jaccard;
pub(crate) use overlap::{ascending, is_ascending, jaccard_at_least, jaccard_distance};
