//! Truncated SVD and principal components, to a stated accuracy. Start at [`Svd`] or [`Pca`].

mod components;
mod decompose;
mod direct;
mod goal;
mod krylov;
mod lanczos;
mod pca;
mod plan;
mod remainder;
mod saved;
mod search;
mod stopping;
mod svd;

pub use components::PrincipalComponents;
pub use pca::Pca;
pub use svd::{Svd, TruncatedSvd};

use crate::limits::Limits;
use crate::progress::Observer;
use crate::random::DEFAULT_SEED;

/// How the leading vectors were found. The quickest method that meets the tolerance is chosen.
///
/// ```
/// use randsketch::{lowrank::{Method, Svd}, nalgebra::DMatrix};
///
/// assert_eq!(Svd::new(1).fit(&DMatrix::<f64>::identity(3, 2))?.method(), Method::Direct);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Method {
    /// By a full decomposition in `f64`, which is accurate to the rounding of the input's type.
    Direct,
    /// As eigenvectors of the Gram matrix of the smaller side.
    Gram,
    /// By block Lanczos from a random start.
    Krylov,
}

/// What fixes the rank.
#[derive(Clone, Copy, Debug)]
enum Target {
    Rank(usize),
    /// The Frobenius error, relative to the norm.
    Error(f64),
    /// The share of the squared norm that is kept.
    Share(f64),
}

/// The options that [`Svd`] and [`Pca`] share.
#[derive(Clone, Debug)]
struct Options {
    target: Target,
    tolerance: f64,
    seed: u64,
    max_iterations: usize,
    limits: Limits,
    observer: Observer,
}

impl Options {
    fn new(target: Target) -> Self {
        Self {
            target,
            tolerance: 0.01,
            seed: DEFAULT_SEED,
            max_iterations: 1_000,
            limits: Limits::default(),
            observer: Observer::default(),
        }
    }
}

/// How a run went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Report {
    method: Method,
    passes: usize,
    converged: bool,
}
