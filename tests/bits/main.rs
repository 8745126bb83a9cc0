//! Packed bits, and the sketches that read or make them.

#[path = "../support/mod.rs"]
mod support;

mod containers;
mod errors;
mod flyhash;
mod golden;
mod inputs;
mod laws;
mod saved;
mod sizes;
