//! Matrices in every layout, with values from all over the range of their type.

use proptest::prelude::*;
use proptest::sample::select;
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::{Accuracy, Error, MatrixRef, Points, Real, Result};

use crate::guard::real;
use crate::support::{self, normals, wide};

/// Any valid accuracy.
pub fn accuracy() -> impl Strategy<Value = Accuracy> + Clone {
    (real(), real())
        .prop_filter_map("in range", |(epsilon, delta)| Accuracy::new(epsilon, delta).ok())
}

/// Sizes of data that is in hand.
pub fn length() -> impl Strategy<Value = usize> + Clone {
    select(&[0, 1, 1, 2, 2, 3, 3, 5, 8, 17, 17, 65, 130, 300][..])
}

/// The gap between 1 and the next `T`.
pub fn rounding<T: Real>() -> f64 {
    wide(T::default_epsilon())
}

pub fn all_finite<'a, T: Real>(values: impl IntoIterator<Item = &'a T>) -> bool {
    values.into_iter().all(|value| value.is_finite())
}

/// What the values of an input are like.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Values {
    /// Far from both ends of the range: no call may refuse them.
    Tame,
    /// Finite, but a result may leave the range.
    Wild,
    NotFinite,
}

/// The answer, if there is one, to a call whose only possible fault is in its `values`.
#[track_caller]
pub fn judge<R>(outcome: Result<R>, values: Values) -> Option<R> {
    match (&outcome, values) {
        (Ok(_), Values::NotFinite) => panic!("input that is not finite got an answer"),
        (Ok(_), _) | (Err(_), Values::NotFinite) => {}
        (Err(Error::Overflow { .. }), Values::Wild) => {}
        (Err(error), Values::Wild) if error.to_string().contains("scale the input up") => {}
        (Err(error), _) => panic!("{values:?} input was refused: {error}"),
    }
    outcome.ok()
}

#[derive(Clone, Copy, Debug)]
enum Fill {
    Zeros,
    Ones,
    Normal,
    /// Normal draws, of which about one in eight is kept.
    Patchy,
}

#[derive(Clone, Copy, Debug)]
enum Storage {
    Columns,
    Rows,
    Strided,
    Sparse,
    SparseTransposed,
}

/// How to make a matrix of any shape. Its two factors are powers of two, given as shares of the
/// type's largest exponent.
#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    fill: Fill,
    seed: u64,
    whole: f64,
    first_column: f64,
    last_entry: Option<f64>,
    storage: Storage,
}

pub fn recipe() -> impl Strategy<Value = Recipe> + Clone {
    use Fill::*;
    use Storage::*;
    let factor = |plain: u32| prop_oneof![plain => Just(0.0), 1 => select(&[-1.03, -0.98, -0.52, -0.15, 0.15, 0.43, 0.52, 0.96][..])];
    (
        select(&[Zeros, Ones, Normal, Normal, Normal, Normal, Patchy, Patchy][..]),
        0..50_u64,
        (factor(2), factor(5)),
        proptest::option::weighted(0.3, real()),
        select(&[Columns, Rows, Strided, Sparse, SparseTransposed][..]),
    )
        .prop_map(|(fill, seed, (whole, first_column), last_entry, storage)| Recipe {
            fill,
            seed,
            whole,
            first_column,
            last_entry,
            storage,
        })
}

impl Recipe {
    pub fn matrix<T: Real>(self, rows: usize, columns: usize) -> Matrix<T> {
        let largest_exponent = wide(T::max_value().unwrap()).log2().round();
        let factor = |share: f64| (share * largest_exponent).round().exp2();
        let draws = DMatrix::from_vec(rows, columns, normals::<f64>(rows * columns, self.seed));
        let mut entries = draws.map(|draw| match self.fill {
            Fill::Ones => 1.0,
            Fill::Normal => draw,
            Fill::Patchy if draw.abs() > 1.5 => draw,
            Fill::Zeros | Fill::Patchy => 0.0,
        }) * factor(self.whole);
        if let Some(last) = entries.len().checked_sub(1) {
            entries.column_mut(0).scale_mut(factor(self.first_column));
            entries[last] = self.last_entry.unwrap_or(entries[last]);
        }
        let dense = entries.map(support::real::<T>);
        let (exact, tame) = (dense.map(wide), factor(-0.1)..factor(0.1));
        let kind = |value: &f64| match value.abs() {
            size if size == 0.0 || tame.contains(&size) => Values::Tame,
            size if size.is_finite() => Values::Wild,
            _ => Values::NotFinite,
        };
        Matrix {
            values: exact.iter().map(kind).max().unwrap_or(Values::Tame),
            turned: dense.transpose(),
            spread: DMatrix::from_fn(2 * rows, columns, |row, column| dense[(row / 2, column)]),
            sparse: CsrMatrix::from(&dense),
            sparse_turned: CsrMatrix::from(&dense.transpose()),
            storage: self.storage,
            dense,
            exact,
        }
    }
}

/// One matrix, held in every layout.
pub struct Matrix<T: Real> {
    pub values: Values,
    pub exact: DMatrix<f64>,
    pub dense: DMatrix<T>,
    pub sparse: CsrMatrix<T>,
    turned: DMatrix<T>,
    spread: DMatrix<T>,
    sparse_turned: CsrMatrix<T>,
    storage: Storage,
}

impl<T: Real> Matrix<T> {
    /// The matrix in the layout that its recipe chose.
    pub fn view(&self) -> MatrixRef<'_, T> {
        match self.storage {
            Storage::Rows => MatrixRef::from(&self.turned).transpose(),
            Storage::Strided if !self.dense.is_empty() => {
                self.spread.view_with_steps((0, 0), self.dense.shape(), (1, 0)).into()
            }
            Storage::Columns | Storage::Strided => (&self.dense).into(),
            Storage::Sparse => (&self.sparse).into(),
            Storage::SparseTransposed => MatrixRef::from(&self.sparse_turned).transpose(),
        }
    }

    /// The rows, which must not be of length 0.
    pub fn points(&self) -> Points<'_, T> {
        Points::from_columns(&self.turned).unwrap()
    }
}

/// The 2-norm, also where squares leave the range.
pub fn norm(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::hypot)
}

/// The Euclidean distance, also where squares leave the range.
pub fn distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    norm(a.iter().zip(b).map(|(a, b)| wide(*a) - wide(*b)))
}

/// `rows` sparse rows of `columns` columns, each with a 1 in its last column if it has one.
pub fn vast<T: Real>(rows: usize, columns: usize) -> CsrMatrix<T> {
    let each = columns.min(1);
    let (offsets, indices) = ((0..=rows).map(|row| row * each), vec![columns - each; rows * each]);
    CsrMatrix::try_from_csr_data(
        rows,
        columns,
        offsets.collect(),
        indices,
        vec![T::one(); rows * each],
    )
    .unwrap()
}
