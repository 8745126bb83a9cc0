//! The one error type, and the checks of plain arguments that raise it.

use std::path::{Path, PathBuf};
use std::{fmt, io};

/// The result of every call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call was refused. A call that fails leaves its receiver and its output as they were.
///
/// Match on the variant and its numbers. The text fields are for people, and their wording may
/// change.
///
/// ```
/// use randsketch::{Error, prelude::*, sketch::Gaussian};
///
/// let error = Gaussian::new(3, 2, 0)?.sketch(&[1.0_f32, 2.0]).unwrap_err();
/// assert!(matches!(error, Error::SizeMismatch { expected: 3, actual: 2, .. }));
/// assert_eq!(error.to_string(), "the input's length is 2, expected 3");
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument lies outside its range.
    #[error("{name} is {value}, but must be {requirement}")]
    #[non_exhaustive]
    InvalidParameter {
        /// The argument.
        name: &'static str,
        /// The value that it had.
        value: Number,
        /// The values that it may have.
        requirement: String,
    },

    /// Two sizes that must agree do not.
    #[error("{what} is {actual}, expected {expected}")]
    #[non_exhaustive]
    SizeMismatch {
        /// The size that is wrong.
        what: &'static str,
        /// What it should be.
        expected: usize,
        /// What it is.
        actual: usize,
    },

    /// An index lies past the end.
    #[error("{what} {index} is out of range: there are {len}")]
    #[non_exhaustive]
    IndexOutOfRange {
        /// What the index counts.
        what: &'static str,
        /// The index.
        index: usize,
        /// How many there are.
        len: usize,
    },

    /// One element of a list, such as an offset or a weight, lies outside its range.
    #[error("{what} {index} is {value}, but must be {requirement}")]
    #[non_exhaustive]
    InvalidElement {
        /// What the list holds.
        what: &'static str,
        /// The element's place in the list.
        index: usize,
        /// The value that it had.
        value: Number,
        /// The values that it may have.
        requirement: String,
    },

    /// An input holds a NaN or an infinity.
    #[error("{position} of {operand} is {value}; every value must be finite")]
    #[non_exhaustive]
    NonFinite {
        /// The input.
        operand: &'static str,
        /// Where in it the first such value is.
        position: Position,
        /// The value.
        value: f64,
    },

    /// The input is finite, but a result does not fit its type.
    #[error("{position} of {operand} overflows {type_name}; scale the input down")]
    #[non_exhaustive]
    Overflow {
        /// The result.
        operand: &'static str,
        /// Where in it the first overflow is.
        position: Position,
        /// The type that is too narrow.
        type_name: &'static str,
    },

    /// A vector of zeros was given where a direction is needed.
    #[error("{}{operand} is zero, so it has no direction", point_of(*.point))]
    #[non_exhaustive]
    ZeroVector {
        /// The input.
        operand: &'static str,
        /// Which point of it, if it is a batch.
        point: Option<usize>,
    },

    /// The accuracy asked for needs a sketch larger than its input.
    #[error(
        "this accuracy needs {needed} output dimensions, more than the input's {input_dim}; {}",
        fitting(*.smallest_epsilon)
    )]
    #[non_exhaustive]
    SketchTooLarge {
        /// The output dimension that the accuracy needs.
        needed: usize,
        /// The input dimension.
        input_dim: usize,
        /// The smallest epsilon whose sketch fits, if one below 1 does.
        smallest_epsilon: Option<f64>,
    },

    /// A search tried every size that it may, and none was accurate enough.
    #[error(
        "no sketch of up to {max_dim} dimensions kept every pair within epsilon {epsilon}; \
         the largest distorted a pair by {distortion:.4}"
    )]
    #[non_exhaustive]
    NoSketchFound {
        /// The epsilon asked for.
        epsilon: f64,
        /// The largest size tried.
        max_dim: usize,
        /// How far a sketch of that size distorted its worst pair.
        distortion: f64,
    },

    /// Two values that were made with different parameters cannot be compared or merged.
    #[error("cannot combine values that differ in {what}: {left} against {right}")]
    #[non_exhaustive]
    Incompatible {
        /// The parameter that differs.
        what: &'static str,
        /// Its value on one side.
        left: String,
        /// Its value on the other.
        right: String,
    },

    /// Two options were set that exclude each other.
    #[error("{first} and {second} cannot be set together")]
    #[non_exhaustive]
    ConflictingOptions {
        /// One option.
        first: &'static str,
        /// The other.
        second: &'static str,
    },

    /// An id is already in the index.
    #[error("id {id} is already in the index")]
    #[non_exhaustive]
    DuplicateId {
        /// The id.
        id: u64,
    },

    /// A matrix factorisation or an iteration did not converge.
    #[error("{what} did not converge")]
    #[non_exhaustive]
    NotConverged {
        /// The computation.
        what: &'static str,
    },

    /// The parameters ask for more memory than the [`Limits`](crate::Limits) allow.
    #[error("{what} needs {needed} bytes, above the limit of {limit}; {advice}")]
    #[non_exhaustive]
    LimitExceeded {
        /// What was to be allocated.
        what: String,
        /// Its size in bytes.
        needed: u128,
        /// The limit in bytes.
        limit: usize,
        /// What to do instead.
        advice: &'static str,
    },

    /// The allocator refused.
    #[error("could not allocate {bytes} bytes for {what}")]
    #[non_exhaustive]
    OutOfMemory {
        /// What was to be allocated.
        what: &'static str,
        /// Its size in bytes.
        bytes: u128,
    },

    /// Reading or writing failed.
    #[error("{}{message}", in_file(.path.as_deref()))]
    #[non_exhaustive]
    Io {
        /// The file, if it was one.
        path: Option<PathBuf>,
        /// The system's class of the failure.
        kind: io::ErrorKind,
        /// The system's description of it.
        message: String,
    },

    /// The bytes are not a whole saved value of the type asked for.
    #[error("{}{fault}", in_file(.path.as_deref()))]
    #[non_exhaustive]
    Unreadable {
        /// The file, if it was one.
        path: Option<PathBuf>,
        /// What is wrong with them.
        fault: Fault,
    },

    /// The progress callback asked to stop.
    #[error("cancelled by the progress callback")]
    Cancelled,
}

/// What is wrong with saved bytes, as [`Error::Unreadable`] reports it.
///
/// ```
/// use randsketch::{Error, Fault, Persist, sketch::Fjlt};
///
/// let error = Fjlt::<f32>::read_from(&b"some text"[..]).unwrap_err();
/// assert!(matches!(error, Error::Unreadable { fault: Fault::Foreign, .. }));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// They do not begin with this crate's magic number.
    #[error("not a value saved by randsketch: the magic number is missing")]
    Foreign,

    /// They end too soon.
    #[error("the saved value is cut short: it has {actual} bytes and needs {expected}")]
    #[non_exhaustive]
    CutShort {
        /// The length that the header calls for, or that of a header.
        expected: u64,
        /// The length.
        actual: u64,
    },

    /// A checksum does not match.
    #[error(
        "the saved value is damaged: the checksum of the block at byte {offset} does not match"
    )]
    #[non_exhaustive]
    Damaged {
        /// Where the bytes under that checksum begin.
        offset: u64,
    },

    /// A later release saved them.
    #[error(
        "saved in format version {found}, but this release reads up to {supported}; upgrade randsketch"
    )]
    #[non_exhaustive]
    NewerVersion {
        /// Their format version.
        found: u32,
        /// The newest that this release reads.
        supported: u32,
    },

    /// They hold another type.
    #[error("the saved value's type is {found}, expected {expected}")]
    #[non_exhaustive]
    OtherType {
        /// The type asked for.
        expected: String,
        /// The type that they hold.
        found: String,
    },

    /// The saved seed no longer draws the words that it drew, so the sketch would not be the same.
    #[error(
        "the random generator's fingerprint differs from the saved one, so the sketch would not be the same"
    )]
    OtherGenerator,

    /// The checksums match, but the fields contradict each other.
    #[error("the saved value is invalid: {reason}")]
    #[non_exhaustive]
    Invalid {
        /// Which rule they break.
        reason: String,
    },
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::Unreadable { path: None, fault }
    }
}

fn in_file(path: Option<&Path>) -> String {
    path.map_or_else(String::new, |path| format!("{}: ", path.display()))
}

fn point_of(point: Option<usize>) -> String {
    point.map_or_else(String::new, |point| format!("point {point} of "))
}

fn fitting(epsilon: Option<f64>) -> String {
    match epsilon {
        // Rounded up, so that the printed value fits too.
        Some(epsilon) => {
            format!("the smallest epsilon that fits is {}", (epsilon * 1e4).ceil() / 1e4)
        }
        None => "no epsilon below 1 fits".to_owned(),
    }
}

/// A place in a vector, a batch or a matrix, as an [`Error`] reports it. Indices start at 0.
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

/// The value of a refused argument, as an [`Error`] reports it.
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

impl Error {
    pub(crate) fn io(error: io::Error) -> Self {
        Self::Io { path: None, kind: error.kind(), message: error.to_string() }
    }

    /// Names the file that an error of reading or writing is about.
    pub(crate) fn at(mut self, file: &Path) -> Self {
        if let Self::Io { path, .. } | Self::Unreadable { path, .. } = &mut self {
            *path = Some(file.to_owned());
        }
        self
    }

    /// An [`InvalidParameter`](Self::InvalidParameter), for your own implementations of the crate's
    /// traits to return.
    ///
    /// ```
    /// let error = randsketch::Error::invalid("width", -1.0, "positive");
    /// assert_eq!(error.to_string(), "width is -1.0, but must be positive");
    /// ```
    pub fn invalid(
        name: &'static str,
        value: impl Into<Number>,
        requirement: impl Into<String>,
    ) -> Self {
        Self::InvalidParameter { name, value: value.into(), requirement: requirement.into() }
    }
}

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

/// Requires `index < len`.
#[inline]
pub(crate) fn check_index(what: &'static str, index: usize, len: usize) -> Result<()> {
    if index >= len {
        return Err(Error::IndexOutOfRange { what, index, len });
    }
    Ok(())
}
