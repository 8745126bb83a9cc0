//! Answers after loading. The points crowd, so that a query has many answers to choose from.

use std::borrow::Borrow;

use randsketch::Limits;
use randsketch::ann::family::{Angular, Euclidean, Hamming, Jaccard};
use randsketch::ann::{Gf2Index, Gf2Method, Grid, HammingScan, Ladder, Lsh, Near, Rung, TagIndex};
use randsketch::prelude::*;
use randsketch::sketch::FlyHash;

use crate::inputs::{random_vectors, reloaded};
use crate::planted::{Owned, Space, lend};
use crate::support::{assert_refused, normals};

/// Groups of five points, each at distance `r` from its group's centre.
fn groups<F: Space>(family: &F, count: u64, r: f64, seed: u64) -> Vec<Owned<F>> {
    let member =
        |index| family.step(family.point(index / 5 * 2 + 1).borrow(), r, 2 * (seed + index) + 1);
    (0..count).map(member).collect()
}

fn check_lsh<F: Space>(family: F, r: f64)
where
    Lsh<F>: Persist,
{
    let (points, queries) =
        (groups(&family, 1_500, r / 2.0, 0), groups(&family, 1_500, r / 2.0, 5_000));
    let same = |a: &Lsh<F>, b: &Lsh<F>| {
        assert_eq!((a.len(), a.plan()), (b.len(), b.plan()));
        for query in lend::<F>(&queries).step_by(5) {
            assert_eq!((a.near(query), a.within(query)), (b.near(query), b.within(query)));
        }
    };
    let builder = Lsh::builder(family.clone(), Near::new(r, 2.0, 0.1).unwrap()).seed(3);
    let empty = builder.build([]).unwrap();
    same(&empty, &reloaded(&empty));
    let mut lsh = builder.build(lend::<F>(&points[..1_000])).unwrap();
    same(&lsh, &reloaded(&lsh));
    for (point, id) in lend::<F>(&points).rev().step_by(2).zip(0..) {
        assert!(id % 2 == 1 || lsh.remove(id));
        lsh.insert(u64::MAX - id, point).unwrap();
    }
    let mut loaded = reloaded(&lsh);
    assert!(lsh.plan().hashes > 0);
    same(&lsh, &loaded);
    loaded.insert(0, queries[0].borrow()).unwrap();
    assert_eq!(loaded.within(queries[0].borrow()).unwrap()[0].id, 0);

    let mut bytes = Vec::new();
    lsh.write_to(&mut bytes).unwrap();
    assert_refused(
        Lsh::<F>::read_from_with_limits(bytes.as_slice(), Limits::new(9_999)),
        &["limit of 9999"],
    );
    assert_refused(HammingScan::read_from(bytes.as_slice()), &["Lsh<", "HammingScan"]);
}

#[test]
fn an_lsh_index_answers_the_same_after_loading() {
    check_lsh(Hamming::new(130).unwrap(), 8.0);
    check_lsh(Euclidean::<f32>::new(10).unwrap(), 0.3);
    check_lsh(Angular::<f32>::new(10).unwrap(), 0.1);
    check_lsh(Angular::<f64>::new(300).unwrap(), 0.1);
    check_lsh(Jaccard, 0.25);
}

fn check_ladder<R: Rung<Family: Space>>(family: R::Family, count: u64, r: f64)
where
    Ladder<R>: Persist,
{
    for count in [0, 1, count] {
        let points = groups(&family, count, r, 0);
        let builder = Ladder::<R>::builder(family.clone(), 3.0, 0.3).seed(1);
        let ladder = builder.build(lend::<R::Family>(&points)).unwrap();
        let loaded = reloaded(&ladder);
        assert_eq!((loaded.radii(), loaded.bytes()), (ladder.radii(), ladder.bytes()));
        for query in lend::<R::Family>(&groups(&family, 200, 2.0 * r, 5_000)) {
            assert_eq!(loaded.nearest(query), ladder.nearest(query));
        }
    }
}

#[test]
fn a_ladder_answers_the_same_after_loading() {
    check_ladder::<Lsh<_>>(Hamming::new(130).unwrap(), 500, 4.0);
    check_ladder::<Lsh<_>>(Euclidean::<f64>::new(10).unwrap(), 500, 0.1);
    check_ladder::<Lsh<_>>(Angular::<f32>::new(10).unwrap(), 500, 0.1);
    check_ladder::<Lsh<_>>(Jaccard, 500, 0.125);
    check_ladder::<Gf2Index>(Hamming::new(1_000).unwrap(), 500, 10.0);
    check_ladder::<Grid<f32>>(Euclidean::new(2).unwrap(), 100, 0.01);
}

#[test]
fn the_other_searches_answer_the_same_after_loading() {
    for (count, dim, coded) in [(0, 70, false), (100, 70, false), (500, 1_001, true)] {
        let codes = random_vectors(count, dim, 1);
        let (scan, index) = (
            HammingScan::new(&codes).unwrap(),
            Gf2Index::new(&codes, Near::new(20.0, 2.0, 0.4).unwrap(), 2).unwrap(),
        );
        let (loaded_scan, loaded) = (reloaded(&scan), reloaded(&index));
        assert_eq!((loaded.method(), loaded.method() != Gf2Method::Exact), (index.method(), coded));
        assert_eq!(loaded_scan.search_batch(&codes, 3), scan.search_batch(&codes, 3));
        for (code, seed) in codes.iter().zip(0..) {
            let query = crate::inputs::moved(code, 20, seed);
            assert_eq!(loaded.near(&query), index.near(&query));
        }

        let points = Points::from_vec(normals::<f32>(3 * count, 1), 3).unwrap();
        let grid = Grid::new(&points, Near::new(0.5, 2.0, 0.5).unwrap()).unwrap();
        let loaded = reloaded(&grid);
        assert!(points.iter().all(|point| loaded.near(point) == grid.near(point)));
        let tags = FlyHash::new(3, dim, 1).unwrap().sketch_points(&points).unwrap();
        let index = TagIndex::new(&tags).unwrap();
        assert_eq!(reloaded(&index).search_batch(&tags, 3), index.search_batch(&tags, 3));
    }
}
