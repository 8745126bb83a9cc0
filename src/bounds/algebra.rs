//! Sizes for least squares and matrix products.

use statrs::function::beta::beta_reg;

use super::search::least_size;
use crate::accuracy::Accuracy;

/// The most rows that a least-squares sketch is planned with.
const MAX_ROWS: usize = 1 << 28;

/// How far the squared residual may exceed the least one, as a share of it.
pub(crate) fn allowed_excess(epsilon: f64) -> f64 {
    epsilon * (2.0 + epsilon)
}

/// The least number of Gaussian rows with which sketch and solve has more than `excess` with
/// probability at most `delta`. The excess is distributed as χ²(n) / χ²(k - n + 1).
pub(crate) fn solve_rows(unknowns: usize, excess: f64, delta: f64) -> Option<usize> {
    let enough = |spare: usize| {
        beta_reg((spare + 1) as f64 / 2.0, unknowns as f64 / 2.0, 1.0 / (1.0 + excess)) <= delta
    };
    least_size(MAX_ROWS.checked_sub(unknowns)?, enough).map(|spare| unknowns + spare)
}

/// The rows and the non-zeros a column of a sparse sign sketch whose answer cannot be checked.
///
/// The Gaussian size does not do. If a few rows carry the matrix and one other carries the
/// residual, the excess is a count of collisions over `s²`, which is Poisson and varies far more
/// than the Gaussian law. So the rows are planned for half the excess, and `s` is such that the
/// count stays below twice its mean.
pub(crate) fn unchecked_solve_shape(unknowns: usize, accuracy: Accuracy) -> Option<(usize, usize)> {
    let (excess, surprise) = (allowed_excess(accuracy.epsilon()), -accuracy.delta().ln());
    let rows = solve_rows(unknowns, excess / 2.0, accuracy.delta())?;
    let nonzeros = ((2.5 * surprise.sqrt()).max(surprise / 2.0) / excess.sqrt()).ceil() as usize;
    let nonzeros = nonzeros.max(8);
    // In a handful of rows, columns of signs are too often dependent.
    let rows = rows.max(nonzeros.saturating_mul(4).saturating_add(unknowns));
    (rows <= MAX_ROWS).then_some((rows, nonzeros))
}

/// The samples that keep a product within `accuracy`: `(1 + sqrt(2 ln(1 / delta)))² / epsilon²`.
/// It may be beyond any integer.
pub(crate) fn product_samples(accuracy: Accuracy) -> f64 {
    ((1.0 + (-2.0 * accuracy.delta().ln()).sqrt()) / accuracy.epsilon()).powi(2).ceil()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_match_the_reference_values() {
        assert_eq!(product_samples(Accuracy::new(0.05, 0.01).unwrap()), 6_513.0);
        // From SciPy's F distribution.
        for (unknowns, epsilon, delta, rows) in [
            (1, 0.1, 0.01, 36),
            (50, 0.5, 0.1, 106),
            (1_000, 0.1, 0.01, 6_323),
            (20_000, 0.01, 1e-09, 1_076_478),
        ] {
            assert_eq!(solve_rows(unknowns, allowed_excess(epsilon), delta), Some(rows));
        }
        assert_eq!(solve_rows(10, allowed_excess(1e-300), 0.01), None);
        assert_eq!(solve_rows(usize::MAX, 1.0, 0.01), None);
    }
}
