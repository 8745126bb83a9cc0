//! k-means on planted clusters, with and without the sketch.

use criterion::{Criterion, criterion_group, criterion_main};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use randsketch::Points;
use randsketch::kmeans::KMeans;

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
    }
}

criterion_group!(benches, kmeans);
criterion_main!(benches);
