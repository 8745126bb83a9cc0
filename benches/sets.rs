//! Benchmarks of the sketches of sets and streams, and of what is built on them.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use rand::seq::index::sample;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use randsketch::ann::{Banding, SetIndex};
use randsketch::dedup::{Dedup, Linkage};
use randsketch::prelude::*;
use randsketch::sketch::{FastMinHash, MinHash, Signatures};
use randsketch::stream::NormSketch;
use randsketch::text::Shingler;

/// Sets that each hold `header` common items and `size` more. Each two in a row differ in a tenth
/// of those, and no others share any.
fn paired_sets(count: u64, header: u64, size: u64) -> Sets<'static> {
    let start = |index: u64| header + index / 2 * 2 * size + index % 2 * size / 10;
    (0..count)
        .map(|index| Vec::from_iter((0..header).chain(start(index)..start(index) + size)))
        .collect()
}

/// Sets of a header of 120 items, 6 of 30 blocks of 8, and 20 items of their own. Each two in a row
/// have the same blocks, and so a similarity of 0.81.
fn paired_blocks(count: u64) -> Sets<'static> {
    let set = |index: u64| {
        let mut blocks = sample(&mut ChaCha8Rng::seed_from_u64(index / 2), 30, 6).into_vec();
        blocks.sort_unstable();
        let blocks =
            blocks.into_iter().flat_map(|block| (0..8).map(move |at| 120 + 8 * block as u64 + at));
        Vec::from_iter((0..120).chain(blocks).chain(400 + 20 * index..420 + 20 * index))
    };
    (0..count).map(set).collect()
}

fn signatures(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("signatures");
    let (minhash, fast) = (MinHash::new(128, 1).unwrap(), FastMinHash::new(128, 1).unwrap());
    for size in [20, 200, 1_000, 5_000] {
        let sets = paired_sets(2_000_000 / size, 0, size);
        group.throughput(Throughput::Elements(sets.items().len() as u64));
        let mut bench = |name: &str, sketch: &dyn Fn() -> Signatures| {
            let signatures = sketch();
            let pairs = (0..sets.len()).step_by(2);
            let estimates =
                pairs.map(|at| signatures.signature(at).jaccard(signatures.signature(at + 1)));
            let mean = 2.0 * estimates.map(Result::unwrap).sum::<f64>() / sets.len() as f64;
            assert!((mean - 9.0 / 11.0).abs() < 0.015);
            group.bench_function(format!("{name}/{size}"), |bencher| bencher.iter(sketch));
        };
        bench("MinHash", &|| minhash.sketch_sets(&sets).unwrap());
        bench("FastMinHash", &|| fast.sketch_sets(&sets).unwrap());
    }
}

fn shingles(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("shingles");
    let mut generator = ChaCha8Rng::seed_from_u64(0);
    for (script, letters) in [("Latin", 'a'..='z'), ("Cyrillic", 'а'..='я'), ("Han", '一'..='龥')]
    {
        let mut word = || {
            let len = generator.random_range(2..9);
            String::from_iter((0..len).map(|_| generator.random_range(letters.clone())))
        };
        let texts =
            Vec::from_iter((0..2_000).map(|_| Vec::from_iter((0..200).map(|_| word())).join(" ")));
        group.throughput(Throughput::Bytes(texts.iter().map(|text| text.len() as u64).sum()));
        for (unit, shingler) in [("words", Shingler::words(5)), ("chars", Shingler::chars(5))] {
            let shingler = shingler.unwrap();
            assert!(shingler.shingle_texts(&texts).unwrap().iter().all(|set| set.len() >= 196));
            group.bench_function(format!("{unit}/{script}"), |bencher| {
                bencher.iter(|| shingler.shingle_texts(&texts));
            });
        }
    }
}

fn dedup(criterion: &mut Criterion) {
    const COUNT: usize = 50_000;
    let mut group = criterion.benchmark_group("dedup");
    group.sample_size(10).throughput(Throughput::Elements(COUNT as u64));
    let (dedup, scratch) = (Dedup::new(0.8), std::env::temp_dir());
    for (name, sets) in [
        ("pairs", paired_sets(COUNT as u64, 0, 150)),
        ("one header", paired_sets(COUNT as u64, 120, 30)),
        ("blocks", paired_blocks(COUNT as u64)),
    ] {
        let groups = dedup.run(&sets).unwrap();
        let is_split =
            |pair: &usize| groups.representative(2 * pair) != groups.representative(2 * pair + 1);
        assert!((0..COUNT / 2).filter(is_split).count() <= COUNT / 200);
        assert!(groups.group_count() > COUNT * 45 / 100 && groups.uncovered() == 0);
        group.bench_function(name, |bencher| bencher.iter(|| dedup.run(&sets)));

        let whole = || Sets::from_slices(sets.items(), sets.offsets());
        assert_eq!(dedup.run_batches([whole()], &scratch), Ok(groups));
        group.bench_function(format!("{name}, out of core"), |bencher| {
            bencher.iter(|| dedup.run_batches([whole()], &scratch));
        });
    }

    // Each window resembles the three before it.
    let windows = Sets::from_iter((0..COUNT as u64).map(|at| Vec::from_iter(5 * at..5 * at + 150)));
    let direct = dedup.linkage(Linkage::Direct);
    assert_eq!(direct.run(&windows).unwrap().group_count(), COUNT / 4);
    group.bench_function("windows, direct", |bencher| bencher.iter(|| direct.run(&windows)));
}

fn set_index(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("set_index");
    let (sets, banding) = (paired_sets(50_000, 0, 150), Banding::new(0.8, 0.01).unwrap());
    group.sample_size(10).throughput(Throughput::Elements(sets.len() as u64));
    let index = SetIndex::from_sets(&sets, banding, 1).unwrap();
    let found = index.query_batch(&sets).iter().filter(|found| found.len() == 2).count();
    assert!(found * 100 >= sets.len() * 99);
    group
        .bench_function("build", |bencher| bencher.iter(|| SetIndex::from_sets(&sets, banding, 1)));
    group.bench_function("query", |bencher| bencher.iter(|| index.query_batch(&sets)));
    group.bench_function("insert", |bencher| {
        bencher.iter(|| {
            let mut index = SetIndex::new(banding, 1)?;
            sets.iter().zip(0..).try_for_each(|(set, id)| index.insert(id, set))
        });
    });
}

fn norm_sketch(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("norm_sketch");
    let updates = Vec::from_iter((0..1_000_000).map(|item| (item, 1)));
    group.throughput(Throughput::Elements(updates.len() as u64));
    let mut sketch = NormSketch::new(Accuracy::new(0.1, 0.01).unwrap(), 1).unwrap();
    sketch.update_batch(&updates).unwrap();
    assert!((900.0..=1_100.0).contains(&sketch.norm()));
    group.bench_function("update_batch", |bencher| bencher.iter(|| sketch.update_batch(&updates)));
    group.bench_function("update", |bencher| {
        bencher
            .iter(|| updates.iter().try_for_each(|(item, weight)| sketch.update(*item, *weight)));
    });
}

criterion_group!(benches, signatures, shingles, dedup, set_index, norm_sketch);
criterion_main!(benches);
