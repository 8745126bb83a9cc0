//! Every public entry point, driven with degenerate sizes, extreme parameters and non-finite values.
//! A call may be refused, but it may not panic, abort, hang or return a NaN.

#[path = "../support/mod.rs"]
mod support;

mod algebra;
mod bits;
mod euclidean;
mod foreign;
mod guard;
mod kmeans;
mod lowrank;
mod matrices;
mod near;
mod search;
mod sets;
mod tally;
