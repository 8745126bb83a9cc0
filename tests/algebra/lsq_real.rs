//! A regression on real data. `benches/peers/run algebra.regression` checks the full-size one.

use std::io::Read;

use flate2::read::GzDecoder;
use randsketch::lsq::LeastSquares;
use randsketch::nalgebra::DMatrix;
use randsketch::sketch::SparseSign;

use crate::inputs::accuracy;

/// LAPACK's `gelsd` on the problem below, through SciPy 1.17.
const RANK: usize = 111;
const RESIDUALS: [f64; 10] = [
    7.1576044230948,
    5.4426811605064,
    7.763921696342,
    6.6107076001044,
    7.7398428981117,
    7.566436572309,
    7.9943087317356,
    5.5134913253839,
    6.3430003015831,
    5.083309502981,
];

fn inflate(bytes: &[u8], header: usize) -> Vec<u8> {
    let mut values = Vec::new();
    GzDecoder::new(bytes).read_to_end(&mut values).unwrap();
    values.split_off(header)
}

#[test]
fn every_seventh_pixel_to_one_hot_labels_agrees_with_lapack() {
    let images = inflate(include_bytes!("../../examples/data/fashion-images.idx.gz"), 16);
    let labels = inflate(include_bytes!("../../examples/data/fashion-labels.idx.gz"), 8);
    let a = DMatrix::from_fn(1_000, 112, |image, pixel| f64::from(images[image * 784 + pixel * 7]));
    let b =
        DMatrix::from_fn(1_000, 10, |image, class| f64::from(usize::from(labels[image]) == class));
    for (solver, slack) in [
        (LeastSquares::new(), 1e-12),
        (LeastSquares::new().preconditioner(SparseSign::new(1_000, 500, 0).unwrap()), 1e-12),
        (LeastSquares::new().accuracy(accuracy(0.5, 1e-6)), 0.5),
    ] {
        for (fit, expected) in solver.solve_many(&a, &b).unwrap().iter().zip(RESIDUALS) {
            assert!((fit.residual_norm() / expected - 1.0).abs() <= slack, "{fit:?}");
            assert_eq!(fit.rank(), RANK);
        }
    }
}
