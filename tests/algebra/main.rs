//! Least squares and matrix products.

mod accumulator;
mod files;
mod inputs;
mod lsq_accuracy;
mod lsq_cases;
mod lsq_model;
mod lsq_precision;
mod lsq_rank;
mod lsq_real;
mod lsq_sparse;
mod lsq_structured;
mod matmul;
#[allow(dead_code)]
#[path = "../../examples/support/matrix.rs"]
mod matrix;
#[path = "../support/memory.rs"]
mod memory;
#[allow(dead_code)]
#[path = "../../examples/support/output.rs"]
mod output;
#[allow(dead_code)]
#[path = "../../examples/support/points.rs"]
mod points;
mod reference;
#[path = "../../examples/support/sparse.rs"]
mod sparse;
mod sparse_files;
#[path = "../support/mod.rs"]
mod support;
