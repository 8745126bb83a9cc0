//! A caller's own sketch that breaks the trait's contract, in every algorithm that takes one.

use randsketch::distortion::SizeSearch;
use randsketch::kmeans::KMeans;
use randsketch::lsq::LeastSquares;
use randsketch::matmul::MatMul;
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::prelude::*;
use randsketch::{Error, MatrixRef, Result};

use crate::support::normals;

const DIM: usize = 12;

/// Whatever it is given, it returns `count` sketches of `dim` values, each of them `value`.
#[derive(Clone, Copy, Debug)]
struct Broken {
    dim: usize,
    count: usize,
    value: f64,
}

impl Sketch for Broken {
    type Input = [f64];
    type View = [f64];
    type Output = Vec<f64>;

    fn output_dim(&self) -> usize {
        4
    }

    fn sketch(&self, _: &[f64]) -> Result<Vec<f64>> {
        Ok(vec![self.value; self.dim])
    }

    fn distance(&self, _: &[f64], _: &[f64]) -> Result<f64> {
        Ok(self.value)
    }
}

impl LinearSketch<f64> for Broken {
    fn input_dim(&self) -> usize {
        DIM
    }

    fn sketch_into(&self, _: &[f64], output: &mut [f64]) -> Result<()> {
        output.fill(self.value);
        Ok(())
    }

    fn sketch_points(&self, _: &Points<'_, f64>) -> Result<Points<'static, f64>> {
        Points::from_vec(vec![self.value; self.count * self.dim], self.dim)
    }

    fn sketch_sparse(&self, _: &CsrMatrix<f64>) -> Result<Points<'static, f64>> {
        Points::from_vec(vec![self.value; self.count * self.dim], self.dim)
    }

    fn sketch_columns(&self, _: MatrixRef<'_, f64>) -> Result<DMatrix<f64>> {
        self.to_matrix()
    }

    fn update(&self, output: &mut [f64], _: usize, _: f64) -> Result<()> {
        self.sketch_into(&[], output)
    }

    fn to_matrix(&self) -> Result<DMatrix<f64>> {
        Ok(DMatrix::repeat(self.dim, self.count, self.value))
    }
}

#[test]
fn sketches_of_the_wrong_shape_or_not_finite_are_refused() {
    let tall = DMatrix::from_vec(DIM, 3, normals::<f64>(DIM * 3, 1));
    let wide = tall.transpose();
    for (dim, count, value) in
        [(5, 3, 1.0), (4, 2, 1.0), (6, 2, 1.0), (4, 0, 1.0), (4, 3, f64::NAN)]
    {
        let broken = Broken { dim, count, value };
        let errors = [
            LeastSquares::new().sketch(broken).solve_many(&tall, &tall).unwrap_err(),
            MatMul::with_sketch(broken).multiply(&wide, &tall).unwrap_err(),
            MatMul::with_sketch(broken).factors(&wide, &tall).unwrap_err(),
            KMeans::new(2).sketch(broken).fit(&wide).unwrap_err(),
            SizeSearch::new(0.5).run(&wide, |_, _, _| Ok(broken)).unwrap_err(),
        ];
        let is_named = |error: &Error| matches!(error, Error::SizeMismatch { .. });
        assert!(value.is_nan() || errors.iter().all(is_named), "{errors:?}");
    }
}
