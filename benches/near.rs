//! The sketches of bits, and the searches that bound a miss. Each checks its answer first.

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use randsketch::ann::family::Euclidean;
use randsketch::ann::{Gf2Index, Grid, HammingScan, Ladder, Lsh, Near, Neighbor, TagIndex};
use randsketch::prelude::*;
use randsketch::sketch::{BitSampling, FlyHash, Gf2Bernoulli, SimHash};

const QUERIES: usize = 1_000;

fn random_codes(count: usize, dim: usize) -> BitVectors {
    let mut bytes = vec![0; count * dim / 8];
    ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut bytes);
    BitVectors::from_bytes(&bytes, dim).unwrap()
}

fn random_points(count: usize, dim: usize) -> Points<'static, f32> {
    let values = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(2));
    Points::from_vec(values.take(count * dim).collect(), dim).unwrap()
}

/// The first codes, each with `distance` bits inverted.
fn planted(codes: &BitVectors, distance: usize) -> BitVectors {
    let (mut queries, mut random) =
        (BitVectors::new(codes.dim()).unwrap(), ChaCha8Rng::seed_from_u64(3));
    for code in codes.iter().take(QUERIES) {
        let mut query = code.to_owned();
        while query.hamming(code).unwrap() < distance {
            query.flip(random.next_u64() as usize % codes.dim());
        }
        queries.push(&query).unwrap();
    }
    queries
}

/// Times `search` on one query after another. Query `i` must find point `i`, but for a few misses.
fn queries(
    criterion: &mut Criterion,
    group: &str,
    id: BenchmarkId,
    search: impl Fn(usize) -> Option<Neighbor>,
) {
    let found = (0..QUERIES).filter(|&query| search(query).is_some_and(|it| it.id == query as u64));
    assert!(found.count() >= QUERIES * 95 / 100);
    let mut next = (0..QUERIES).cycle();
    criterion
        .benchmark_group(group)
        .bench_function(id, |b| b.iter(|| search(next.next().unwrap())));
}

fn sketches(criterion: &mut Criterion) {
    let (codes, points) = (random_codes(2_000, 8_192), random_points(2_000, 784));
    let mut group = criterion.benchmark_group("sketch 2,000");
    group.throughput(Throughput::Elements(2_000));

    let map = BitSampling::new(8_192, 1_024, 0).unwrap();
    assert_eq!(
        *map.sketch_vectors(&codes).unwrap().vector(9),
        *map.sketch(codes.vector(9)).unwrap()
    );
    group.bench_function("BitSampling, 8,192 to 1,024", |b| b.iter(|| map.sketch_vectors(&codes)));

    let map = Gf2Bernoulli::new(8_192, 1_024, 0.01, 0).unwrap();
    assert_eq!(
        *map.sketch_vectors(&codes).unwrap().vector(9),
        *map.sketch(codes.vector(9)).unwrap()
    );
    group.bench_function("Gf2Bernoulli, 8,192 to 1,024", |b| b.iter(|| map.sketch_vectors(&codes)));

    let map = SimHash::new(784, 256, 0).unwrap();
    let single = map.sketch(points.point(9)).unwrap();
    assert!(map.sketch_points(&points).unwrap().vector(9).hamming(&single).unwrap() <= 1);
    group.bench_function("SimHash, 784 to 256", |b| b.iter(|| map.sketch_points(&points)));

    let map = FlyHash::new(784, 5_120, 0).unwrap();
    assert_eq!(map.sketch_points(&points).unwrap().tag(9), map.sketch(points.point(9)).unwrap());
    group.bench_function("FlyHash, 784 to 5,120 cells", |b| b.iter(|| map.sketch_points(&points)));
}

fn hamming(criterion: &mut Criterion) {
    for count in [10_000, 100_000, 1_000_000] {
        let codes = random_codes(count, 256);
        let (asked, id) = (planted(&codes, 16), |name| BenchmarkId::new(name, count));
        let scan = HammingScan::new(&codes).unwrap();
        queries(criterion, "256 bits", id("scan"), |it| {
            scan.search(asked.vector(it), 1).unwrap().pop()
        });
        let lsh = Lsh::hamming(&codes, Near::new(16.0, 2.0, 0.01).unwrap(), 0).unwrap();
        println!("{count} points: {:?}", lsh.plan());
        queries(criterion, "256 bits", id("Lsh"), |it| lsh.within(asked.vector(it)).unwrap().pop());
    }
    let codes = random_codes(50_000, 8_192);
    let (asked, id) = (planted(&codes, 200), |name| BenchmarkId::new(name, codes.len()));
    let scan = HammingScan::new(&codes).unwrap();
    queries(criterion, "8,192 bits", id("scan"), |it| {
        scan.search(asked.vector(it), 1).unwrap().pop()
    });
    let index = Gf2Index::new(&codes, Near::new(200.0, 2.0, 0.01).unwrap(), 0).unwrap();
    queries(criterion, "8,192 bits", id("Gf2Index"), |it| {
        index.within(asked.vector(it)).unwrap().pop()
    });
}

fn vectors(criterion: &mut Criterion) {
    let (points, id) = (random_points(100_000, 2), |name| BenchmarkId::new(name, 100_000));
    let asked = |index| [points.point(index)[0] + 5e-5, points.point(index)[1]];
    let grid = Grid::new(&points, Near::new(1e-4, 2.0, 0.01).unwrap()).unwrap();
    queries(criterion, "2 dimensions", id("Grid"), |it| grid.near(&asked(it)).unwrap());
    let ladder =
        Ladder::<Grid<f32>>::builder(Euclidean::new(2).unwrap(), 4.0, 0.01).build(&points).unwrap();
    queries(criterion, "2 dimensions", id("Ladder"), |it| ladder.nearest(&asked(it)).unwrap());

    let points = random_points(100_000, 64);
    let tags = FlyHash::new(64, 1_280, 0).unwrap().sketch_points(&points).unwrap();
    let index = TagIndex::new(&tags).unwrap();
    queries(criterion, "64 dimensions", id("TagIndex"), |it| {
        index.search(tags.tag(it), 1).unwrap().pop()
    });
    let asked = |index| Vec::from_iter(points.point(index).iter().map(|value| value + 0.2));
    let lsh = Lsh::euclidean(&points, Near::new(2.0, 2.0, 0.01).unwrap(), 0).unwrap();
    queries(criterion, "64 dimensions", id("Lsh"), |it| lsh.within(&asked(it)).unwrap().pop());
}

criterion_group!(benches, sketches, hamming, vectors);
criterion_main!(benches);
