//! The Hamming scan and the tag search against a sort of all the distances.

use randsketch::ann::{HammingScan, TagIndex};
use randsketch::prelude::*;
use randsketch::sketch::FlyHash;

use crate::inputs::{naive_hamming, random_vectors};
use crate::planted::pairs;
use crate::support::{assert_refused, assert_same_at_any_thread_count, normals};

fn ranked(distances: impl Iterator<Item = f64>) -> Vec<(u64, f64)> {
    let mut all = Vec::from_iter((0..).zip(distances));
    all.sort_by(|a, b| a.1.total_cmp(&b.1));
    all
}

#[test]
fn the_scan_matches_a_sort() {
    for (len, dim) in [(0, 8), (1, 1), (64, 3), (1_500, 65), (5_000, 7), (1_100, 256), (130, 1_000)]
    {
        let (codes, queries) = (random_vectors(len, dim, 1), random_vectors(5, dim, 2));
        let mut pushed = HammingScan::new(&BitVectors::new(dim).unwrap()).unwrap();
        codes.iter().for_each(|code| pushed.push(code).unwrap());
        for scan in [HammingScan::new(&codes).unwrap(), pushed] {
            assert_eq!((scan.len(), scan.dim()), (len, dim));
            for (index, query) in queries.iter().enumerate() {
                let all = ranked(codes.iter().map(|code| naive_hamming(code, query) as f64));
                for count in [0, 1, 10, 200, usize::MAX] {
                    let found = scan.search(query, count).unwrap();
                    assert_eq!(scan.search_batch(&queries, count).unwrap()[index], found);
                    assert_eq!(pairs(found), all[..count.min(len)]);
                }
                for radius in [0.0, 0.45 * dim as f64, f64::INFINITY] {
                    let inside = all.partition_point(|it| it.1 <= radius);
                    assert_eq!(pairs(scan.within(query, radius).unwrap()), all[..inside]);
                }
            }
        }
    }
}

#[test]
fn groups_of_equal_codes_give_distinct_ids() {
    let codes =
        BitVectors::from_bytes(&random_vectors(10, 64, 1).to_bytes().repeat(100), 64).unwrap();
    let found = HammingScan::new(&codes).unwrap().search(codes.vector(3), 200).unwrap();
    let all = ranked(codes.iter().map(|code| naive_hamming(code, codes.vector(3)) as f64));
    assert_eq!(pairs(found), all[..200]);
}

#[test]
fn the_tag_search_matches_a_sort() {
    for (len, cells, winners) in
        [(0, 10, 2), (1, 1, 1), (700, 300, 15), (300, 5_000, 3), (70, 9, 9)]
    {
        let map = FlyHash::<f32>::new(20, cells, 1).unwrap().with_winners(winners).unwrap();
        let tags = |len: usize, seed| {
            map.sketch_points(&Points::from_vec(normals(20 * len, seed), 20).unwrap())
        };
        let (tags, queries) = (tags(len, 2).unwrap(), tags(6, 3).unwrap());
        let index = TagIndex::new(&tags).unwrap();
        assert_eq!(index.len(), len);
        for count in [0, 1, 10, usize::MAX] {
            for (query, batched) in queries.iter().zip(index.search_batch(&queries, count).unwrap())
            {
                let all = ranked(tags.iter().map(|tag| map.distance(tag, query).unwrap()));
                assert_eq!(index.search(query, count).unwrap(), batched);
                assert_eq!(pairs(batched), all[..count.min(len)]);
            }
        }
    }
}

#[test]
fn a_batch_ignores_the_thread_count() {
    let (codes, queries) = (random_vectors(9_000, 100, 1), random_vectors(300, 100, 2));
    assert_same_at_any_thread_count(|| HammingScan::new(&codes).unwrap().search_batch(&queries, 5));
}

#[test]
fn wrong_queries_are_named() {
    let (mut scan, other) =
        (HammingScan::new(&random_vectors(3, 60, 1)).unwrap(), random_vectors(1, 61, 2));
    assert_refused(scan.search(other.vector(0), 1), &["61, expected 60"]);
    assert_refused(scan.search_batch(&other, 1), &["61, expected 60"]);
    assert_refused(scan.within(other.vector(0), 1.0), &["61, expected 60"]);
    assert_refused(scan.push(other.vector(0)), &["61, expected 60"]);
    assert_refused(scan.within(&BitVector::zeros(60).unwrap(), f64::NAN), &["radius is NaN"]);
    assert_eq!(scan.len(), 3);
    assert_refused(HammingScan::new(&BitVectors::new(usize::MAX).unwrap()), &["length"]);

    let tags =
        FlyHash::new(2, 40, 0).unwrap().sketch_points(&Points::from_slice(&[1.0, 2.0], 2).unwrap());
    let index = TagIndex::new(&tags.unwrap()).unwrap();
    assert_refused(index.search(&[1], 1), &["1, expected 2"]);
    assert_refused(index.search(&[1, 40], 1), &["entry 1 is 40"]);
    assert_refused(index.search(&[7, 3], 1), &["entry 1 is 3"]);
}
