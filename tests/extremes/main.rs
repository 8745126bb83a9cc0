//! Every public entry point, driven with degenerate sizes, extreme parameters and non-finite values.
//! A call may be refused, but it may not panic, abort, hang or return a NaN.

#[path = "../support/mod.rs"]
mod support;

mod bits;
mod guard;
mod near;
mod sets;
mod tally;
