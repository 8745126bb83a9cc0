//! Least squares and matrix products.

mod accumulator;
mod files;
mod inputs;
mod lsq_accuracy;
mod lsq_cases;
mod lsq_precision;
mod lsq_real;
mod matmul;
#[path = "../support/memory.rs"]
mod memory;
#[allow(dead_code)]
#[path = "../../examples/support/points.rs"]
mod points;
#[path = "../support/mod.rs"]
mod support;
