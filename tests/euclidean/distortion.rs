//! Measuring distortion, and the search for a checked sketch.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use randsketch::distortion::{Measure, SizeSearch};
use randsketch::nalgebra::DMatrix;
use randsketch::prelude::*;
use randsketch::sketch::{Fjlt, Gaussian, Sampling, SparseSign, Subspace};
use randsketch::{Error, MatrixRef, bounds};

use crate::kinds::{patchy, to_csr};
use crate::support::{assert_refused, assert_same_at_any_thread_count, distance, normals};

/// Every pair's ratio, ascending, by the naive loop.
fn all_ratios<T: Real>(before: &Points<'_, T>, after: &Points<'_, T>) -> Vec<f64> {
    let ratio = |a, b| {
        distance(after.point(a), after.point(b)) / distance(before.point(a), before.point(b))
    };
    let mut ratios: Vec<f64> =
        (0..before.len()).flat_map(|b| (0..b).map(move |a| ratio(a, b))).collect();
    ratios.sort_by(f64::total_cmp);
    ratios
}

fn sketched_sample(count: usize) -> (DMatrix<f64>, Points<'static, f64>, Points<'static, f64>) {
    let rows = patchy::<f64>(count, 70, 1);
    let before = Points::from_rows(&rows).unwrap();
    let after = Gaussian::new(70, 9, 2).unwrap().sketch_points(&before).unwrap();
    (rows, before, after)
}

#[test]
fn the_figures_match_a_naive_pass_over_all_pairs_in_every_layout() {
    let (rows, before, after) = sketched_sample(150);
    let (ratios, sparse) = (all_ratios(&before, &after), to_csr(&rows));
    let (least, greatest, turned) = (ratios[0], ratios[ratios.len() - 1], sparse.transpose());
    for original in
        [(&before).into(), (&rows).into(), (&sparse).into(), MatrixRef::from(&turned).transpose()]
    {
        let measured = Measure::new().compare(original, &after).unwrap();
        assert_eq!(measured.pairs(), 150 * 149 / 2);
        let figures =
            [measured.min_ratio(), measured.max_ratio(), measured.mean_ratio(), measured.worst()];
        let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
        assert!(
            distance(&figures, &[least, greatest, mean, (1.0 - least).max(greatest - 1.0)]) < 1e-12
        );
        let (a, b) = measured.worst_pair().unwrap();
        let ratio =
            distance(after.point(a), after.point(b)) / distance(before.point(a), before.point(b));
        assert!(a < b && ((ratio - 1.0).abs() - measured.worst()).abs() < 1e-12);
    }
}

#[test]
fn quantiles_and_bins_are_as_exact_as_documented_at_any_scale() {
    let (_, before, after) = sketched_sample(150);
    for scale in [1.0, 4.0, 1e100] {
        let after =
            Points::from_vec(after.as_slice().iter().map(|value| value * scale).collect(), 9)
                .unwrap();
        let (measured, ratios) =
            (Measure::new().compare(&before, &after).unwrap(), all_ratios(&before, &after));
        let slack = |ratio: f64| if ratio < 4.0 { 2e-4 } else { 0.004 * ratio };
        for share in [0.0, 0.01, 0.5, 0.9, 1.0] {
            let exact = ratios[((share * ratios.len() as f64).ceil() as usize).saturating_sub(1)];
            assert!((measured.quantile(share).unwrap() - exact).abs() <= slack(exact), "{share}");
        }
        let mut counted = 0;
        for bin in measured.histogram(25).unwrap() {
            counted += bin.pairs as usize;
            let below = |edge: f64| ratios.partition_point(|ratio| *ratio <= edge);
            assert!(
                (below(bin.high - slack(bin.high))..=below(bin.high + slack(bin.high)))
                    .contains(&counted)
            );
        }
        assert_eq!(counted, ratios.len());
    }
}

#[test]
fn a_sample_is_seeded_and_uniform_over_the_pairs() {
    let (_, before, after) = sketched_sample(400);
    let sample =
        |pairs, seed| Measure::new().sample(pairs).seed(seed).compare(&before, &after).unwrap();
    assert!(sample(20_000, 1) == sample(20_000, 1) && sample(20_000, 1) != sample(20_000, 2));
    assert_eq!(sample(usize::MAX, 1), Measure::new().compare(&before, &after).unwrap());
    let (measured, ratios) = (sample(20_000, 1), all_ratios(&before, &after));
    assert_eq!((measured.pairs(), measured.coincident_pairs()), (20_000, 0));
    for share in [0.1, 0.5, 0.9] {
        let estimate = measured.quantile(share).unwrap();
        let true_share =
            ratios.partition_point(|ratio| *ratio <= estimate) as f64 / ratios.len() as f64;
        assert!(crate::support::stats::rate_is((share * 20_000.0) as usize, 20_000, true_share));
    }
}

#[test]
fn the_result_does_not_depend_on_the_thread_count() {
    let (_, before, after) = sketched_sample(400);
    assert_same_at_any_thread_count(|| {
        let found = SizeSearch::new(0.4).run(&before, Fjlt::new).unwrap();
        (
            [Measure::new(), Measure::new().sample(30_000)]
                .map(|measure| measure.compare(&before, &after).unwrap()),
            found.points,
        )
    });
}

#[test]
fn equal_points_are_counted_and_have_no_ratio() {
    let (before, after) = (
        Points::from_slice(&[1.0, 1.0, 3.0], 1).unwrap(),
        Points::from_slice(&[0.0, 0.0, 3.0], 1).unwrap(),
    );
    let measured = Measure::new().compare(&before, &after).unwrap();
    assert_eq!((measured.pairs(), measured.coincident_pairs(), measured.worst()), (2, 1, 0.5));
    for values in [&[][..], &[5.0], &[5.0, 5.0]] {
        let points = Points::from_slice(values, 1).unwrap();
        let measured = Measure::new().sample(5).compare(&points, &points).unwrap();
        assert_eq!(
            (
                measured.worst(),
                measured.mean_ratio(),
                measured.quantile(0.5),
                measured.worst_pair()
            ),
            (0.0, 1.0, Ok(1.0), None)
        );
        assert!(measured.histogram(3).unwrap().iter().all(|bin| bin.pairs == 0));
    }
}

#[test]
fn close_points_far_from_the_origin_and_extreme_magnitudes_are_measured_rightly() {
    for (origin, step) in
        [(8_192.0_f32, 1.0 / 128.0), (0.0, 2_f32.powi(100)), (0.0, 2_f32.powi(-100))]
    {
        let line = |step: f32| {
            Points::from_vec((0..9 * 20).map(|at| origin + (at / 20) as f32 * step).collect(), 20)
                .unwrap()
        };
        let measured = Measure::new().compare(&line(step), &line(2.0 * step)).unwrap();
        assert!(
            measured.pairs() == 36
                && distance(&[measured.min_ratio(), measured.max_ratio()], &[2.0; 2]) < 1e-6
        );
    }
}

#[test]
fn bad_input_is_named() {
    let points = |values: &'static [f64]| Points::from_slice(values, 1).unwrap();
    let (good, measure) = (points(&[0.0, 1.0]), Measure::new());
    assert_refused(measure.compare(&good, &points(&[0.0])), &["is 1, expected 2"]);
    assert_refused(measure.compare(&points(&[0.0, f64::NAN]), &good), &["point 1", "original"]);
    assert_refused(
        measure.compare(&good, &points(&[f64::INFINITY, 0.0])),
        &["point 0", "sketched"],
    );
    assert_refused(measure.compare(&points(&[f64::MIN, f64::MAX]), &good), &["overflows"]);
    assert_refused(Measure::new().sample(0).compare(&good, &good), &["sample", "is 0"]);
    let measured = measure.compare(&good, &good).unwrap();
    assert_refused(measured.quantile(f64::NAN), &["share is NaN"]);
    assert_refused(measured.histogram(0), &["bins is 0"]);
    assert_refused(measured.histogram(usize::MAX), &["bins"]);
    assert_refused(SizeSearch::new(1.0).run(&good, Gaussian::new), &["epsilon is 1.0"]);
    assert_refused(SizeSearch::new(0.5).attempts(0).run(&good, Gaussian::new), &["attempts is 0"]);
    assert_refused(
        SizeSearch::new(0.5).run(&points(&[0.0, f64::NAN]), Gaussian::new),
        &["point 1"],
    );
}

#[test]
fn the_search_finds_a_sketch_that_is_checked_and_smaller_than_the_plan() {
    let points = Points::from_vec(normals::<f64>(100 * 500, 1), 500).unwrap();
    let found = SizeSearch::new(0.25).run(&points, Subspace::new).unwrap();
    let ratios = all_ratios(&points, &found.sketch.sketch_points(&points).unwrap());
    assert!(ratios[0] >= 0.75 && ratios[ratios.len() - 1] <= 1.25);
    assert_eq!(found.distortion.pairs(), 4_950);
    assert!(
        found.sketch.output_dim()
            < bounds::subspace_dim(500, 100, Accuracy::new(0.25, 0.1).unwrap()).unwrap()
    );

    let sparse = to_csr(&patchy::<f32>(60, 2_000, 1));
    assert!(
        SizeSearch::new(0.25).run(&sparse, SparseSign::new).unwrap().distortion.worst() <= 0.25
    );
}

#[test]
fn a_search_that_finds_nothing_says_how_close_it_came() {
    let basis = DMatrix::<f32>::identity(50, 50);
    let outcome = SizeSearch::new(0.1).run(&basis, Sampling::new);
    assert!(matches!(outcome, Err(Error::NoSketchFound { max_dim: 50, distortion: 1.0.., .. })));
    assert_eq!(SizeSearch::new(0.001).run(&basis, Subspace::new).unwrap().sketch.output_dim(), 50);
}

#[test]
fn progress_counts_up_and_can_cancel() {
    let (_, before, after) = sketched_sample(400);
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&seen);
    let measure = Measure::new().progress(move |progress| {
        log.lock().unwrap().push((progress.done, progress.total));
        ControlFlow::Continue(())
    });
    measure.compare(&before, &after).unwrap();
    let seen = seen.lock().unwrap();
    assert!(
        seen.len() > 1 && seen.iter().zip(1..).all(|(report, done)| *report == (done, seen.len()))
    );
    let cancelled =
        SizeSearch::new(0.5).progress(|_| ControlFlow::Break(())).run(&before, Fjlt::new);
    assert_eq!(cancelled.unwrap_err(), Error::Cancelled);
}
