//! The Rust side of `jobs/algebra.py`.

mod support;

use anyhow::{Result, anyhow, bail};
use faer::{Mat, MatRef};
use randsketch::lsq::{LeastSquares, Solution};
use randsketch::matmul::MatMul;
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::{Accuracy, MatrixRef};
use serde_json::{Map, Value, json};
use support::{Job, best_of};

fn main() -> Result<()> {
    support::serve(|job| match job.name.as_str() {
        "least_squares" => least_squares(job),
        "sparse" => sparse(job),
        "product" => product(job),
        other => bail!("no job {other}"),
    })
}

/// Solves for each column of `b`. With `turned` set, `a` holds the transpose: it is column-major.
fn least_squares(job: &Job) -> Result<Value> {
    let (stored, b) = (job.points::<f64>("a")?, job.points::<f64>("b")?);
    let mut a = MatrixRef::from(&stored);
    let mut view = MatRef::from_row_major_slice(stored.as_slice(), stored.len(), stored.dim());
    if job.count("turned")? == 1 {
        (a, view) = (a.transpose(), view.transpose());
    }
    let accuracy = Accuracy::new(job.number("epsilon")?, job.number("delta")?)?;
    let mut report = Map::new();
    for (name, solver) in
        [("precise", LeastSquares::new()), ("quick", LeastSquares::new().accuracy(accuracy))]
    {
        let run = best_of(2, || solver.solve_many(a, &b))?;
        job.output(
            &format!("{name}_x"),
            &run.result.iter().map(Solution::coefficients).collect::<Vec<_>>().concat(),
        )?;
        let method =
            format!("{:?}, iterations: {}", run.result[0].method(), run.result[0].iterations());
        report.insert(
            name.into(),
            json!({ "seconds": run.seconds, "bytes": run.peak_bytes, "method": method }),
        );
    }
    if job.count("faer")? == 1 {
        let b = MatRef::from_row_major_slice(b.as_slice(), b.len(), b.dim());
        let run = best_of(1, || Ok(faer_qr(view, b)))?;
        let x: Vec<f64> = run.result.col_iter().flat_map(|column| column.iter().copied()).collect();
        job.output("faer_x", &x)?;
        report.insert("faer_seconds".into(), json!(run.seconds));
    }
    Ok(report.into())
}

/// `faer`'s QR on two threads. The crate builds `faer` without its thread pool, so each thread
/// factors half of the rows of `[A, b]`, and a third factorisation joins the two triangles.
fn faer_qr(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
    use faer::dyn_stack::{MemBuffer, MemStack};
    use faer::linalg::qr::no_pivoting::factor::{
        qr_in_place, qr_in_place_scratch, recommended_block_size,
    };
    let (unknowns, width, half) = (a.ncols(), a.ncols() + b.ncols(), a.nrows() / 2);
    let triangle = |mut matrix: Mat<f64>| {
        let (rows, one) = (matrix.nrows(), faer::Par::Seq);
        let block = recommended_block_size::<f64>(rows, width);
        let mut memory =
            MemBuffer::new(qr_in_place_scratch::<f64>(rows, width, block, one, Default::default()));
        let mut factors = Mat::zeros(block, width.min(rows));
        qr_in_place(
            matrix.as_mut(),
            factors.as_mut(),
            one,
            MemStack::new(&mut memory),
            Default::default(),
        );
        Mat::from_fn(width, width, |row, column| {
            if row <= column && row < rows { matrix[(row, column)] } else { 0.0 }
        })
    };
    let (top, bottom) = rayon::join(
        || triangle(faer::concat![[a.get(..half, ..), b.get(..half, ..)]]),
        || triangle(faer::concat![[a.get(half.., ..), b.get(half.., ..)]]),
    );
    let joined = triangle(faer::concat![[top], [bottom]]);
    let mut x = joined.get(..unknowns, unknowns..).to_owned();
    joined.get(..unknowns, ..unknowns).solve_upper_triangular_in_place(&mut x);
    x
}

/// Solves a sparse problem, and with `cgls` set does so by the textbook's loop too.
fn sparse(job: &Job) -> Result<Value> {
    let (b, penalty) = (job.array::<f64>("b")?, job.number("penalty")?);
    let (offsets, columns, values) =
        (job.array("offsets")?, job.array("indices")?, job.array("values")?);
    let a = CsrMatrix::try_from_csr_data(b.len(), job.count("columns")?, offsets, columns, values)
        .map_err(|error| anyhow!("{error}"))?;
    let run = best_of(job.count("runs")?, || LeastSquares::new().ridge(penalty).solve(&a, &b))?;
    job.output("x", run.result.coefficients())?;
    let method = format!("{:?}, iterations: {}", run.result.method(), run.result.iterations());
    let mut report = json!({ "seconds": run.seconds, "bytes": run.peak_bytes, "method": method, "rank": run.result.known_rank() });
    if job.count("cgls")? == 1 {
        let run = best_of(job.count("runs")?, || Ok(plain_cgls(&a, &b, penalty)))?;
        job.output("cgls_x", &run.result)?;
        report["cgls_seconds"] = json!(run.seconds);
    }
    Ok(report)
}

/// CGLS on one thread, with no preconditioner, until the gradient has fallen by 10^-12.
fn plain_cgls(a: &CsrMatrix<f64>, b: &[f64], penalty: f64) -> Vec<f64> {
    let square = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
    let (mut x, mut residual) = (vec![0.0; a.ncols()], b.to_vec());
    let (mut direction, mut gradient, mut image) = (x.clone(), x.clone(), residual.clone());
    let (mut first, mut earlier) = (None, f64::INFINITY);
    loop {
        gradient.iter_mut().zip(&x).for_each(|(gradient, x)| *gradient = -penalty * x);
        for (row, residual) in a.row_iter().zip(&residual) {
            row.col_indices()
                .iter()
                .zip(row.values())
                .for_each(|(column, value)| gradient[*column] += value * residual);
        }
        let energy = square(&gradient);
        if energy <= 1e-24 * *first.get_or_insert(energy) {
            return x;
        }
        direction.iter_mut().zip(&gradient).for_each(|(p, g)| *p = g + energy / earlier * *p);
        for (row, image) in a.row_iter().zip(&mut image) {
            *image = row
                .col_indices()
                .iter()
                .zip(row.values())
                .map(|(column, value)| value * direction[*column])
                .sum();
        }
        let length = energy / (square(&image) + penalty * square(&direction));
        x.iter_mut().zip(&direction).for_each(|(x, p)| *x += length * p);
        residual.iter_mut().zip(&image).for_each(|(r, q)| *r -= length * q);
        earlier = energy;
    }
}

/// `a * b`, or the Gram matrix of `b` if there is no `a`.
fn product(job: &Job) -> Result<Value> {
    let (a, b) = (
        job.shape("a").is_ok().then(|| job.points::<f32>("a")).transpose()?,
        job.points::<f32>("b")?,
    );
    let left = a.as_ref().map_or(MatrixRef::from(&b).transpose(), MatrixRef::from);
    let solver = MatMul::new(Accuracy::new(job.number("epsilon")?, job.number("delta")?)?);
    let run = best_of(5, || solver.multiply(left, &b))?;
    let output = run.result.matrix().as_slice();
    job.output("turned_product", output)?;
    Ok(
        json!({ "seconds": run.seconds, "bytes": run.peak_bytes - size_of_val(output), "bound": run.result.error_bound() }),
    )
}
