//! Our side of the rows for truncated SVD and PCA.

mod support;

use anyhow::{Result, anyhow};
use bytemuck::Pod;
use randsketch::lowrank::{Pca, Svd};
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::{MatrixRef, Real};
use serde_json::{Value, json};
use support::{Job, best_of};

fn main() -> Result<()> {
    support::serve(|job| if job.count("bytes")? == 4 { run::<f32>(job) } else { run::<f64>(job) })
}

fn run<T: Real + Pod>(job: &Job) -> Result<Value> {
    let (rows, columns, values) =
        (job.count("rows")?, job.count("columns")?, job.array::<T>("values")?);
    let fit = if job.name == "svd" { svd } else { pca };
    if job.shape("offsets").is_ok() {
        let csr = CsrMatrix::try_from_csr_data(
            rows,
            columns,
            job.array("offsets")?,
            job.array("indices")?,
            values,
        );
        fit(job, (&csr.map_err(|error| anyhow!("{error}"))?).into())
    } else if job.count("by_columns")? == 1 {
        fit(job, MatrixRef::from_column_major(&values, rows, columns)?)
    } else {
        fit(job, MatrixRef::from_row_major(&values, rows, columns)?)
    }
}

fn svd<T: Real + Pod>(job: &Job, matrix: MatrixRef<'_, T>) -> Result<Value> {
    let options = Svd::new(job.count("rank")?).tolerance(job.number("tolerance")?).seed(1);
    let measured = best_of(3, || options.fit(matrix))?;
    let svd = measured.result;
    job.output("vectors", svd.right().as_slice())?;
    Ok(json!({
        "seconds": measured.seconds,
        "method": format!("{:?}, {} passes", svd.method(), svd.passes()),
        "extra_bytes": measured.peak_bytes - (svd.left().len() + svd.right().len()) * size_of::<T>(),
    }))
}

fn pca<T: Real + Pod>(job: &Job, points: MatrixRef<'_, T>) -> Result<Value> {
    let options = Pca::new(job.count("rank")?).tolerance(job.number("tolerance")?).seed(1);
    let measured = best_of(3, || options.fit(points))?;
    let pca = measured.result;
    job.output("vectors", pca.components().as_slice())?;
    Ok(json!({
        "seconds": measured.seconds,
        "method": format!("{:?}, {} passes", pca.method(), pca.passes()),
        "extra_bytes": measured.peak_bytes - size_of_val(pca.components().as_slice()),
    }))
}
