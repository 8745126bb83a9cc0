//! Near-neighbour search.
//!
//! | You want | Among | Pick | Promise |
//! |---|---|---|---|
//! | the top k, quickly | dense vectors | [`Index`] | a measured recall |
//! | all above a similarity | sets | [`SetIndex`] | a miss rate |
//! | one within `c · r`, or all within `r` | bits, vectors, sets, or your own [`HashFamily`](family::HashFamily) | [`Lsh`] | the delta of a [`Near`] |
//! | the same | vectors of thousands of bits | [`Gf2Index`] | the same |
//! | the same | vectors of a few coordinates | [`Grid`] | no miss |
//! | the nearest within a factor `c` | whatever those three take | [`Ladder`] | that of its rungs |
//! | the top k | bits | [`HammingScan`] | exact |
//! | the top k | [`FlyHash`](crate::sketch::FlyHash) tags | [`TagIndex`] | exact for the tags |
//!
//! All of them answer with [`Neighbor`]s, whose distances are true ones.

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
