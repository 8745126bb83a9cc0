//! The points to index and the queries to answer.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use randsketch::Points;
use randsketch::ann::{Index, Metric};

use crate::support::points;

pub struct Input {
    pub name: String,
    pub points: Points<'static, f32>,
    /// Each point's row in its file.
    pub ids: Vec<u64>,
    pub query_name: String,
    pub queries: Points<'static, f32>,
    pub query_rows: Vec<usize>,
}

impl Input {
    /// With no file of queries, up to 500 of the points are taken out to serve as them.
    pub fn load(path: Option<&Path>, query_path: Option<&Path>, metric: Metric) -> Result<Self> {
        let (name, all) = match path {
            Some(path) => (path.display().to_string(), points::load(Some(path))?.into_f32()),
            None => (format!("shifted copies of the {}", points::name(None)), shifted_images()?),
        };
        let (len, dim) = (all.len(), all.dim());
        if let Some(path) = query_path {
            let (ids, queries) = ((0..len as u64).collect(), points::load(Some(path))?.into_f32());
            let (query_name, query_rows) =
                (path.display().to_string(), (0..queries.len()).collect());
            return Ok(Self { name, points: all, ids, query_name, queries, query_rows });
        }
        ensure!(len > 1, "{name}: one point leaves none to search for; pass --queries");
        // A bad point is best refused now, while the error can still name its row in the file.
        let mut values = all.into_vec();
        let exact = Index::builder(metric).recall(1.0);
        exact.build(&Points::from_slice(&values, dim)?).with_context(|| name.clone())?;
        // An even step would often fall in with a period of the file, and take out whole kinds.
        let step = (len / 500).max(20) | 1;
        let query_rows: Vec<usize> = (0..len).step_by(step).collect();
        let queries =
            query_rows.iter().flat_map(|row| &values[row * dim..][..dim]).copied().collect();
        let ids: Vec<u64> = (0..len).filter(|row| row % step > 0).map(|row| row as u64).collect();
        for (place, row) in ids.iter().enumerate() {
            values.copy_within(*row as usize * dim..(*row as usize + 1) * dim, place * dim);
        }
        values.truncate(ids.len() * dim);
        let (points, queries) = (Points::from_vec(values, dim)?, Points::from_vec(queries, dim)?);
        Ok(Self { query_name: name.clone(), name, points, ids, queries, query_rows })
    }
}

/// The embedded images, which alone are too few to index, moved by up to two pixels each way.
fn shifted_images() -> Result<Points<'static, f32>> {
    let images = points::load(None)?.into_f32();
    let shifts = (0..25).map(|at| (784 + at / 5 * 28 + at % 5 - 58) % 784);
    let shifted = |shift: usize| {
        images.iter().flat_map(move |image| [&image[shift..], &image[..shift]].concat())
    };
    Ok(Points::from_vec(shifts.flat_map(shifted).collect(), 784)?)
}
