//! Building, searching and changing the top-k indexes, and the codes that they rest on.

use criterion::{Criterion, criterion_group, criterion_main};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use randsketch::Points;
use randsketch::ann::{CompactIndex, Index, Metric, Search};
use randsketch::sketch::RaBitQ;

const DIM: usize = 256;

/// Normal points whose coordinates' scale falls off, as that of real data does.
fn decaying(count: usize, seed: u64) -> Points<'static, f32> {
    let normals = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed));
    let values = normals.zip((1..=DIM).cycle()).map(|(value, axis): (f32, _)| value / axis as f32);
    Points::from_vec(values.take(count * DIM).collect(), DIM).unwrap()
}

fn search(criterion: &mut Criterion) {
    let (points, queries) = (decaying(30_000, 1), decaying(500, 2));
    let mut group = criterion.benchmark_group("search");
    group.sample_size(10);
    for metric in [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct] {
        let options = Index::builder(metric).recall(0.99);
        let mut index = options.build(&points).unwrap();
        let truth =
            index.search_batch_with(&queries, Search::nearest(10).effort(f64::INFINITY)).unwrap();
        let found = index.search_batch(&queries, 10).unwrap();
        let hits = found
            .iter()
            .zip(&truth)
            .flat_map(|(found, truth)| found.iter().filter(|one| truth.contains(one)));
        assert!(hits.count() as f64 >= 0.98 * 10.0 * queries.len() as f64);

        group.bench_function(format!("build/{metric:?}"), |bencher| {
            bencher.iter(|| options.build(&points))
        });
        let mut next = queries.as_slice().chunks(DIM).cycle();
        group.bench_function(format!("query/{metric:?}"), |bencher| {
            bencher.iter(|| index.search(next.next().unwrap(), 10))
        });
        group.bench_function(format!("insert and remove/{metric:?}"), |bencher| {
            bencher.iter(|| {
                index.insert(u64::MAX, next.next().unwrap()).unwrap();
                assert!(index.remove(u64::MAX));
            })
        });
    }
}

fn codes(criterion: &mut Criterion) {
    let (points, queries) = (decaying(30_000, 1), decaying(500, 2));
    let mut group = criterion.benchmark_group("codes");
    group.sample_size(10);
    for bits in [1, 4, 8] {
        let map = RaBitQ::new(DIM, bits, 1).unwrap();
        group.bench_function(format!("encode/{bits}"), |bencher| {
            bencher.iter(|| map.sketch_points(&points))
        });
        let (codes, query) =
            (map.sketch_points(&queries).unwrap(), map.query(points.point(0)).unwrap());
        group.bench_function(format!("500 estimates/{bits}"), |bencher| {
            bencher.iter(|| codes.iter().map(|code| query.distance(code).unwrap()).sum::<f64>())
        });
        let index = CompactIndex::builder(Metric::Euclidean).bits(bits).build(&points).unwrap();
        assert_eq!(index.search(points.point(7), 1).unwrap()[0].id, 7);
        let mut next = queries.as_slice().chunks(DIM).cycle();
        group.bench_function(format!("compact query/{bits}"), |bencher| {
            bencher.iter(|| index.search(next.next().unwrap(), 10))
        });
    }
}

criterion_group!(benches, search, codes);
criterion_main!(benches);
