//! Truncated SVD and principal components.

use proptest::prelude::*;
use randsketch::lowrank::{Pca, Svd};
use randsketch::nalgebra::{DMatrix, DVector};
use randsketch::prelude::*;
use randsketch::{Error, MatrixRef};

use crate::guard::{LIMITS, drive, real, size};
use crate::matrices::*;
use crate::support::wide;
use crate::tally::drive_answered;

#[derive(Clone, Copy, Debug)]
enum Target {
    Rank(usize),
    Fraction(f64),
}

#[derive(Clone, Copy, Debug)]
struct Options {
    target: Target,
    tolerance: f64,
    steps: usize,
    seed: u64,
}

impl Options {
    fn suit(self, side: usize) -> bool {
        let is_fraction = |value: f64| value > 0.0 && value < 1.0;
        let has_target = match self.target {
            Target::Rank(rank) => (1..=side).contains(&rank),
            Target::Fraction(fraction) => is_fraction(fraction) && side > 0,
        };
        has_target && is_fraction(self.tolerance) && self.steps > 0
    }
}

fn options() -> impl Strategy<Value = Options> {
    let target = prop_oneof![
        3 => (1..4_usize).prop_map(Target::Rank),
        1 => size().prop_map(Target::Rank),
        2 => real().prop_map(Target::Fraction),
    ];
    (target, prop_oneof![Just(0.01), real()], prop_oneof![Just(1_000), size()], any::<u64>())
        .prop_map(|(target, tolerance, steps, seed)| Options { target, tolerance, steps, seed })
}

#[track_caller]
fn assert_orthonormal(vectors: &DMatrix<f64>) {
    let count = vectors.ncols();
    assert!((vectors.tr_mul(vectors) - DMatrix::identity(count, count)).norm() < 1e-3);
}

fn decompose<T: Real>(input: &Matrix<T>, options: Options) -> bool {
    let svd = match options.target {
        Target::Rank(rank) => Svd::new(rank),
        Target::Fraction(error) => Svd::within(error),
    };
    let outcome = svd
        .tolerance(options.tolerance)
        .max_iterations(options.steps)
        .seed(options.seed)
        .fit(input.view());
    if !options.suit(input.dense.nrows().min(input.dense.ncols())) {
        assert!(matches!(outcome, Err(Error::InvalidParameter { .. })));
        return false;
    }
    let Some(svd) = judge(outcome, input.values) else { return false };
    let (left, right) = (svd.left().map(wide), svd.right().map(wide));
    [&left, &right].into_iter().for_each(assert_orthonormal);
    assert!(all_finite(svd.values()) && svd.values().is_sorted_by(|a, b| a >= b));
    // The smallest values of `T` have few digits.
    let unit = input.exact.amax().max(wide(T::max_value().unwrap()).recip() * 1e3);
    let values = DVector::from_column_slice(svd.values()).map(|value| wide(value) / unit);
    let whole = input.exact.map(|value| value / unit);
    let error = (left * DMatrix::from_diagonal(&values) * right.transpose() - &whole).norm();
    let slack = 200.0 * rounding::<T>() * whole.norm().max(1.0);
    assert!(
        (svd.error() / unit - error).abs() <= 0.05 * error + slack,
        "{svd:?} against {}",
        error * unit
    );
    if let Target::Fraction(allowed) = options.target {
        assert!(error <= allowed * whole.norm() + slack, "{svd:?} against {}", error * unit);
    }
    true
}

fn analyse<T: Real>(input: &Matrix<T>, options: Options, others: Recipe) -> bool {
    let (count, dim) = input.dense.shape();
    let pca = match options.target {
        Target::Rank(rank) => Pca::new(rank),
        Target::Fraction(share) => Pca::explaining(share),
    };
    let pca = pca.tolerance(options.tolerance).max_iterations(options.steps).seed(options.seed);
    let outcome = pca.whiten(options.seed.is_multiple_of(2)).fit(input.view());
    if !options.suit(count.min(dim)) || count < 2 {
        assert!(matches!(outcome, Err(Error::InvalidParameter { .. })));
        return false;
    }
    let Some(pca) = judge(outcome, input.values) else { return false };
    assert_orthonormal(
        &DMatrix::from_column_slice(dim, pca.rank(), pca.components().as_slice()).map(wide),
    );
    assert!(all_finite([pca.mean(), pca.variances(), pca.variance_shares()].concat().iter()));
    assert!(pca.variance_shares().iter().map(|share| wide(*share)).sum::<f64>() <= 1.0 + 1e-4);
    let others = others.matrix::<T>(options.seed as usize % 4, dim);
    let values = others.values.max(input.values);
    if let Some(scores) = judge(pca.transform(others.view()), values) {
        let points = judge(pca.inverse_transform(&scores), values);
        assert!(
            all_finite(scores.as_slice())
                && points.is_none_or(|points| all_finite(points.as_slice()))
        );
    }
    true
}

fn both(shape: (usize, usize), recipe: Recipe, options: Options, others: Recipe) -> bool {
    let (single, double) =
        (recipe.matrix::<f32>(shape.0, shape.1), recipe.matrix::<f64>(shape.0, shape.1));
    decompose(&single, options)
        & decompose(&double, options)
        & analyse(&single, options, others)
        & analyse(&double, options, others)
}

#[test]
fn small_decompositions_are_sound_or_the_error_is_due() {
    let shape = (length(), length().prop_map(|len| len.min(65)), any::<bool>());
    drive_answered(
        600,
        (shape, recipe(), options(), recipe()),
        |((first, second, turn), recipe, options, others)| {
            both(if turn { (second, first) } else { (first, second) }, recipe, options, others)
        },
    );
}

#[test]
fn iterated_decompositions_are_as_sound() {
    let shape = prop::sample::select(&[(250, 241), (241, 270), (490, 243)][..]);
    drive_answered(
        40,
        (shape, recipe(), options(), recipe()),
        |(shape, recipe, options, others)| both(shape, recipe, options, others),
    );
}

#[test]
fn vast_shapes_are_refused_at_once() {
    drive(200, (2..4_usize, size()), |(few, many)| {
        let rows = vast::<f32>(few, many);
        for matrix in [MatrixRef::from(&rows), MatrixRef::from(&rows).transpose()] {
            let svd = Svd::new(1).limits(LIMITS).fit(matrix).map(|svd| svd.rank());
            for outcome in
                [svd, Pca::explaining(0.5).limits(LIMITS).fit(matrix).map(|pca| pca.rank())]
            {
                match outcome {
                    Ok(rank) => assert_eq!(rank, 1),
                    Err(Error::LimitExceeded { .. }) => assert!(many >= 1 << 31),
                    Err(_) => assert!(many < 2),
                }
            }
        }
    });
}
