//! The exact Jaccard similarity.

use crate::kernel::sets::count_shared;

/// The exact Jaccard similarity of two sets: the share of their union that lies in both.
///
/// Order and repeats do not matter. An empty set resembles nothing, so its similarity is 0, even
/// to another empty set. Ascending items without repeats take linear time; others are copied and
/// sorted first.
///
/// ```
/// use randsketch::sketch::jaccard;
///
/// assert_eq!(jaccard(&[1, 2, 3], &[4, 3, 2, 2]), 0.5);
/// assert_eq!(jaccard(&[], &[]), 0.0);
/// ```
pub fn jaccard(a: &[u64], b: &[u64]) -> f64 {
    jaccard_at_least(ascending(a, &mut Vec::new()), ascending(b, &mut Vec::new()), 0.0)
        .unwrap_or(0.0)
}

/// Whether `set` is in ascending order without repeats.
pub(crate) fn is_ascending(set: &[u64]) -> bool {
    set.is_sorted_by(|a, b| a < b)
}

/// `set` in ascending order without repeats: itself if it is so already, or else made in `scratch`.
pub(crate) fn ascending<'a>(set: &'a [u64], scratch: &'a mut Vec<u64>) -> &'a [u64] {
    if is_ascending(set) {
        return set;
    }
    scratch.clear();
    scratch.extend_from_slice(set);
    scratch.sort_unstable();
    scratch.dedup();
    scratch
}

/// One minus [`jaccard`] of two [`ascending`] sets, rounded once. A subtraction would put a pair that
/// shares 7 items of 10 beyond a radius of 0.3.
pub(crate) fn jaccard_distance(a: &[u64], b: &[u64]) -> f64 {
    let shared = count_shared(a, b, 0).unwrap_or(0);
    let union = (a.len() + b.len() - shared).max(1);
    union.saturating_sub(shared) as f64 / union as f64
}

/// [`jaccard`] of two [`ascending`] sets, if it is at least `threshold`. It stops reading once the
/// threshold is out of reach.
pub(crate) fn jaccard_at_least(a: &[u64], b: &[u64], threshold: f64) -> Option<f64> {
    let total = a.len() + b.len();
    // Rounded down, so that only the division below decides a pair on the boundary.
    let needed = (total as f64 * threshold / (1.0 + threshold)) as usize;
    let shared = count_shared(a, b, needed)?;
    let similarity = shared as f64 / (total - shared).max(1) as f64;
    (similarity >= threshold).then_some(similarity)
}
