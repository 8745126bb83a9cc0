//! The checks of plain arguments.

use super::{Error, Result};

/// Requires a count of at least 1.
pub(crate) fn check_positive(name: &'static str, value: usize) -> Result<()> {
    if value == 0 {
        return Err(Error::invalid(name, value, "at least 1"));
    }
    Ok(())
}

/// Requires `value <= most`; `bound` says in words what `most` is.
pub(crate) fn check_at_most(
    name: &'static str,
    value: usize,
    bound: &str,
    most: usize,
) -> Result<()> {
    if value > most {
        return Err(Error::invalid(name, value, format!("at most {bound}, {most}")));
    }
    Ok(())
}

/// Requires a value strictly between 0 and 1.
pub(crate) fn check_fraction(name: &'static str, value: f64) -> Result<()> {
    if value > 0.0 && value < 1.0 {
        return Ok(());
    }
    Err(Error::invalid(name, value, "strictly between 0 and 1"))
}

/// Requires two sizes to agree.
#[inline]
pub(crate) fn check_size(what: &'static str, expected: usize, actual: usize) -> Result<()> {
    if expected != actual {
        return Err(Error::SizeMismatch { what, expected, actual });
    }
    Ok(())
}

/// Requires `count` weights that are finite, not negative and not all 0, and gives the largest.
pub(crate) fn check_weights(weights: &[f64], count: usize) -> Result<f64> {
    match check_each_weight(weights, count)? {
        0.0 => Err(Error::invalid("the sum of the weights", 0.0, "above 0")),
        largest => Ok(largest),
    }
}

/// As [`check_weights`], where every weight may be 0.
pub(crate) fn check_each_weight(weights: &[f64], count: usize) -> Result<f64> {
    check_size("the number of weights", count, weights.len())?;
    let check = |largest: f64, (index, &weight): (usize, &f64)| {
        if (0.0..=f64::MAX).contains(&weight) {
            return Ok(largest.max(weight));
        }
        let requirement = "finite and not negative".to_owned();
        Err(Error::InvalidElement { what: "weight", index, value: weight.into(), requirement })
    };
    weights.iter().enumerate().try_fold(0.0, check)
}

/// Requires `index < len`.
#[inline]
pub(crate) fn check_index(what: &'static str, index: usize, len: usize) -> Result<()> {
    if index >= len {
        return Err(Error::IndexOutOfRange { what, index, len });
    }
    Ok(())
}
