//! Our side of the k-means rows.

mod support;

use anyhow::{Result, anyhow};
use randsketch::MatrixRef;
use randsketch::kmeans::KMeans;
use randsketch::nalgebra_sparse::CsrMatrix;
use serde_json::{Value, json};
use support::{Job, best_of};

fn main() -> Result<()> {
    support::serve(|job| match job.name.as_str() {
        "dense" => fit(job, (&job.points::<f32>("points")?).into()),
        _ => {
            let (offsets, columns) = (job.array::<usize>("offsets")?, job.array("columns")?);
            let (rows, dim) = (offsets.len() - 1, job.count("dim")?);
            let csr =
                CsrMatrix::try_from_csr_data(rows, dim, offsets, columns, job.array("values")?);
            fit(job, (&csr.map_err(|error| anyhow!("{error}"))?).into())
        }
    })
}

fn fit(job: &Job, points: MatrixRef<'_, f32>) -> Result<Value> {
    let options = KMeans::new(job.count("clusters")?).seed(1);
    let measured = best_of(3, || options.fit(points))?;
    let fit = measured.result;
    job.output("centroids", fit.centroids().as_slice())?;
    let output = size_of_val(fit.centroids().as_slice()) + size_of_val(fit.labels());
    Ok(
        json!({ "seconds": measured.seconds, "cost": fit.cost(), "extra_bytes": measured.peak_bytes - output }),
    )
}
