//! Near-neighbour search.

pub(crate) mod buckets;
mod index;
mod near;
mod neighbor;
pub(crate) mod sets;

pub use index::exports::*;
pub use near::exports::*;
pub(crate) use neighbor::Nearest;
pub use neighbor::Neighbor;
pub use sets::exports::*;
