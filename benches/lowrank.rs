//! Truncated SVD and PCA of matrices whose columns fade as a power law.

use criterion::{Criterion, criterion_group, criterion_main};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use randsketch::lowrank::{Pca, Svd};
use randsketch::nalgebra::DMatrix;
use randsketch::nalgebra_sparse::{CooMatrix, CsrMatrix};
use randsketch::{MatrixRef, Points};

const RANK: usize = 50;

fn dense(rows: usize, columns: usize) -> DMatrix<f32> {
    let mut generator = ChaCha8Rng::seed_from_u64(1);
    DMatrix::from_fn(rows, columns, |_, column| {
        (generator.random::<f32>() - 0.5) / (column as f32 + 1.0).sqrt()
    })
}

/// Counts of 30 words a row, with Zipf's frequencies.
fn words(rows: usize, columns: usize) -> CsrMatrix<f32> {
    let (mut generator, mut entries) =
        (ChaCha8Rng::seed_from_u64(1), CooMatrix::new(rows, columns));
    for entry in 0..30 * rows {
        entries.push(entry / 30, (columns as f64).powf(generator.random()) as usize - 1, 1.0);
    }
    CsrMatrix::from(&entries)
}

fn lowrank(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("lowrank");
    group.sample_size(10);
    let (by_columns, narrow, sparse) =
        (dense(8_000, 2_000), dense(40_000, 300), words(40_000, 50_000));
    let by_rows = Points::from_rows(&by_columns).unwrap();
    let matrices: [(_, MatrixRef<'_, f32>); 4] = [
        ("rows", (&by_rows).into()),
        ("columns", (&by_columns).into()),
        ("narrow", (&narrow).into()),
        ("sparse", (&sparse).into()),
    ];
    for (name, matrix) in matrices {
        let (svd, pca) = (Svd::new(RANK).fit(matrix).unwrap(), Pca::new(RANK).fit(matrix).unwrap());
        // Centring changes the matrix by rank 1, so the two spectra interlace.
        let second = (pca.variances()[1] * (matrix.nrows() - 1) as f32).sqrt();
        assert!((0.99 * svd.values()[2]..1.01 * svd.values()[1]).contains(&second));
        group.bench_function(format!("svd/{name}"), |bencher| {
            bencher.iter(|| Svd::new(RANK).fit(matrix))
        });
        group.bench_function(format!("pca/{name}"), |bencher| {
            bencher.iter(|| Pca::new(RANK).fit(matrix))
        });
        group.bench_function(format!("transform/{name}"), |bencher| {
            bencher.iter(|| pca.transform(matrix))
        });
    }
}

criterion_group!(benches, lowrank);
criterion_main!(benches);
