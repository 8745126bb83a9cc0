//! The size of a MinHash signature.

use super::search::{ln_delta_per_pair, round_up};
use crate::accuracy::Accuracy;
use crate::error::Result;

/// The slots that a MinHash signature needs for every Jaccard estimate among `set_count` sets to
/// be within `epsilon` of the truth (an additive error), except with probability `delta`.
///
/// This is Hoeffding's bound, `ln(2 / δ') / (2 ε²)`, where `δ'` is `delta` shared among the pairs.
///
/// # Errors
/// If epsilon is so small that no signature could be stored.
///
/// ```
/// use randsketch::{Accuracy, bounds};
///
/// let accuracy = Accuracy::new(0.05, 0.01)?;
/// assert_eq!(bounds::minhash_dim(2, accuracy)?, 1_060);
/// assert_eq!(bounds::minhash_dim(1_000, accuracy)?, 3_684);
/// # Ok::<(), randsketch::Error>(())
/// ```
pub fn minhash_dim(set_count: usize, accuracy: Accuracy) -> Result<usize> {
    let epsilon = accuracy.epsilon();
    let ln_delta = ln_delta_per_pair(set_count, accuracy.delta())?;
    round_up((2_f64.ln() - ln_delta) / (2.0 * epsilon * epsilon), epsilon)
}
