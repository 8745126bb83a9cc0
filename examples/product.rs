//! Approximates a matrix product by sampling, beside the exact product.

mod support;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use randsketch::MatrixRef;
use randsketch::matmul::MatMul;
use randsketch::prelude::*;
use support::{points, timed};

/// Approximates XᵀY for two matrices with the same rows, or the Gram matrix XᵀX of one, and compares
/// error and time with the exact product's.
///
/// With no files, X holds 64,000 patches of 14 x 14 pixels from the embedded images.
#[derive(Parser)]
struct Arguments {
    /// X, a row for each observation (.npy or IDX, gzipped or not).
    left: Option<PathBuf>,
    /// Y, with as many rows [default: X].
    right: Option<PathBuf>,
    /// The error may be epsilon ‖X‖ ‖Y‖, in the Frobenius norm.
    #[arg(long, default_value_t = 0.05)]
    epsilon: f64,
    /// The chance that it is more.
    #[arg(long, default_value_t = 0.01)]
    delta: f64,
    /// The seed of the sample.
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

fn main() -> ExitCode {
    support::exit(run(Arguments::parse()))
}

fn run(arguments: Arguments) -> Result<()> {
    let accuracy = Accuracy::new(arguments.epsilon, arguments.delta)?;
    let (left, right) = (arguments.left.as_deref(), arguments.right.as_deref());
    let x = points::load(left)?.into_f64();
    let x = if left.is_some() { x } else { patches(&x)? };
    let y = right.map(|path| points::load(Some(path))).transpose()?.map(points::Loaded::into_f64);
    let (a, b) = (MatrixRef::from(&x).transpose(), MatrixRef::from(y.as_ref().unwrap_or(&x)));
    let name = format!(
        "A = the transpose of {}, B = {}",
        points::name(left),
        points::name(right.or(left))
    );

    let (product, time) = timed(|| MatMul::new(accuracy).seed(arguments.seed).multiply(a, b));
    let product = product.with_context(|| name.clone())?;
    // No sample could meet this accuracy, so it takes the exact product.
    let exactly = MatMul::new(Accuracy::new(f64::EPSILON, 0.5)?);
    let (exact, exact_time) = timed(|| exactly.multiply(a, b));
    let exact = exact?.into_matrix();

    let (error, bound) =
        ((product.matrix() - &exact).norm(), product.error_bound().unwrap_or_default());
    let title =
        if left.is_some() { name } else { format!("patches of the {}", points::name(None)) };
    println!("{title}: {} x {} x {}", a.nrows(), a.ncols(), b.ncols());
    println!("exact        {exact_time:>10.2?}  norm  {:.3e}", exact.norm());
    let method = format!("{:?}", product.method()).to_lowercase();
    println!("{method:<12} {time:>10.2?}  error {error:.3e}, promised at most {bound:.3e}");
    if bound > exact.norm() {
        println!(
            "The bound is above the product's own norm, so it promises nothing: lower epsilon."
        );
    } else if bound > 0.0 {
        println!(
            "That is {:.2}% of the product, and at most {:.2}%.",
            100.0 * error / exact.norm(),
            100.0 * bound / exact.norm()
        );
    }
    Ok(())
}

/// Every second 14 x 14 patch of 28 x 28 images.
fn patches(images: &Points<'_, f64>) -> Result<Points<'static, f64>> {
    const SIDE: usize = 14;
    let mut values = Vec::new();
    for image in images {
        for corner in (0..64).map(|patch| 2 * (patch / 8 * 28 + patch % 8)) {
            values.extend(
                (0..SIDE * SIDE).map(|pixel| image[corner + pixel / SIDE * 28 + pixel % SIDE]),
            );
        }
    }
    Ok(Points::from_vec(values, SIDE * SIDE)?)
}
