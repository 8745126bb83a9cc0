use randsketch::ann::family::Hamming;
use randsketch::ann::{Gf2Index, Gf2Method, HammingScan, Near};

use crate::inputs::{moved, random_vectors};
use crate::planted::{Space, pairs};
use crate::support::stats::rate_is_at_most;

#[test]
fn neighbours_at_the_radius_are_missed_within_delta_and_none_is_beyond_reach() {
    let (family, points) = (Hamming::new(512).unwrap(), random_vectors(300, 512, 1));
    let mut missed = 0;
    for seed in 0..1_000 {
        let index = Gf2Index::new(&points, Near::new(16.0, 2.0, 0.1).unwrap(), seed).unwrap();
        assert!(matches!(index.method(), Gf2Method::Codes(_)));
        let at = |distance| family.step(points.vector(seed as usize % 300), distance, seed);
        let found = pairs(index.near(&at(16.0)).unwrap());
        assert!(found.is_empty() || found == [(seed % 300, 16.0)]);
        assert_eq!(pairs(index.within(&at(16.0)).unwrap()), found);
        missed += usize::from(found.is_empty());
        assert_eq!((index.within(&at(17.0)), index.near(&at(33.0))), (Ok(vec![]), Ok(None)));
    }
    println!("Gf2Index missed {missed} of 1000");
    // The threshold is the least that keeps the promise, so the rate is not far below delta.
    assert!(rate_is_at_most(missed, 1_000, 0.1) && missed > 0, "{missed}");
}

#[test]
fn a_crowd_just_beyond_reach_gives_no_answer() {
    let centre = random_vectors(1, 2_048, 1);
    let mut points = randsketch::BitVectors::new(2_048).unwrap();
    (0..2_000).for_each(|seed| points.push(&moved(centre.vector(0), 33, seed)).unwrap());
    for seed in 0..20 {
        let index = Gf2Index::new(&points, Near::new(16.0, 2.0, 0.1).unwrap(), seed).unwrap();
        assert_eq!(index.near(centre.vector(0)), Ok(None));
    }
}

#[test]
fn short_points_are_scanned_themselves() {
    for (count, dim) in [(0, 9), (1, 9), (500, 12)] {
        let points = random_vectors(count, dim, 1);
        let index = Gf2Index::new(&points, Near::new(2.5, 1.5, 0.01).unwrap(), 0).unwrap();
        assert_eq!((index.method(), index.len()), (Gf2Method::Exact, count));
        let scan = HammingScan::new(&points).unwrap();
        for query in &random_vectors(30, dim, 2) {
            assert_eq!(index.within(query), scan.within(query, 2.5));
            let first = scan.within(query, 3.75).unwrap().into_iter().min_by_key(|it| it.id);
            assert_eq!(index.near(query), Ok(first));
        }
    }
}
