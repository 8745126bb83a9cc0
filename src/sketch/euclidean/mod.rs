//! The linear sketches that keep Euclidean distances.

mod dense;
mod fjlt;
mod gaussian;
mod hadamard;
mod operator;
mod rademacher;
mod sampling;
mod sparse_sign;
mod subspace;

pub use fjlt::Fjlt;
pub use gaussian::Gaussian;
pub use hadamard::hadamard;
pub use rademacher::Rademacher;
pub use sampling::Sampling;
pub use sparse_sign::SparseSign;
pub use subspace::Subspace;
