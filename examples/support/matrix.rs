//! A dense or a sparse matrix from a file, for the calls that take a `MatrixRef`.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result};
use flate2::bufread::MultiGzDecoder;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::{MatrixRef, Points, Real};

use super::{points, sparse};

/// A matrix with a point, or an observation, in each row.
pub enum Matrix<T: Real> {
    Dense(Points<'static, T>),
    Sparse(CsrMatrix<T>),
}

impl<T: Real> Matrix<T> {
    pub fn view(&self) -> MatrixRef<'_, T> {
        match self {
            Self::Dense(points) => points.into(),
            Self::Sparse(csr) => csr.into(),
        }
    }
}

/// A file's matrix, before its value type is chosen.
pub enum Loaded {
    Dense(points::Loaded),
    Sparse(CsrMatrix<f64>),
}

impl Loaded {
    pub fn into_f32(self) -> Matrix<f32> {
        match self {
            Self::Dense(points) => Matrix::Dense(points.into_f32()),
            Self::Sparse(csr) => {
                let (pattern, values) = csr.into_pattern_and_values();
                let values = values.into_iter().map(|value| value as f32).collect();
                let csr = CsrMatrix::try_from_pattern_and_values(pattern, values);
                Matrix::Sparse(csr.expect("the pattern is unchanged"))
            }
        }
    }

    pub fn into_f64(self) -> Matrix<f64> {
        match self {
            Self::Dense(points) => Matrix::Dense(points.into_f64()),
            Self::Sparse(csr) => Matrix::Sparse(csr),
        }
    }
}

/// The matrix in a SciPy `.npz` or a Matrix Market file, or else what [`points::load`] gives.
pub fn load(path: Option<&Path>) -> Result<Loaded> {
    // A pipe cannot be read twice, so only a plain file is searched for a sparse matrix.
    if let Some(path) = path.filter(|path| path.is_file())
        && let Some(csr) = read_sparse(path).with_context(|| path.display().to_string())?
    {
        return Ok(Loaded::Sparse(csr));
    }
    points::load(path).map(Loaded::Dense)
}

fn read_sparse(path: &Path) -> Result<Option<CsrMatrix<f64>>> {
    let mut file = BufReader::new(File::open(path)?);
    let mut text: Box<dyn BufRead> = match file.fill_buf()? {
        [b'P', b'K', 3, 4, ..] => return sparse::read_npz(file),
        [0x1f, 0x8b, ..] => Box::new(BufReader::new(MultiGzDecoder::new(file))),
        _ => Box::new(file),
    };
    let is_sparse = text.fill_buf().is_ok_and(|start| start.starts_with(sparse::MATRIX_MARKET));
    is_sparse.then(|| sparse::read_matrix_market(text)).transpose()
}
