//! The sketches.

pub(crate) mod bits;
pub(crate) mod sets;
mod traits;

pub use bits::exports::*;
pub use sets::exports::*;
pub use traits::{LinearSketch, Sketch};
