//! Sizes.

pub(crate) mod algebra;
pub(crate) mod bits;
pub(crate) mod search;
pub(crate) mod sets;

pub use bits::exports::*;
pub use sets::exports::*;
