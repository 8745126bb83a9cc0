//! k-means on planted clusters, with and without the sketch, and on colours.

use criterion::{Criterion, criterion_group, criterion_main};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use randsketch::Points;
use randsketch::kmeans::{KMeans, MiniBatchKMeans};

const COUNT: usize = 20_000;
const DIM: usize = 512;

/// Unit noise around `clusters` centres, taken in turn.
fn planted(clusters: usize) -> Points<'static, f32> {
    let mut normals = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(1));
    let centres: Vec<f32> = normals.by_ref().take(clusters * DIM).collect();
    let values = centres.iter().cycle().zip(normals).map(|(centre, noise)| 3.0 * centre + noise);
    Points::from_vec(values.take(COUNT * DIM).collect(), DIM).unwrap()
}

fn kmeans(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("kmeans");
    group.sample_size(10);
    for clusters in [10, 200] {
        let points = planted(clusters);
        let options = KMeans::new(clusters).seed(1);
        for (name, options) in [("sketched", options.clone()), ("exact", options.exact())] {
            let fit = options.fit(&points).unwrap();
            // The planted clusters cost 1 a coordinate, and a single cluster costs 10.
            assert!(fit.cost() < 1.5 * (COUNT * DIM) as f64);
            group.bench_function(format!("{name}/{clusters}"), |bencher| {
                bencher.iter(|| options.fit(&points))
            });
        }
        let fit = KMeans::new(clusters).fit(&points).unwrap();
        assert_eq!(fit.predict(&points).unwrap(), fit.labels());
        group.bench_function(format!("predict/{clusters}"), |bencher| {
            bencher.iter(|| fit.predict(&points))
        });
        let one = Points::from_slice(points.point(7), DIM).unwrap();
        assert_eq!(fit.predict(&one).unwrap(), [fit.labels()[7]]);
        group.bench_function(format!("predict_one/{clusters}"), |bencher| {
            bencher.iter(|| fit.predict(&one))
        });
        assert!(fit.nearest(&points).unwrap().cost() == fit.cost());
        group.bench_function(format!("transform/{clusters}"), |bencher| {
            bencher.iter(|| fit.transform(&points))
        });

        let spherical = KMeans::new(clusters).spherical();
        // A point's cosine with its planted centre is about 0.95.
        assert!(spherical.fit(&points).unwrap().cost() < 0.08 * COUNT as f64);
        group.bench_function(format!("spherical/{clusters}"), |bencher| {
            bencher.iter(|| spherical.fit(&points))
        });
        assert!(
            in_batches(&points, clusters).nearest(&points).unwrap().cost()
                < 1.5 * (COUNT * DIM) as f64
        );
        group.bench_function(format!("mini_batch/{clusters}"), |bencher| {
            bencher.iter(|| in_batches(&points, clusters))
        });
    }
}

fn in_batches(points: &Points<'_, f32>, clusters: usize) -> MiniBatchKMeans<f32> {
    let mut model = MiniBatchKMeans::new(clusters, DIM).unwrap();
    for batch in points.as_slice().chunks(1_024 * DIM) {
        model.update(&Points::from_slice(batch, DIM).unwrap()).unwrap();
    }
    model
}

fn colours(criterion: &mut Criterion) {
    const PIXELS: usize = 1_000_000;
    let mut group = criterion.benchmark_group("colours");
    group.sample_size(10);
    let values = ChaCha8Rng::seed_from_u64(2).random_iter::<f32>().take(3 * PIXELS);
    let points = Points::from_vec(values.collect(), 3).unwrap();
    for side in [3, 6] {
        let clusters = side * side * side;
        let options = KMeans::new(clusters);
        // A grid of cubes has this cost.
        let of_grid = PIXELS as f64 / (4 * side * side) as f64;
        assert!(options.fit(&points).unwrap().cost() < 1.05 * of_grid);
        group.bench_function(clusters.to_string(), |bencher| bencher.iter(|| options.fit(&points)));
    }
}

criterion_group!(benches, kmeans, colours);
criterion_main!(benches);
