//! Packed bits, and the sketches that read or make them.

use std::f64::consts::PI;

use proptest::collection::vec;
use proptest::prelude::*;
use randsketch::ann::{HammingScan, Near, TagIndex};
use randsketch::nalgebra_sparse::CsrMatrix;
use randsketch::prelude::*;
use randsketch::sketch::{BitSampling, FlyHash, Gf2Bernoulli, SimHash};
use randsketch::{Error, Result, bounds};

use crate::guard::{LIMITS, drive, real, size};
use crate::support;
use crate::tally::drive_through;

/// The longest input that is made. A sketch of more must refuse it.
const LONGEST: usize = 4_000;

/// `count` vectors of `dim` bits, from all zeros to all ones.
pub fn codes(count: usize, dim: usize) -> Result<BitVectors> {
    let mut codes = BitVectors::new(dim)?;
    for index in 0..count {
        let bit = |place: usize| (place * place + 3 * place * index) % 7 < index % 8;
        codes.push(&BitVector::from_bools(&Vec::from_iter((0..dim).map(bit))))?;
    }
    Ok(codes)
}

/// `len` values that cycle through `scales`, each times a factor of its own.
pub fn values<T: Real>(len: usize, scales: &[f64]) -> Vec<T> {
    (0..len).map(|at| support::real(scales[at % scales.len()] * (at as f64).cos())).collect()
}

/// A size, or one that is long enough for a planned sketch.
fn length() -> impl Strategy<Value = usize> {
    prop_oneof![size(), 1_000..LONGEST]
}

#[test]
fn bytes_are_refused_or_come_back() {
    let bytes = vec(prop_oneof![0..2_u8, any::<u8>()], 0..5);
    drive_through(2_000, (bytes, prop_oneof![size(), 0..17_usize]), |(bytes, dim)| {
        let single = BitVector::from_bytes(&bytes, dim);
        if let Ok(bits) = &single {
            assert_eq!((bits.len(), bits.is_empty(), bits.as_bytes()), (dim, dim == 0, &bytes[..]));
        }
        let mut batch = BitVectors::from_bytes(&bytes, dim)?;
        assert_eq!((batch.dim(), batch.to_bytes()), (dim, bytes));
        assert_eq!((batch.len() == 1, batch.iter().len()), (single.is_ok(), batch.len()));
        let before = batch.len();
        assert_eq!(batch.push(&BitVector::zeros(3)?).is_ok(), dim == 3);
        assert_eq!(batch.len(), before + usize::from(dim == 3));
        Ok(())
    });
}

#[test]
fn indices_are_refused_or_are_the_ones() {
    // A vector of 2^32 bits would fit, and take half of the memory that all these tests share.
    let len = size().prop_filter("", |len| !(1 << 31..1 << 40).contains(&(*len as u64)));
    drive_through(2_000, (len, vec(size(), 0..3), 0..5_usize), |(len, mut indices, other)| {
        let mut bits = BitVector::from_indices(len, &indices)?;
        indices.sort_unstable();
        indices.dedup();
        let zeros = BitVector::zeros(other)?;
        assert_eq!(bits.hamming(&zeros).ok(), (other == len).then_some(indices.len()));
        assert_eq!(bits.xor(&zeros).is_ok(), other == len);
        assert_eq!((bits.count_ones(), Vec::from_iter(bits.ones())), (indices.len(), indices));
        Ok(())
    });
}

#[test]
fn sizes_are_refused_or_never_fall_with_more_points() {
    drive_through(500, (size(), real(), real()), |(count, epsilon, delta)| {
        let accuracy = Accuracy::new(epsilon, delta)?;
        for dim in [bounds::bit_sampling_dim, bounds::simhash_dim, bounds::minhash_dim] {
            assert!((1..=dim(count, accuracy)?).contains(&dim(0, accuracy).unwrap()));
        }
        Ok(())
    });
    drive_through(150, (size(), real(), real(), real()), |(count, r, excess, delta)| {
        let size = bounds::gf2_size(count, Near::new(30.0 * r, 1.0 + excess, delta)?)?;
        assert!(size.threshold < size.output_dim && (0.0..0.5).contains(&size.probability));
        Ok(())
    });
}

/// What the two sketches of bits share beyond [`Sketch`].
type Batch<S> = fn(&S, &BitVectors) -> Result<BitVectors>;
type Update<S> = fn(&S, &mut Bits, usize) -> Result<()>;

fn is_linear<S: Sketch<Input = Bits, View = Bits, Output = BitVector>>(
    map: &S,
    dim: usize,
    index: usize,
    (batch, update): (Batch<S>, Update<S>),
) -> Result<()> {
    let mut inputs = codes(3, dim.min(LONGEST))?;
    let mut outputs = batch(map, &inputs)?;
    assert!(batch(map, &codes(0, dim)?).unwrap().is_empty());
    let mut wrong = BitVector::zeros(dim + map.output_dim())?;
    assert!(map.sketch(&wrong).is_err() && update(map, &mut wrong, 0).is_err());
    assert!(map.distance(outputs.vector(0), &wrong).is_err());
    assert_eq!(update(map, outputs.vector_mut(2), index).is_ok(), index < dim);
    if index < dim {
        inputs.vector_mut(2).flip(index);
    }
    for (input, output) in inputs.iter().zip(&outputs) {
        assert_eq!(*map.sketch(input).unwrap(), *output);
        assert!((0.0..=dim as f64).contains(&map.distance(outputs.vector(0), output).unwrap()));
        assert_eq!(map.distance(output, output), Ok(0.0));
    }
    Ok(())
}

#[test]
fn bit_sampling_is_refused_or_linear() {
    let calls: (Batch<_>, Update<_>) = (BitSampling::sketch_vectors, BitSampling::update);
    drive_through(500, (size(), size(), size(), any::<u64>()), |(dim, bits, index, seed)| {
        is_linear(&BitSampling::new_with_limits(dim, bits, seed, LIMITS)?, dim, index, calls)
    });
    drive_through(300, (length(), size(), real(), real()), |(dim, count, epsilon, delta)| {
        let accuracy = Accuracy::new(epsilon, delta)?;
        let map = BitSampling::for_points_with_limits(dim, count, accuracy, 0, LIMITS)?;
        assert!(map.output_dim() <= map.input_dim());
        is_linear(&map, dim, count, calls)
    });
}

#[test]
fn parities_are_refused_or_linear() {
    let calls: (Batch<_>, Update<_>) = (Gf2Bernoulli::sketch_vectors, Gf2Bernoulli::update);
    drive_through(500, (size(), size(), size(), real()), |(dim, bits, index, p)| {
        is_linear(&Gf2Bernoulli::new_with_limits(dim, bits, p, 0, LIMITS)?, dim, index, calls)
    });
    let question = (real(), real(), real());
    drive_through(150, (length(), size(), question), |(dim, count, (r, excess, delta))| {
        let near = Near::new(30.0 * r, 1.0 + 4.0 * excess, delta)?;
        let map = Gf2Bernoulli::for_near_with_limits(dim, count, near, 0, LIMITS)?;
        assert!(map.output_dim() <= map.input_dim() && map.probability() <= 0.25);
        is_linear(&map, dim, count, calls)
    });
}

fn gives_angles<T: Real>(map: &SimHash<T>, scales: &[f64]) -> Result<()> {
    let dim = map.input_dim();
    // Skipping a value shifts the alignment.
    let values = values::<T>(3 * dim + 1, scales);
    let points = Points::from_slice(&values[1..], dim)?;
    let columns = Vec::from_iter((0..3 * dim).map(|at| at % dim));
    let offsets = vec![0, dim, 2 * dim, 3 * dim];
    let rows = CsrMatrix::try_from_csr_data(3, dim, offsets, columns, values[1..].to_vec());
    let usable = |point: &[T]| {
        let mut values = point.iter().copied().map(support::wide);
        values.clone().all(f64::is_finite) && values.any(|value| value != 0.0)
    };
    assert!(points.iter().all(|point| map.sketch(point).is_ok() == usable(point)));
    assert!(map.sketch(&values).is_err());
    let (dense, sparse) = (map.sketch_points(&points), map.sketch_sparse(&rows.unwrap()));
    assert_eq!([dense.is_ok(), sparse.is_ok()], [points.iter().all(usable); 2]);
    let (dense, sparse) = (dense?, sparse?);
    assert!((0.0..=PI).contains(&map.distance(dense.vector(0), sparse.vector(1)).unwrap()));
    Ok(())
}

#[test]
fn simhash_refuses_only_what_has_no_direction() {
    drive_through(500, (size(), size(), vec(real(), 1..3)), |(dim, bits, scales)| {
        _ = gives_angles(&SimHash::<f32>::new_with_limits(dim, bits, 0, LIMITS)?, &scales);
        gives_angles(&SimHash::<f64>::new_with_limits(dim, bits, 0, LIMITS)?, &scales)
    });
    drive_through(200, (size(), size(), real(), real()), |(dim, count, epsilon, delta)| {
        let accuracy = Accuracy::new(epsilon, delta)?;
        let map = SimHash::<f32>::for_points_with_limits(dim, count, accuracy, 0, LIMITS)?;
        assert!(map.output_dim() <= 32 * dim);
        gives_angles(&map, &[1.0])
    });
}

fn gives_tags<T: Real>(
    map: &FlyHash<T>,
    count: usize,
    scales: &[f64],
    wanted: usize,
) -> Result<()> {
    let dim = map.input_dim();
    let values = values::<T>(count * dim + 1, scales);
    let points = Points::from_slice(&values[1..], dim)?;
    let tags = map.sketch_points(&points);
    assert_eq!(tags.is_ok(), values[1..].iter().all(|value| support::wide(*value).is_finite()));
    let tags = tags?;
    let index = TagIndex::new(&tags).unwrap();
    let answers = index.search_batch(&tags, wanted).unwrap();
    assert_eq!((index.len(), answers.len()), (count, count));
    for ((point, tag), found) in points.iter().zip(&tags).zip(answers) {
        assert_eq!(map.sketch(point).unwrap(), tag);
        assert_eq!(index.search(tag, wanted).unwrap(), found);
        assert_eq!(found.len(), wanted.min(count));
        for it in found {
            assert_eq!(map.distance(tag, tags.tag(it.id as usize)), Ok(it.distance));
        }
    }
    let stray = vec![u32::MAX; map.output_dim()];
    assert!(map.distance(&stray, &stray).is_err() && index.search(&stray, wanted).is_err());
    let wider = FlyHash::<T>::new(dim, map.cells() + 1, 0)?.with_winners(map.output_dim())?;
    let strangers = index.search_batch(&wider.sketch_points(&points).unwrap(), wanted);
    assert!(matches!(strangers, Err(Error::SizeMismatch { .. })));
    Ok(())
}

#[test]
fn flyhash_tags_any_finite_point_and_the_index_finds_it() {
    let shape = (size(), prop_oneof![size(), 70..400_usize], size());
    let inputs = (shape, 0..20_usize, vec(real(), 1..3), size());
    drive_through(500, inputs, |((dim, cells, winners), count, scales, wanted)| {
        let single = FlyHash::<f32>::new_with_limits(dim, cells, 0, LIMITS)?;
        _ = gives_tags(&single, count, &scales, wanted);
        let double = FlyHash::<f64>::new_with_limits(dim, cells, 0, LIMITS)?;
        gives_tags(&double.with_winners(winners)?, count, &scales, wanted)
    });
}

#[test]
fn the_scan_is_exact_at_any_count_and_radius() {
    drive(20, size(), |dim| {
        let scan = BitVectors::new(dim).and_then(|codes| HammingScan::new(&codes));
        assert_eq!(scan.map(|scan| scan.dim()).ok(), (1..1 << 30).contains(&dim).then_some(dim));
    });
    drive_through(400, (0..70_usize, 0..70_usize, size(), real()), |(len, dim, count, radius)| {
        let (stored, queries) = (codes(len, dim)?, codes(3, dim)?);
        let (query, radius) = (queries.vector(2), 20.0 * radius);
        let mut scan = HammingScan::new(&stored).unwrap();
        assert!(scan.push(&BitVector::zeros(dim + 1)?).is_err() && scan.len() == len);
        let mut exact = Vec::from_iter(stored.iter().map(|it| it.hamming(query).unwrap() as f64));
        exact.sort_by(f64::total_cmp);
        let found = scan.search(query, count).unwrap();
        assert!(found.iter().map(|it| &it.distance).eq(exact.iter().take(count)));
        assert_eq!(scan.search_batch(&queries, count).unwrap()[2], found);
        let inside = scan.within(query, radius).map(|found| found.len());
        let expected = exact.partition_point(|distance| *distance <= radius);
        assert_eq!(inside.ok(), (radius >= 0.0).then_some(expected));
        Ok(())
    });
}
