//! Our side of the k-means rows.

mod support;

use std::hint::black_box;
use std::ops::Range;

use anyhow::{Result, anyhow, bail};
use randsketch::kmeans::{KMeans, MiniBatchKMeans};
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::{MatrixRef, Points};
use serde_json::{Value, json};
use support::{Job, best_of};

fn main() -> Result<()> {
    support::serve(|job| match job.name.as_str() {
        "fit" => fit(job, &Input::of(job)?),
        "seeds" => seeds(job, &Input::of(job)?),
        "one_point" => one_point(job),
        name => bail!("no job {name}"),
    })
}

enum Input {
    Dense(Points<'static, f32>),
    Sparse(CsrMatrix<f32>),
}

impl Input {
    fn of(job: &Job) -> Result<Self> {
        if job.shape("points").is_ok() {
            return Ok(Self::Dense(job.points("points")?));
        }
        Self::sparse(
            job.count("dim")?,
            job.array("offsets")?,
            job.array("columns")?,
            job.array("values")?,
        )
    }

    fn sparse(
        dim: usize,
        offsets: Vec<usize>,
        columns: Vec<usize>,
        values: Vec<f32>,
    ) -> Result<Self> {
        let csr = CsrMatrix::try_from_csr_data(offsets.len() - 1, dim, offsets, columns, values);
        Ok(Self::Sparse(csr.map_err(|error| anyhow!("{error}"))?))
    }

    fn view(&self) -> MatrixRef<'_, f32> {
        match self {
            Self::Dense(points) => points.into(),
            Self::Sparse(csr) => csr.into(),
        }
    }

    fn rows(&self, Range { start, end }: Range<usize>) -> Result<Self> {
        let dim = self.view().ncols();
        match self {
            Self::Dense(points) => Ok(Self::Dense(Points::from_vec(
                points.as_slice()[start * dim..end * dim].to_vec(),
                dim,
            )?)),
            Self::Sparse(csr) => {
                let (offsets, columns, values) = csr.csr_data();
                let span = offsets[start]..offsets[end];
                let offsets =
                    offsets[start..=end].iter().map(|offset| offset - span.start).collect();
                Self::sparse(dim, offsets, columns[span.clone()].to_vec(), values[span].to_vec())
            }
        }
    }
}

fn fit(job: &Job, points: &Input) -> Result<Value> {
    let options = KMeans::new(job.count("clusters")?).seed(1);
    let measured = best_of(job.count("runs")?, || options.fit(points.view()))?;
    let fit = measured.result;
    job.output("centroids", fit.centroids().as_slice())?;
    let output = size_of_val(fit.centroids().as_slice()) + size_of_val(fit.labels());
    Ok(
        json!({ "seconds": measured.seconds, "cost": fit.cost(), "extra_bytes": measured.peak_bytes - output }),
    )
}

/// The centroids from each seed, and the median time. With a batch size, they are those of one pass.
fn seeds(job: &Job, points: &Input) -> Result<Value> {
    let (clusters, count, dim) =
        (job.count("clusters")?, points.view().nrows(), points.view().ncols());
    let in_batches = |size: usize| -> Result<Vec<Input>> {
        (0..count).step_by(size).map(|start| points.rows(start..count.min(start + size))).collect()
    };
    let batches = job.count("batch").ok().map(in_batches).transpose()?;
    let (mut centroids, mut times) = (Vec::new(), Vec::new());
    for seed in 0..job.count("seeds")? as u64 {
        let measured = best_of(1, || {
            let Some(batches) = &batches else {
                return Ok(KMeans::new(clusters)
                    .seed(seed)
                    .fit(points.view())?
                    .centroids()
                    .clone());
            };
            let mut model = MiniBatchKMeans::new(clusters, dim)?.seed(seed);
            batches.iter().try_for_each(|batch| model.update(batch.view()))?;
            Ok(model.centroids().clone())
        })?;
        centroids.extend(measured.result.into_vec());
        times.push(measured.seconds);
    }
    job.output("centroids", &centroids)?;
    times.sort_by(f64::total_cmp);
    Ok(json!({ "seconds": times[times.len() / 2] }))
}

/// Labels the queries one at a time, with the points as centroids.
fn one_point(job: &Job) -> Result<Value> {
    let (centroids, queries) = (job.points::<f32>("points")?, job.points::<f32>("queries")?);
    let options = KMeans::new(centroids.len()).initial_centroids(&centroids);
    let fit = options.max_iterations(0).fit(&centroids)?;
    let predict = |query| Ok(fit.predict(&Points::from_slice(query, queries.dim())?)?[0]);
    let ours =
        best_of(9, || queries.iter().map(predict).collect::<randsketch::Result<Vec<u32>>>())?;
    let plain = best_of(9, || {
        Ok(queries
            .iter()
            .map(|query| plain_loop(black_box(query), &centroids))
            .collect::<Vec<u32>>())
    })?;
    job.output("labels", &ours.result)?;
    job.output("plain_labels", &plain.result)?;
    let count = queries.len() as f64;
    Ok(json!({ "seconds": ours.seconds / count, "plain_seconds": plain.seconds / count }))
}

fn plain_loop(point: &[f32], centroids: &Points<'_, f32>) -> u32 {
    let mut best = (f32::INFINITY, 0);
    for (centroid, label) in centroids.iter().zip(0..) {
        let square: f32 = point.iter().zip(centroid).map(|(a, b)| (a - b) * (a - b)).sum();
        if square < best.0 {
            best = (square, label);
        }
    }
    best.1
}
