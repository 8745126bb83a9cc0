//! Packed bits, and sparse tags.

mod batch;
mod saved;
mod tags;
mod vector;
mod view;

pub use batch::{BitVectors, BitVectorsIter};
pub use tags::Tags;
pub(crate) use tags::check_tag;
pub use vector::BitVector;
pub use view::Bits;
