//! Measured failure rates against delta. Run with `--nocapture` to see them.

use proptest::prelude::*;
use randsketch::distortion::Measure;
use randsketch::prelude::*;
use randsketch::sketch::hadamard;

use crate::kinds::{Kind, Map};
use crate::support::{distance, normals, seeded, stats};

const COUNT: usize = 64;

/// Point sets on which structured and sparse sketches are at their worst, and a random one.
fn hard_sets(dim: usize) -> Vec<(String, Points<'static, f32>)> {
    let set = |value: &dyn Fn(usize, usize) -> f32| {
        (0..COUNT * dim).map(|at| value(at / dim, at % dim)).collect::<Vec<f32>>()
    };
    let runs = |len: usize| set(&|point, coordinate| f32::from(coordinate / len == point));
    let mut hadamard_rows = runs(1);
    hadamard_rows.chunks_mut(dim).try_for_each(hadamard).unwrap();
    let mut sets = vec![("basis vectors".to_owned(), runs(1))];
    sets.extend([4, 8, 16].map(|len| (format!("aligned runs of {len}"), runs(len))));
    sets.push(("Hadamard rows".to_owned(), hadamard_rows));
    sets.push(("constant vectors".to_owned(), set(&|point, _| point as f32)));
    sets.push(("random".to_owned(), normals(COUNT * dim, 1)));
    sets.into_iter().map(|(name, values)| (name, Points::from_vec(values, dim).unwrap())).collect()
}

/// For each hard set, on how many seeds some pair leaves the bound.
fn failures(
    label: &str,
    dim: usize,
    epsilon: f64,
    seeds: usize,
    make: impl Fn(u64) -> Map<f32>,
) -> Vec<usize> {
    let sets = hard_sets(dim);
    let pairs = || (0..COUNT).flat_map(|a| (0..a).map(move |b| (a, b)));
    let lengths = |points: &Points<'_, f32>| -> Vec<f64> {
        pairs().map(|(a, b)| distance(points.point(a), points.point(b))).collect()
    };
    let truths: Vec<_> = sets.iter().map(|(_, points)| lengths(points)).collect();
    let mut failed = vec![0; sets.len()];
    for map in (0..seeds as u64).map(make) {
        for (((_, points), truths), failed) in sets.iter().zip(&truths).zip(&mut failed) {
            let sketched = map.sketch_points(points).unwrap();
            *failed += usize::from(pairs().zip(truths).any(|((a, b), truth)| {
                let estimate = map.distance(sketched.point(a), sketched.point(b)).unwrap();
                (estimate / truth - 1.0).abs() > epsilon
            }));
        }
    }
    let rates = sets
        .iter()
        .zip(&failed)
        .map(|((name, _), failed)| format!("{name} {:.1}%", 100.0 * *failed as f64 / seeds as f64));
    println!("{label}, {dim} dimensions, {seeds} seeds: {}", rates.collect::<Vec<_>>().join(", "));
    failed
}

fn assert_holds_delta(kind: Kind, dim: usize, seeds: usize) {
    let accuracy = Accuracy::new(0.25, 0.1).unwrap();
    let make = |seed| kind.planned(dim, COUNT, accuracy, seed).unwrap();
    for failed in failures(&format!("{kind:?}::for_points"), dim, 0.25, seeds, make) {
        assert!(stats::rate_is_at_most(failed, seeds, 0.1), "{failed} of {seeds}");
    }
}

#[test]
fn the_dense_sketches_hold_delta_on_hard_point_sets() {
    for kind in [Kind::Gaussian, Kind::Rademacher, Kind::Subspace] {
        assert_holds_delta(kind, 1_024, 400);
    }
}

#[test]
fn a_planned_fjlt_holds_delta_on_hard_point_sets() {
    assert_holds_delta(Kind::Fjlt, 4_096, 600);
}

#[test]
fn a_planned_sparse_sign_holds_delta_on_hard_point_sets() {
    assert_holds_delta(Kind::SparseSign, 4_096, 600);
}

#[test]
fn the_textbook_forms_break_delta_at_the_gaussian_size() {
    for kind in [Kind::Fjlt, Kind::CountSketch, Kind::Sampling] {
        let failed = failures(&format!("{kind:?}"), 4_096, 0.25, 100, |seed| {
            kind.sized(4_096, 133, seed).unwrap()
        });
        assert!(failed.iter().any(|failed| !stats::rate_is_at_most(*failed, 100, 0.1)), "{kind:?}");
    }
}

#[test]
fn one_sparse_pair_fails_at_a_small_delta_no_more_than_promised() {
    let accuracy = Accuracy::new(0.3, 0.001).unwrap();
    for kind in [Kind::Fjlt, Kind::SparseSign] {
        let runs = Points::from_vec(
            [2, 4, 8]
                .iter()
                .flat_map(|len| (0..512).map(move |index| f32::from(index < *len)))
                .collect(),
            512,
        )
        .unwrap();
        let mut failed = [0; 3];
        for seed in 0..40_000 {
            let sketched =
                kind.planned::<f32>(512, 2, accuracy, seed).unwrap().sketch_points(&runs).unwrap();
            for ((before, after), failed) in runs.iter().zip(&sketched).zip(&mut failed) {
                let square = |values: &[f32]| values.iter().map(|value| value * value).sum::<f32>();
                *failed += usize::from(((square(after) / square(before)).sqrt() - 1.0).abs() > 0.3);
            }
        }
        println!("{kind:?}::for_points, delta 0.001, runs of 2, 4 and 8: {failed:?} of 40,000");
        assert!(
            failed.iter().all(|failed| stats::rate_is_at_most(*failed, 40_000, 0.001)),
            "{kind:?}: {failed:?}"
        );
    }
}

/// Delta for a property: so small that all its cases together stay under the false-alarm rate.
const RARE: f64 = stats::FALSE_ALARM / 1_000.0;

fn any_points(dim: usize) -> impl Strategy<Value = Vec<f64>> {
    (2..12_usize, any::<u64>(), 0.0..3.5, -30..30).prop_map(move |(count, seed, cut, exponent)| {
        // The higher the cut, the fewer non-zeros.
        let values = normals::<f64>(count * dim, seed).into_iter();
        values
            .map(|value| if value.abs() < cut { 0.0 } else { value * 10_f64.powi(exponent) })
            .collect()
    })
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn planned_sketches_keep_every_distance(
        (dim, values) in (800..1_500_usize).prop_flat_map(|dim| (Just(dim), any_points(dim))),
        epsilon in 0.25..0.9,
        seed: u64,
    ) {
        let (points, accuracy) = (Points::from_vec(values, dim).unwrap(), Accuracy::new(epsilon, RARE).unwrap());
        for kind in Kind::PLANNED {
            let sketched = kind.planned(dim, points.len(), accuracy, seed).unwrap().sketch_points(&points).unwrap();
            let worst = Measure::new().compare(&points, &sketched).unwrap().worst();
            prop_assert!(worst <= epsilon, "{kind:?}: {worst}");
        }
    }

    #[test]
    fn planned_sketches_keep_inner_products(values in any_points(1_000), epsilon in 0.25..0.9, seed: u64) {
        let (x, y) = (&values[..1_000], &values[1_000..2_000]);
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let bound = epsilon * (2.0 + epsilon) * dot(x, x).sqrt() * dot(y, y).sqrt();
        for kind in Kind::PLANNED {
            let map = kind.planned(1_000, 3, Accuracy::new(epsilon, RARE).unwrap(), seed).unwrap();
            let estimate = dot(&map.sketch(x).unwrap(), &map.sketch(y).unwrap());
            prop_assert!((estimate - dot(x, y)).abs() <= bound, "{kind:?}");
        }
    }

    #[test]
    fn the_embedding_size_keeps_a_whole_subspace(rank in 1..12_usize, epsilon in 0.3..0.9, seed: u64) {
        let output_dim = randsketch::bounds::embedding_dim(rank, Accuracy::new(epsilon, RARE).unwrap()).unwrap();
        let basis = randsketch::nalgebra::DMatrix::from_vec(40, rank, normals::<f64>(40 * rank, seed)).qr().q();
        let image = Kind::Gaussian.sized(40, output_dim, seed).unwrap().sketch_columns((&basis).into()).unwrap();
        prop_assert!(image.singular_values().iter().all(|value| (value - 1.0).abs() <= epsilon));
    }
}
