//! Containers, planned sizes, the linear sketches and the measurement of distortion.

use proptest::prelude::*;
use proptest::sample::select;
use randsketch::distortion::{Distortion, Measure, SizeSearch};
use randsketch::nalgebra::DMatrix;
use randsketch::prelude::*;
use randsketch::sketch::{Fjlt, Gaussian, Rademacher, Sampling, SparseSign, Subspace, hadamard};
use randsketch::{Error, MatrixRef, Result, bounds};

use crate::guard::{LIMITS, drive, real, size};
use crate::matrices::*;
use crate::support::wide;
use crate::tally::drive_answered;

type Map<T> = Box<dyn LinearSketch<T>>;

/// A way to make a linear sketch.
#[derive(Clone, Copy, Debug)]
enum Maker {
    Gaussian(Size),
    Rademacher(Size),
    Subspace(Size),
    Fjlt(Size),
    SparseSign(Size),
    WithNonzeros { output_dim: usize, nonzeros: usize },
    CountSketch { output_dim: usize },
    Sampling { output_dim: usize },
}

#[derive(Clone, Copy, Debug)]
enum Size {
    Given(usize),
    Planned(usize, Accuracy),
}

fn maker() -> impl Strategy<Value = Maker> {
    let chosen = || {
        prop_oneof![
            2 => size().prop_map(Size::Given),
            1 => (size(), accuracy()).prop_map(|(count, accuracy)| Size::Planned(count, accuracy)),
        ]
    };
    prop_oneof![
        chosen().prop_map(Maker::Gaussian),
        chosen().prop_map(Maker::Rademacher),
        chosen().prop_map(Maker::Subspace),
        chosen().prop_map(Maker::Fjlt),
        chosen().prop_map(Maker::SparseSign),
        (size(), size())
            .prop_map(|(output_dim, nonzeros)| Maker::WithNonzeros { output_dim, nonzeros }),
        size().prop_map(|output_dim| Maker::CountSketch { output_dim }),
        size().prop_map(|output_dim| Maker::Sampling { output_dim }),
    ]
}

impl Maker {
    fn make<T: Real>(self, dim: usize, seed: u64) -> Result<Map<T>> {
        use Size::{Given, Planned};
        Ok(match self {
            Self::Gaussian(Given(size)) => {
                Box::new(Gaussian::new_with_limits(dim, size, seed, LIMITS)?)
            }
            Self::Gaussian(Planned(count, accuracy)) => {
                Box::new(Gaussian::for_points_with_limits(dim, count, accuracy, seed, LIMITS)?)
            }
            Self::Rademacher(Given(size)) => {
                Box::new(Rademacher::new_with_limits(dim, size, seed, LIMITS)?)
            }
            Self::Rademacher(Planned(count, accuracy)) => {
                Box::new(Rademacher::for_points_with_limits(dim, count, accuracy, seed, LIMITS)?)
            }
            Self::Subspace(Given(size)) => {
                Box::new(Subspace::new_with_limits(dim, size, seed, LIMITS)?)
            }
            Self::Subspace(Planned(count, accuracy)) => {
                Box::new(Subspace::for_points_with_limits(dim, count, accuracy, seed, LIMITS)?)
            }
            Self::Fjlt(Given(size)) => Box::new(Fjlt::new_with_limits(dim, size, seed, LIMITS)?),
            Self::Fjlt(Planned(count, accuracy)) => {
                Box::new(Fjlt::for_points_with_limits(dim, count, accuracy, seed, LIMITS)?)
            }
            Self::SparseSign(Given(size)) => Box::new(SparseSign::new(dim, size, seed)?),
            Self::SparseSign(Planned(count, accuracy)) => {
                Box::new(SparseSign::for_points(dim, count, accuracy, seed)?)
            }
            Self::WithNonzeros { output_dim, nonzeros } => {
                Box::new(SparseSign::with_nonzeros(dim, output_dim, nonzeros, seed)?)
            }
            Self::CountSketch { output_dim } => {
                Box::new(SparseSign::count_sketch(dim, output_dim, seed)?)
            }
            Self::Sampling { output_dim } => {
                Box::new(Sampling::new_with_limits(dim, output_dim, seed, LIMITS)?)
            }
        })
    }
}

#[test]
fn containers_take_exactly_the_shapes_that_fit() {
    drive(2_000, (0..7_usize, size(), size()), |(len, rows, columns)| {
        let values = vec![f32::NAN; len];
        for points in
            [Points::from_slice(&values, columns), Points::from_vec(values.clone(), columns)]
        {
            assert_eq!(points.is_ok(), columns > 0 && len % columns == 0);
            let Ok(points) = points else { continue };
            assert_eq!((points.len() * points.dim(), points.iter().count()), (len, points.len()));
            assert_eq!(MatrixRef::from(&points).transpose().nrows(), columns);
        }
        for make in [MatrixRef::from_row_major, MatrixRef::from_column_major] {
            let shape = make(&values, rows, columns).ok().map(|view| (view.nrows(), view.ncols()));
            assert_eq!(shape, (rows.checked_mul(columns) == Some(len)).then_some((rows, columns)));
        }
        if rows.saturating_mul(columns) < 1 << 13 {
            let matrix = DMatrix::<f64>::from_vec(rows, columns, vec![1.0; rows * columns]);
            assert_eq!(
                Points::from_rows(&matrix).ok().map(|points| points.len()),
                (columns > 0).then_some(rows)
            );
            assert_eq!(
                Points::from_columns(&matrix).ok().map(|points| points.len()),
                (rows > 0).then_some(columns)
            );
        }
    });
}

#[test]
fn planned_sizes_are_ordered_or_refused() {
    drive_answered(400, (size(), size(), accuracy()), |(dim, count, accuracy)| {
        let [gaussian, rademacher] = [bounds::gaussian_dim, bounds::rademacher_dim]
            .map(|plan| plan(count, accuracy).unwrap_or(usize::MAX));
        assert!((1..=rademacher).contains(&gaussian));
        assert!(
            bounds::subspace_dim(dim, count, accuracy)
                .map_or(dim == 0, |size| (1..=dim).contains(&size))
        );
        for size in
            [bounds::embedding_dim(dim, accuracy), bounds::fjlt_one_round_dim(dim, count, accuracy)]
        {
            match size {
                Ok(size) => assert!(size as f64 >= accuracy.epsilon().powi(-2)),
                Err(error) => assert!(dim == 0 || error.to_string().starts_with("epsilon")),
            }
        }
        gaussian < usize::MAX
    });
}

#[test]
fn promised_epsilons_are_ordered_fractions_or_refused() {
    drive_answered(400, (size(), size(), size(), real()), |(dim, size, count, delta)| {
        let gaussian = bounds::gaussian_epsilon(size, count, delta).ok();
        let rademacher = bounds::rademacher_epsilon(size, count, delta).ok();
        let subspace = bounds::subspace_epsilon(dim, size, count, delta).ok();
        assert!(
            [gaussian, rademacher, subspace]
                .iter()
                .flatten()
                .all(|epsilon| (0.0..1.0).contains(epsilon))
        );
        assert!(gaussian.unwrap_or(1.0) <= rademacher.unwrap_or(1.0) * (1.0 + 1e-6));
        gaussian.is_some()
    });
}

#[test]
fn a_sketch_of_any_dimension_is_refused_or_follows_the_non_zeros() {
    drive_answered(
        600,
        (maker(), size(), 0..4_usize, any::<u64>()),
        |(maker, dim, count, seed)| {
            let Ok(map) = maker.make::<f64>(dim, seed) else { return false };
            assert_eq!(map.input_dim(), dim);
            if map.output_dim() > 1 << 16 {
                return false;
            }
            let (rows, mut column) = (vast(count, dim), vec![0.0; map.output_dim()]);
            map.update(&mut column, dim - 1, 1.0).unwrap();
            let by_columns = map.sketch_columns(MatrixRef::from(&rows).transpose()).unwrap();
            for sketches in
                [map.sketch_sparse(&rows).unwrap(), Points::from_columns(&by_columns).unwrap()]
            {
                assert_eq!(sketches.len(), count);
                assert!(sketches.iter().all(|sketch| distance(sketch, &column) < 1e-12));
            }
            assert!(map.sketch_points(&Points::from_slice(&[], dim).unwrap()).unwrap().is_empty());
            let nothing = MatrixRef::from_row_major(&[], dim, 0).unwrap();
            assert!(map.sketch_columns(nothing).unwrap().is_empty());
            assert!(dim < 1 << 31 || map.to_matrix().is_err());
            true
        },
    );
}

fn apply_every_way<T: Real>(map: &Map<T>, input: &Matrix<T>) {
    let (matrix, points) = (map.to_matrix().unwrap().map(wide), input.points());
    let expected = &matrix * input.exact.transpose();
    let is_right = |point: usize, sketch: &[T]| {
        let scale = matrix.norm() * norm(input.exact.row(point).iter().copied());
        let error = norm(sketch.iter().zip(&expected.column(point)).map(|(a, b)| wide(*a) - b));
        // Subnormal numbers have fewer digits, and near the top the reference itself overflows.
        all_finite(sketch)
            && (error <= 100.0 * rounding::<T>() * scale || !(1e-30..1e300).contains(&scale))
    };
    let by_columns = map.sketch_columns(input.view().transpose());
    let by_columns =
        by_columns.and_then(|columns| Points::from_vec(columns.data.into(), map.output_dim()));
    for batch in [map.sketch_points(&points), map.sketch_sparse(&input.sparse), by_columns] {
        if let Some(batch) = judge(batch, input.values) {
            assert_eq!(batch.len(), points.len());
            assert!(batch.iter().enumerate().all(|(point, sketch)| is_right(point, sketch)));
        }
    }
    let Some(last) = points.len().checked_sub(1) else { return };
    let mut output = vec![T::one(); map.output_dim()];
    let written = map.sketch_into(points.point(last), &mut output);
    match map.sketch(points.point(last)) {
        Ok(sketch) => assert!(
            all_finite(points.point(last))
                && written.is_ok()
                && sketch == output
                && is_right(last, &sketch)
        ),
        Err(_) => assert!(
            input.values > Values::Tame
                && written.is_err()
                && output.iter().all(|value| *value == T::one())
        ),
    }
}

#[test]
fn every_route_gives_the_matrix_product_or_a_due_error() {
    let shape = (length().prop_map(|count| count.min(35)), length());
    drive_answered(1_000, (maker(), shape, recipe()), |(maker, (count, dim), recipe)| {
        let (Ok(single), Ok(double)) = (maker.make::<f32>(dim, 0), maker.make::<f64>(dim, 0))
        else {
            return false;
        };
        apply_every_way(&single, &recipe.matrix(count, dim));
        apply_every_way(&double, &recipe.matrix(count, dim));
        true
    });
}

#[test]
fn an_update_is_whole_or_changes_nothing() {
    let inputs = (maker(), recipe(), prop_oneof![3 => 0..130_usize, 1 => size()], real());
    drive_answered(1_000, inputs, |(maker, recipe, index, change)| {
        let Ok(map) = maker.make::<f32>(130, 0) else { return false };
        let start = recipe.matrix::<f32>(1, map.output_dim());
        let (before, mut after) = (start.dense.as_slice(), start.dense.as_slice().to_vec());
        let is_updated = map.update(&mut after, index, change as f32).is_ok();
        assert!(!is_updated || index < 130 && (change as f32).is_finite());
        let is_sound = |(old, new): (&f32, &f32)| {
            old.to_bits() == new.to_bits() || is_updated && new.is_finite()
        };
        assert!(before.iter().zip(&after).all(is_sound));
        if let Some(moved) = judge(map.distance(before, &after), start.values) {
            assert!((moved - distance(before, &after)).abs() <= 1e-5 * moved);
        }
        is_updated
    });
}

fn transform<T: Real>(input: &Matrix<T>) -> bool {
    let (before, mut values) = (input.dense.as_slice(), input.dense.as_slice().to_vec());
    let outcome = hadamard(&mut values);
    if !values.len().is_power_of_two() {
        assert!(outcome.is_err());
    } else if judge(outcome, input.values).is_some() {
        let (old, new) =
            (norm(input.exact.iter().copied()), norm(values.iter().copied().map(wide)));
        assert!(all_finite(&values));
        // The second term is the rounding of the two norms themselves.
        let allowed = 20.0 * rounding::<T>() + values.len() as f64 * f64::EPSILON;
        assert!((old - new).abs() <= allowed * old || !(1e-30..1e300).contains(&old));
        return true;
    }
    assert!(
        before.iter().zip(&values).all(|(old, new)| wide(*old).to_bits() == wide(*new).to_bits())
    );
    false
}

#[test]
fn hadamard_keeps_the_norm_or_changes_nothing() {
    let len = prop_oneof![length(), (0..13_u32).prop_map(|bits| 1_usize << bits)];
    drive_answered(500, (len, recipe()), |(len, recipe)| {
        transform::<f32>(&recipe.matrix(1, len)) & transform::<f64>(&recipe.matrix(1, len))
    });
}

fn assert_consistent(distortion: &Distortion, share: f64, bins: usize) {
    let range = distortion.min_ratio()..=distortion.max_ratio();
    assert!(distortion.worst().is_finite() && range.contains(&distortion.mean_ratio()));
    assert_eq!(distortion.worst_pair().is_some(), distortion.pairs() > 0);
    match distortion.quantile(share) {
        Ok(ratio) => assert!(range.contains(&ratio), "{ratio} in {distortion:?}"),
        Err(_) => assert!(!(0.0..=1.0).contains(&share)),
    }
    match distortion.histogram(bins) {
        Ok(bars) => {
            assert!(bars.len() == bins && bars.iter().all(|bar| bar.low <= bar.high));
            assert_eq!(bars.iter().map(|bar| bar.pairs).sum::<u64>(), distortion.pairs());
        }
        Err(_) => assert!(bins == 0 || bins > 1 << 20),
    }
}

fn measure<T: Real>(
    before: &Matrix<T>,
    after: &Matrix<T>,
    sample: Option<usize>,
) -> Option<Distortion> {
    let options =
        sample.map_or(Measure::new(), |pairs| Measure::new().sample(pairs).seed(u64::MAX));
    let (outcome, count) = (options.compare(before.view(), &after.points()), after.dense.nrows());
    if sample == Some(0) || before.dense.ncols() == 0 {
        assert!(outcome.is_err());
        return None;
    }
    let distortion = judge(outcome, before.values.max(after.values))?;
    let pairs = (count * count.saturating_sub(1) / 2).min(sample.unwrap_or(usize::MAX));
    assert_eq!(distortion.pairs() + distortion.coincident_pairs(), pairs as u64);
    if let Some((a, b)) = distortion.worst_pair() {
        let [old, new] = [before.points(), after.points()]
            .map(|points| distance(points.point(a), points.point(b)));
        let worst = (new / old - 1.0).abs();
        assert!(
            (worst - distortion.worst()).abs() <= 1e-4 * (1.0 + worst),
            "{worst} in {distortion:?}"
        );
    }
    Some(distortion)
}

#[test]
fn a_measurement_is_consistent_or_refused() {
    let shape = (length().prop_map(|count| count.min(70)), length(), 1..6_usize);
    let inputs = (shape, recipe(), recipe(), proptest::option::of(size()), real(), size());
    drive_answered(500, inputs, |((count, dim, small), before, after, sample, share, bins)| {
        let single =
            measure::<f32>(&before.matrix(count, dim), &after.matrix(count, small), sample);
        let double =
            measure::<f64>(&before.matrix(count, dim), &after.matrix(count, small), sample);
        single
            .iter()
            .chain(&double)
            .for_each(|distortion| assert_consistent(distortion, share, bins));
        single.is_some()
    });
}

#[test]
fn a_size_search_finds_a_checked_sketch_or_says_why_not() {
    let shape = (0..12_usize, length().prop_map(|dim| dim.min(65)));
    let inputs = (shape, recipe(), real(), select(&[0, 1, 1, 3][..]));
    drive_answered(400, inputs, |((count, dim), recipe, epsilon, attempts)| {
        let input = recipe.matrix::<f32>(count, dim);
        let outcome = SizeSearch::new(epsilon).attempts(attempts).run(input.view(), Subspace::new);
        if !(epsilon > 0.0 && epsilon < 1.0) || dim == 0 || attempts == 0 {
            assert!(outcome.is_err());
            return false;
        }
        if let Err(Error::NoSketchFound { distortion, .. }) = outcome {
            // Only rounding can spoil a rotation.
            assert!(distortion > epsilon && (epsilon < 1e-3 || input.values == Values::Wild));
            return false;
        }
        let Some(found) = judge(outcome, input.values) else { return false };
        assert!(
            Measure::new().compare(&input.dense, &found.points).unwrap().worst() <= epsilon + 1e-5
        );
        true
    });
}

#[test]
fn distortion_in_a_vast_dimension_follows_the_non_zeros() {
    drive(100, (0..4_usize, size()), |(count, dim)| {
        let (rows, same) = (vast::<f32>(count, dim), vec![1.0; count]);
        let outcome = Measure::new().compare(&rows, &Points::from_vec(same, 1).unwrap());
        assert_eq!(outcome.ok().map(|distortion| distortion.pairs()), (dim > 0).then_some(0));
        let found = SizeSearch::new(0.5).run(&rows, SparseSign::new);
        assert_eq!(found.ok().map(|found| found.sketch.output_dim()), (dim > 0).then_some(1));
        let turned = SizeSearch::new(0.5).run(MatrixRef::from(&rows).transpose(), SparseSign::new);
        assert!(dim < 1 << 31 || turned.is_err());
    });
}
