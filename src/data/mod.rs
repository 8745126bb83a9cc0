//! Containers whose shapes are checked once, when they are made.

pub(crate) mod bits;
mod finite;
mod points;
pub(crate) mod sets;

pub(crate) use finite::{Shape, check_finite, check_finite_vector, overflow};
pub use points::Points;
