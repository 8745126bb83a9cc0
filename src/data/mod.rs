//! Containers whose shapes are checked once, when they are made.

pub(crate) mod bits;
mod finite;
mod matrix;
mod points;
pub(crate) mod sets;

pub(crate) use finite::{Shape, check_finite, check_finite_vector, overflow};
pub use matrix::MatrixRef;
pub(crate) use matrix::{Layout, sparse_row, sparse_row_within, turn_columns};
pub use points::Points;
