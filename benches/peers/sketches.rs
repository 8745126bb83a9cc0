//! Our side of `jobs/sketches.py`.

mod support;

use anyhow::{Result, bail};
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::prelude::*;
use randsketch::sketch::{Fjlt, Gaussian, SparseSign, hadamard};
use serde_json::{Value, json};
use support::{Job, Measured, best_of};

fn main() -> Result<()> {
    support::serve(|job| match job.name.as_str() {
        "hadamard" => transform(job),
        "fjlt" => project(job, Fjlt::new),
        "fjlt_planned" => {
            let (count, accuracy) = (
                job.shape("points")?[0],
                Accuracy::new(job.number("epsilon")?, job.number("delta")?)?,
            );
            project(job, |input_dim, _, seed| Fjlt::for_points(input_dim, count, accuracy, seed))
        }
        "gaussian" => project(job, Gaussian::new),
        "sparse_sign" => project_sparse(job),
        other => bail!("no job {other}"),
    })
}

/// Transforms each row in place. The number of runs is odd, so one transform remains.
fn transform(job: &Job) -> Result<Value> {
    let (mut rows, len) = (job.array::<f32>("rows")?, job.shape("rows")?[1]);
    let measured =
        best_of(job.count("runs")? | 1, || rows.chunks_exact_mut(len).try_for_each(hadamard))?;
    job.output("rows", &rows)?;
    Ok(json!({ "seconds": measured.seconds, "extra_bytes": measured.peak_bytes }))
}

/// Times making the sketch and applying it.
fn project<S: LinearSketch<f32>>(
    job: &Job,
    make: impl Fn(usize, usize, u64) -> randsketch::Result<S>,
) -> Result<Value> {
    let (points, output_dim) = (job.points::<f32>("points")?, job.count("output_dim")?);
    report(
        job,
        best_of(job.count("runs")?, || make(points.dim(), output_dim, 1)?.sketch_points(&points))?,
    )
}

fn project_sparse(job: &Job) -> Result<Value> {
    let (offsets, input_dim, output_dim) =
        (job.array::<usize>("offsets")?, job.count("input_dim")?, job.count("output_dim")?);
    let rows = CsrMatrix::<f32>::try_from_csr_data(
        offsets.len() - 1,
        input_dim,
        offsets,
        job.array("columns")?,
        job.array("values")?,
    )
    .map_err(|error| anyhow::anyhow!("{error}"))?;
    report(
        job,
        best_of(job.count("runs")?, || {
            SparseSign::new(input_dim, output_dim, 1)?.sketch_sparse(&rows)
        })?,
    )
}

fn report(job: &Job, measured: Measured<Points<'_, f32>>) -> Result<Value> {
    let sketched = measured.result.as_slice();
    job.output("sketched", sketched)?;
    Ok(
        json!({ "seconds": measured.seconds, "extra_bytes": measured.peak_bytes - size_of_val(sketched) }),
    )
}
