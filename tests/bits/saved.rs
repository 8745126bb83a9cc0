use randsketch::prelude::*;
use randsketch::sketch::{BitSampling, FlyHash, Gf2Bernoulli, SimHash};

use crate::inputs::{random_vectors, reloaded};
use crate::support::normals;

#[test]
fn bits_are_the_same_after_loading() {
    for (count, dim) in [(0, 5), (1, 1), (3, 64), (9_000, 65)] {
        let vectors = random_vectors(count, dim, 1);
        assert_eq!(reloaded(&vectors), vectors);
        assert!(vectors.iter().take(3).all(|bits| *reloaded(&bits.to_owned()) == *bits));
    }
    assert!(reloaded(&BitVector::from_bools(&[])).is_empty());
}

#[test]
fn sketches_are_the_same_after_loading() {
    let vectors = random_vectors(5, 130, 1);
    let map = BitSampling::new(130, 70, 2).unwrap();
    assert_eq!(reloaded(&map).sketch_vectors(&vectors), map.sketch_vectors(&vectors));
    let map = Gf2Bernoulli::new(130, 70, 0.03, 2).unwrap();
    assert_eq!(reloaded(&map).sketch_vectors(&vectors), map.sketch_vectors(&vectors));

    fn of_vectors<T: Real>() {
        let points = Points::<T>::from_vec(normals(5 * 30, 1), 30).unwrap();
        let map = SimHash::new(30, 70, 2).unwrap();
        assert_eq!(reloaded(&map).sketch_points(&points), map.sketch_points(&points));
        let map = FlyHash::new(30, 300, 2).unwrap().with_winners(7).unwrap();
        let tags = map.sketch_points(&points).unwrap();
        assert_eq!(reloaded(&map).sketch_points(&points).unwrap(), tags);
        assert_eq!(reloaded(&tags), tags);
    }
    of_vectors::<f32>();
    of_vectors::<f64>();
}
