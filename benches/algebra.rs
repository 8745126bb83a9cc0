//! Least squares and matrix products.

use criterion::{Criterion, criterion_group, criterion_main};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use randsketch::lsq::{Accumulator, LeastSquares, Solution};
use randsketch::matmul::MatMul;
use randsketch::nalgebra::{DMatrix, DVector};
use randsketch::nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};
use randsketch::{Accuracy, MatrixRef};

fn gaussian(rows: usize, columns: usize, seed: u64) -> DMatrix<f64> {
    DMatrix::from_iterator(
        rows,
        columns,
        StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed)).take(rows * columns),
    )
}

fn least_squares(criterion: &mut Criterion) {
    let accuracy = Accuracy::new(0.1, 0.01).unwrap();
    let mut group = criterion.benchmark_group("least squares");
    group.sample_size(10);
    for (rows, columns) in [(200_000, 20), (60_000, 600), (1_000, 1_000)] {
        let (a, b) = (gaussian(rows, columns, 0), gaussian(rows, 1, 1));
        let turned = a.transpose();
        let residual =
            |fit: &Solution<f64>| &a * DVector::from_column_slice(fit.coefficients()) - &b;
        let least = residual(&LeastSquares::new().solve(&a, b.as_slice()).unwrap());
        let within = |fit: &Solution<f64>| residual(fit).norm() <= 1.1 * least.norm() + 1e-9;
        for (order, matrix) in
            [("columns", MatrixRef::from(&a)), ("rows", MatrixRef::from(&turned).transpose())]
        {
            let name = |method| format!("{rows} x {columns} by {order}/{method}");
            let precise = || LeastSquares::new().solve(matrix, b.as_slice()).unwrap();
            assert!(a.tr_mul(&residual(&precise())).norm() <= 1e-12 * a.norm() * b.norm());
            group.bench_function(name("full precision"), |bencher| bencher.iter(precise));
            if rows == columns {
                continue;
            }
            let weighted = LeastSquares::new().intercept(true).weights(b.abs().as_slice());
            let fit = || weighted.solve(matrix, a.column(0).as_slice()).unwrap();
            assert!((fit().coefficients()[0] - 1.0).abs() < 1e-12);
            group.bench_function(name("weights and intercept"), |bencher| bencher.iter(fit));
            let quick =
                || LeastSquares::new().accuracy(accuracy).solve(matrix, b.as_slice()).unwrap();
            assert!(within(&quick()));
            group.bench_function(name("epsilon 0.1"), |bencher| bencher.iter(quick));
            let accumulated = || {
                let mut sum = Accumulator::new(columns, accuracy, 0).unwrap();
                sum.add(0, matrix, b.as_slice()).unwrap();
                sum.solve().unwrap()
            };
            assert!(within(&accumulated()));
            group.bench_function(name("accumulator"), |bencher| bencher.iter(accumulated));
        }
    }
}

fn sparse(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("sparse least squares");
    group.sample_size(10);
    for (rows, columns, per_row, penalty) in
        [(100_000, 30_000, 30, 1.0), (11_000, 130_000, 100, 1.0), (200_000, 20_000, 5, 0.0)]
    {
        let (mut entries, mut random) =
            (CooMatrix::new(rows, columns), ChaCha8Rng::seed_from_u64(2));
        for (index, value) in gaussian(rows, per_row, 0).iter().enumerate() {
            entries.push(index / per_row, random.random_range(0..columns), *value);
        }
        let (csr, csc, b) =
            (CsrMatrix::from(&entries), CscMatrix::from(&entries), gaussian(rows, 1, 1));
        for (layout, matrix) in [("CSR", MatrixRef::from(&csr)), ("CSC", MatrixRef::from(&csc))] {
            let run = || LeastSquares::new().ridge(penalty).solve(matrix, b.as_slice()).unwrap();
            let x = DMatrix::from_vec(columns, 1, run().into_coefficients());
            assert!((csr.transpose() * (&b - &csr * &x) - x * penalty).norm() <= 1e-12 * b.norm());
            group.bench_function(
                format!("{rows} x {columns} {layout}/ridge {penalty}"),
                |bencher| bencher.iter(run),
            );
        }
    }
}

fn products(criterion: &mut Criterion) {
    let a = gaussian(256, 100_000, 0).cast::<f32>();
    let b = a.transpose();
    let (exact, solver) = (&a * &b, MatMul::new(Accuracy::new(0.05, 0.01).unwrap()));
    let mut group = criterion.benchmark_group("product");
    group.sample_size(20);
    for (name, right) in
        [("two matrices", MatrixRef::from(&b)), ("Gram", MatrixRef::from(&a).transpose())]
    {
        let run = || solver.multiply(&a, right).unwrap();
        let product = run();
        assert!(f64::from((product.matrix() - &exact).norm()) <= product.error_bound().unwrap());
        group.bench_function(format!("256 x 100000 x 256/{name}"), |bencher| bencher.iter(run));
    }
}

criterion_group!(benches, least_squares, sparse, products);
criterion_main!(benches);
