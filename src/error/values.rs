//! The places and numbers that errors report.

use std::fmt;

/// A place in a vector, a batch or a matrix, as an [`Error`](crate::Error) reports it. Indices start at 0.
///
/// ```
/// use randsketch::{Error, Position, sketch::hadamard};
///
/// let error = hadamard(&mut [0.0, f32::NAN]).unwrap_err();
/// assert!(matches!(error, Error::NonFinite { position: Position::Coordinate(1), .. }));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Position {
    /// A single value, or a result as a whole.
    Whole,
    /// A coordinate of one vector.
    Coordinate(usize),
    /// A coordinate of one point in a batch.
    Point {
        /// The point.
        point: usize,
        /// The coordinate.
        coordinate: usize,
    },
    /// An entry of a matrix.
    Entry {
        /// The row.
        row: usize,
        /// The column.
        column: usize,
    },
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole => write!(f, "the value"),
            Self::Coordinate(coordinate) => write!(f, "coordinate {coordinate}"),
            Self::Point { point, coordinate } => {
                write!(f, "point {point}, coordinate {coordinate}")
            }
            Self::Entry { row, column } => write!(f, "row {row}, column {column}"),
        }
    }
}

/// The value of a refused argument, as an [`Error`](crate::Error) reports it.
///
/// ```
/// use randsketch::{Accuracy, Error, Number};
///
/// let error = Accuracy::new(1.5, 0.01).unwrap_err();
/// assert!(matches!(error, Error::InvalidParameter { value: Number::Float(1.5), .. }));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Number {
    /// A size, a count or a weight.
    Integer(i128),
    /// A real number, which may be NaN.
    Float(f64),
}

impl From<usize> for Number {
    fn from(value: usize) -> Self {
        Self::Integer(value as i128)
    }
}

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        Self::Float(value)
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(value) => write!(f, "{value}"),
            // `Debug` switches to an exponent where `Display` would print 300 digits.
            Self::Float(value) => write!(f, "{value:?}"),
        }
    }
}
