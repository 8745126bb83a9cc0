//! Near-neighbour search.

pub(crate) mod buckets;
mod index;
mod near;
mod neighbor;
pub(crate) mod sets;

pub use index::{Index, IndexBuilder, IndexMethod, Metric, Search};
pub use near::{
    Gf2Index, Gf2Method, Grid, GridBuilder, HammingScan, Ladder, LadderBuilder, Lsh, LshBuilder,
    LshPlan, Rung, TagIndex, family,
};
pub(crate) use neighbor::Nearest;
pub use neighbor::Neighbor;
pub use sets::{Banding, SetIndex};

pub use crate::accuracy::Near;
