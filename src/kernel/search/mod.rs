//! The inner loops of the top-k index: one-bit codes, and their scan by table look-up.

mod encode;
mod scan;

pub(crate) use encode::{Table, mix_halves, signs};
pub(crate) use scan::{
    AHEAD, BLOCK, Block, Bounds, Candidate, Line, Sieve, bound_all, scan, take_at_most, take_least,
};
