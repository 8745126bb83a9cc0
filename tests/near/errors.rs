use proptest::prelude::*;
use proptest::sample::select;
use randsketch::Limits;
use randsketch::ann::family::{Angular, Draw, Euclidean, Hamming, Jaccard};
use randsketch::ann::{Gf2Index, Grid, HashFamily, Ladder, Lsh, Near, Rung};
use randsketch::prelude::*;

use crate::inputs::{random_bits, random_vectors};
use crate::support::{assert_refused, seeded};

#[test]
fn a_bad_question_is_named() {
    for c in [1.0, 0.5, f64::NAN, f64::INFINITY] {
        assert_refused(Near::new(1.0, c, 0.1), &[&format!("c is {c:?}"), "above 1"]);
    }
    for r in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert_refused(Near::new(r, 2.0, 0.1), &[&format!("r is {r:?}"), "above 0"]);
    }
    for delta in [0.0, 1.0, f64::NAN] {
        assert_refused(Near::new(1.0, 2.0, delta), &[&format!("delta is {delta:?}")]);
    }
    assert_refused(Near::new(1e300, 1e300, 0.1), &["c * r is inf"]);
}

#[test]
fn a_reach_beyond_the_metric_is_named() {
    let (near, codes) = (|r| Near::new(r, 2.0, 0.1).unwrap(), random_vectors(3, 64, 0));
    assert_refused(Lsh::hamming(&codes, near(32.0), 0), &["c * r is 64.0", "below 64"]);
    assert_refused(Gf2Index::new(&codes, near(40.0), 0), &["c * r is 80.0", "below 64"]);
    let points = Points::from_slice(&[1.0_f32], 1).unwrap();
    assert_refused(Lsh::angular(&points, near(1.6), 0), &["c * r is 3.2", "below 3.14"]);
    assert_refused(Lsh::jaccard(&Sets::new(), near(0.6), 0), &["c * r is 1.2", "below 1"]);
    assert_refused(Lsh::builder(Jaccard, near(0.6)).plan_for(9), &["c * r is 1.2"]);
}

#[test]
fn a_plan_above_the_limits_is_named() {
    let near = Near::new(16.0, 2.0, 0.01).unwrap();
    let (builder, codes) =
        (Lsh::builder(Hamming::new(2_048).unwrap(), near), random_vectors(2_000, 2_048, 0));
    assert_refused(
        builder.plan_for(1_000_000_000),
        &["1000000000 points", "tables", "above the limit"],
    );
    assert_refused(
        builder.build_with_limits(&codes, Limits::new(50_000)),
        &["2000 points", "limit of 50000"],
    );
    assert_refused(
        Gf2Index::new_with_limits(&codes, near, 0, Limits::new(50_000)),
        &["limit of 50000"],
    );
    assert_refused(
        Jaccard.draw(Draw::new(0.1, 1 << 20, 1 << 20, 0).unwrap()),
        &["above the limit"],
    );
}

#[test]
fn bad_points_and_queries_are_named_and_change_nothing() {
    let near = Near::new(0.1, 2.0, 0.1).unwrap();
    let points = |last: [f32; 2]| Points::from_vec([[1.0, 2.0], last].concat(), 2).unwrap();
    assert_refused(Lsh::euclidean(&points([0.0, f32::NAN]), near, 0), &["point 1, coordinate 1"]);
    assert_refused(
        Lsh::angular(&points([f32::INFINITY, 0.0]), near, 0),
        &["point 1, coordinate 0"],
    );
    assert_refused(Grid::new(&points([0.0, f32::NAN]), near), &["point 1, coordinate 1"]);
    assert_refused(Lsh::angular(&points([0.0, 0.0]), near, 0), &["point 1", "zero"]);
    assert_refused(Lsh::euclidean(&points([0.0, 1e30]), near, 0), &["r is 0.1", "point 1"]);
    assert_refused(Grid::new(&points([0.0, 1e30]), near), &["r is 0.1", "point 1"]);

    let good = points([3.0, 0.0]);
    let (mut lsh, grid) = (Lsh::angular(&good, near, 0).unwrap(), Grid::new(&good, near).unwrap());
    assert_refused(lsh.near(&[0.0, 0.0]), &["zero"]);
    assert_refused(lsh.within(&[1.0]), &["1, expected 2"]);
    assert_refused(lsh.insert(5, &[1.0, f32::NAN]), &["coordinate 1"]);
    assert_refused(lsh.insert(1, &[1.0, 1.0]), &["id 1"]);
    assert_eq!((lsh.len(), lsh.near(&[1.0, 1.0])), (2, Ok(None)));
    assert_refused(grid.near(&[f32::NAN, 0.0]), &["coordinate 0"]);
    assert_refused(grid.within(&[0.0; 3]), &["3, expected 2"]);
    let index = Gf2Index::new(&random_vectors(2, 9, 0), near, 0).unwrap();
    assert_refused(index.near(&random_bits(10, 0)), &["10, expected 9"]);
}

fn number() -> impl Strategy<Value = f64> {
    let odd =
        [0.0, 5e-324, 1e-200, 1e-15, 1.0 - 1e-16, 1e9, 1e300, f64::MAX, f64::INFINITY, f64::NAN];
    prop_oneof![3 => select(vec![0.01, 0.3, 0.9, 2.0]), 2 => select(odd.to_vec())]
}

const LIMITS: Limits = Limits::new(1 << 18);

/// Builds, changes and asks an index. Every outcome must be an error or a true answer.
fn drive_lsh<F: HashFamily>(family: F, near: Near, points: &[&F::Point]) {
    let builder = Lsh::builder(family, near);
    for count in [0, 1, 1_000, usize::MAX] {
        assert!(builder.plan_for(count).map_or(true, |plan| (0.0..=1.0).contains(&plan.rho)));
    }
    let Ok(mut lsh) = builder.build_with_limits(points.iter().copied(), LIMITS) else { return };
    for (point, id) in points.iter().zip(u64::MAX - 200..).take(30) {
        assert!(lsh.near(point).unwrap().is_none_or(|found| found.distance <= near.reach()));
        assert!(lsh.within(point).unwrap().iter().all(|found| found.distance <= near.r()));
        assert_eq!(lsh.insert(id, point).is_ok(), lsh.remove(id));
    }
}

fn drive_ladder<R: Rung>(
    family: R::Family,
    near: Near,
    points: &[&<R::Family as HashFamily>::Point],
) {
    let builder = Ladder::<R>::builder(family, near.c(), near.delta());
    let Ok(ladder) = builder.build_with_limits(points.iter().skip(1).copied(), LIMITS) else {
        return;
    };
    for point in points.iter().take(5) {
        assert!(
            ladder.nearest(point).ok().flatten().is_none_or(|found| found.distance.is_finite())
        );
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn extreme_parameters_and_values_give_an_error_or_a_true_answer(
        (r, excess, delta) in (number(), number(), number()),
        (dim, count) in (select(vec![1_usize, 2, 3, 65]), select(vec![0_usize, 1, 2, 150])),
        scales in prop::collection::vec(number(), 1..3),
    ) {
        let Ok(near) = Near::new(r, 1.0 + excess, delta) else { return Ok(()) };
        let values = (0..dim * count).map(|index| scales[index % scales.len()] * (index as f64).cos());
        let points = Points::from_vec(values.collect(), dim)?;
        let vectors = Vec::from_iter(&points);
        drive_lsh(Euclidean::new(dim)?, near, &vectors);
        drive_lsh(Angular::new(dim)?, near, &vectors);
        drive_ladder::<Lsh<_>>(Euclidean::new(dim)?, near, &vectors);
        drive_ladder::<Lsh<_>>(Angular::new(dim)?, near, &vectors);
        drive_ladder::<Grid<f64>>(Euclidean::new(dim)?, near, &vectors);
        if let Ok(grid) = Grid::new_with_limits(&points, near, LIMITS) {
            prop_assert!(points.iter().all(|point| grid.near(point).is_ok_and(|it| it.is_some())));
            prop_assert!(grid.near(&vec![f64::MIN; dim]).is_ok());
        }
        let codes = random_vectors(count, dim, 0);
        drive_lsh(Hamming::new(dim)?, near, &Vec::from_iter(&codes));
        drive_ladder::<Gf2Index>(Hamming::new(dim)?, near, &Vec::from_iter(&codes));
        if let Ok(index) = Gf2Index::new_with_limits(&codes, near, 0, LIMITS) {
            prop_assert!(codes.iter().all(|code| index.near(code).is_ok_and(|it| it.is_some())));
        }
        let sets = Sets::from_iter(codes.iter().map(|code| Vec::from_iter(code.ones().map(|it| it as u64))));
        drive_lsh(Jaccard, near, &Vec::from_iter(sets.iter()));
        drive_ladder::<Lsh<_>>(Jaccard, near, &Vec::from_iter(sets.iter()));
    }
}
