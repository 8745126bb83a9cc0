use randsketch::prelude::*;
use randsketch::sketch::FlyHash;

use crate::support::stats::{mean_is, rate_is_at_most};
use crate::support::{assert_same_at_any_thread_count, normals};

#[test]
fn single_and_batch_tags_are_equal() {
    fn check<T: Real>() {
        for (dim, cells, count) in
            [(1, 5, 1), (3, 1, 2), (65, 1_301, 37), (1_000, 200, 16), (9, 9, 0)]
        {
            let map = FlyHash::<T>::new(dim, cells, 1).unwrap();
            let points = Points::from_vec(normals(count * dim, 2), dim).unwrap();
            let tags = map.sketch_points(&points).unwrap();
            assert_eq!(
                (tags.len(), tags.cells(), tags.winners()),
                (count, cells, cells.div_ceil(20))
            );
            for (point, tag) in points.iter().zip(&tags) {
                assert_eq!(map.sketch(point).unwrap(), tag);
                assert_eq!(map.distance(tag, tag), Ok(0.0));
            }
        }
    }
    check::<f32>();
    check::<f64>();
    let points = Points::from_vec(normals::<f32>(200 * 30, 3), 30).unwrap();
    assert_same_at_any_thread_count(|| {
        FlyHash::new(30, 900, 4).unwrap().sketch_points(&points).unwrap()
    });
}

#[test]
fn a_tag_ignores_the_mean_and_the_scale() {
    let map = FlyHash::<f32>::new(64, 2_000, 1).unwrap();
    // Whole numbers, so that every change below is exact.
    let point = Vec::from_iter(normals::<f32>(64, 2).iter().map(|value| (30.0 * value).round()));
    let tag = map.sketch(&point).unwrap();
    for (scale, shift) in
        [(1.0, 1e7), (2_f32.powi(120), 0.0), (f32::from_bits(1), 0.0), (0.5, -99.0)]
    {
        let changed = Vec::from_iter(point.iter().map(|value| value * scale + shift));
        assert_eq!(map.sketch(&changed).unwrap(), tag, "{scale} {shift}");
    }
    assert_eq!(map.sketch(&[7.0; 64]).unwrap(), Vec::from_iter(0..100));
    let map = FlyHash::<f64>::new(64, 2_000, 1).unwrap();
    for scale in [2_f64.powi(1_017), f64::from_bits(1)] {
        let changed = Vec::from_iter(point.iter().map(|value| f64::from(*value) * scale));
        assert_eq!(map.sketch(&changed).unwrap(), tag, "{scale}");
    }
}

#[test]
fn each_cell_sums_a_tenth_of_the_coordinates() {
    // The winners for a basis vector are the cells that read it, and then the first of the rest.
    let readers = |seed: u64| {
        let map = FlyHash::<f32>::new(50, 400, seed).unwrap().with_winners(200).unwrap();
        let mut point = [0.0; 50];
        point[seed as usize % 50] = 1.0;
        map.sketch(&point).unwrap().iter().filter(|&&cell| cell >= 200).count() as f64
    };
    assert!(mean_is(&Vec::from_iter((0..300).map(readers)), 20.0));
}

#[test]
fn more_correlated_inputs_share_more_cells() {
    let wave = |period: usize| Vec::from_iter((0..128).map(|i| f64::from(i % period < period / 2)));
    for (base, other) in [(normals::<f64>(128, 1), normals(128, 2)), (wave(128), wave(8))] {
        let at = |cosine: f64| {
            let sine = (1.0 - cosine * cosine).sqrt();
            Vec::from_iter(base.iter().zip(&other).map(|(a, b)| cosine * a + sine * b))
        };
        let misranks = |seed| {
            let map = FlyHash::new(128, 2_560, seed).unwrap();
            let tag = map.sketch(&base).unwrap();
            let distance = |cosine| map.distance(&tag, &map.sketch(&at(cosine)).unwrap()).unwrap();
            ![0.95, 0.7, 0.2].map(distance).is_sorted_by(|a, b| a < b)
        };
        let failed = (0..100).filter(|&seed| misranks(seed)).count();
        println!("FlyHash misranked on {failed} of 100 seeds");
        assert!(rate_is_at_most(failed, 100, 0.01));
    }
}
