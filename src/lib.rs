//! Randomized sketches.

mod accuracy;
pub mod ann;
pub mod bounds;
mod data;
pub mod dedup;
pub mod distortion;
mod error;
mod kernel;
pub mod kmeans;
mod limits;
pub mod lsq;
pub mod matmul;
mod progress;
mod random;
mod real;
pub mod sketch;
mod store;
pub mod stream;
pub mod text;

pub use accuracy::Accuracy;
pub use data::bits::{BitVector, BitVectors, BitVectorsIter, Bits};
pub use data::sets::Sets;
pub use data::{MatrixRef, Points};
pub use error::{Error, Fault, Number, Position, Result};
pub use kernel::SimdLevel;
pub use limits::Limits;
pub use nalgebra;
pub use nalgebra_sparse;
pub use progress::{Progress, Stage};
pub use real::Real;
pub use sketch::{LinearSketch, Sketch};
pub use store::Persist;

/// The traits and containers that most programs need: `use randsketch::prelude::*`.
pub mod prelude {
    pub use crate::{
        Accuracy, BitVector, BitVectors, Bits, LinearSketch, Persist, Points, Real, Sets, Sketch,
    };
}
