//! Searches that bound the chance of a miss, and the exact searches of bits and tags.

mod collection;
pub mod family;
mod gf2;
mod grid;
mod ladder;
mod lists;
mod lsh;
mod rung;
mod saved;
mod scan;
mod tags;

pub(crate) mod exports {
    pub use super::family::{self, HashFamily};
    pub use super::gf2::{Gf2Index, Gf2Method};
    pub use super::grid::Grid;
    pub use super::ladder::{Ladder, LadderBuilder};
    pub use super::lsh::{Lsh, LshBuilder, LshPlan};
    pub use super::rung::Rung;
    pub use super::scan::HammingScan;
    pub use super::tags::TagIndex;
    pub use crate::bounds::bits::Near;
}
