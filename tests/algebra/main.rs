//! Least squares and matrix products.

mod accumulator;
mod inputs;
mod lsq_accuracy;
mod lsq_cases;
mod lsq_precision;
mod lsq_real;
mod matmul;
#[path = "../support/memory.rs"]
mod memory;
#[path = "../support/mod.rs"]
mod support;
