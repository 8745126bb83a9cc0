//! Search among sets by banded MinHash.

mod banding;
mod index;

pub use banding::Banding;
pub(crate) use banding::band_key;
pub use index::SetIndex;
