//! Packed bits, and sparse tags.

mod batch;
mod saved;
mod tags;
mod vector;
mod view;

pub use tags::Tags;
pub(crate) use tags::check_tag;

pub(crate) mod exports {
    pub use super::batch::{BitVectors, BitVectorsIter};
    pub use super::vector::BitVector;
    pub use super::view::Bits;
}
