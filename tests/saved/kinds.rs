//! A small value of every saved kind, and the questions that it is asked.

use std::borrow::Borrow;
use std::sync::{Arc, LazyLock};

use randsketch::ann::family::{Angular, Euclidean, Hamming, HashFamily, Jaccard};
use randsketch::ann::{
    Banding, CompactIndex, Gf2Index, Gf2Method, Grid, HammingScan, Index, IndexMethod, Ladder, Lsh,
    Metric, Near, Neighbor, Rung, SetIndex, TagIndex,
};
use randsketch::kmeans::{Clustering, KMeans, MiniBatchKMeans};
use randsketch::lowrank::Pca;
use randsketch::lsq::Accumulator;
use randsketch::prelude::*;
use randsketch::sketch::*;
use randsketch::stream::NormSketch;
use randsketch::{Bits, Limits, Result, nalgebra};

/// Loads bytes and gives the value's answers. The outer error is the load's, the inner a question's.
type Open = dyn Fn(&[u8], Limits) -> Result<Result<Vec<f64>>> + Send + Sync;

pub struct Kind {
    /// The name of its pinned files.
    pub name: &'static str,
    pub bytes: Vec<u8>,
    /// The answers of the value that was saved.
    pub answers: Vec<f64>,
    pub open: Box<Open>,
}

/// `ask` may change the value after it has taken its answers, to show that this is safe too.
fn kind<V: Persist>(
    name: &'static str,
    value: V,
    ask: impl Fn(V) -> Result<Vec<f64>> + Send + Sync + 'static,
) -> Result<Kind> {
    let mut bytes = Vec::new();
    value.write_to(&mut bytes)?;
    let answers = ask(value)?;
    Ok(Kind {
        name,
        bytes,
        answers,
        open: Box::new(move |bytes, limits| V::read_from_with_limits(bytes, limits).map(&ask)),
    })
}

pub static KINDS: LazyLock<Vec<Kind>> = LazyLock::new(|| {
    [linear, bits, sets, fitted, searches, quantized]
        .iter()
        .flat_map(|family| family().unwrap())
        .collect()
});

const SEED: u64 = 42;
/// Enough points for an `Index` to train its lists.
const TRAINED: usize = 2_100;

/// Fixed data that depends on no generator and is exact in `f32`.
fn word(index: usize) -> u64 {
    xxhash_rust::xxh3::xxh3_64(&(index as u64).to_le_bytes())
}

fn points<T: Real>(count: usize, dim: usize) -> Points<'static, T> {
    let value = |index| nalgebra::convert((word(index) % 4_096) as f64 / 256.0 - 8.0);
    Points::from_vec((0..count * dim).map(value).collect(), dim).unwrap()
}

fn codes(count: usize, dim: usize) -> BitVectors {
    BitVectors::from_bytes(
        &(0..count * dim / 8).map(|index| word(index) as u8).collect::<Vec<_>>(),
        dim,
    )
    .unwrap()
}

/// Runs of 20 items, each overlapping the next by 17.
fn runs(count: usize) -> Sets<'static> {
    let items = (0..count as u64).flat_map(|set| 3 * set..3 * set + 20).collect();
    Sets::from_vecs(items, (0..=count).map(|set| 20 * set).collect()).unwrap()
}

fn floats<T: Real>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| nalgebra::convert_unchecked(*value)).collect()
}

fn integers<I: Copy + Into<f64>>(values: &[I]) -> Vec<f64> {
    values.iter().map(|value| (*value).into()).collect()
}

fn found(neighbors: impl IntoIterator<Item = Neighbor>) -> Vec<f64> {
    neighbors.into_iter().flat_map(|neighbor| [neighbor.id as f64, neighbor.distance]).collect()
}

fn linear() -> Result<Vec<Kind>> {
    fn ask<T: Real>(map: impl LinearSketch<T>) -> Result<Vec<f64>> {
        let mut sketch = map.sketch(points(1, 70).point(0))?;
        map.update(&mut sketch, 3, T::one())?;
        Ok(floats(&sketch))
    }
    let accuracy = Accuracy::new(0.5, 0.01)?;
    [
        kind("gaussian", Gaussian::<f32>::new(70, 5, SEED)?, ask),
        kind("gaussian-f64", Gaussian::<f64>::new(70, 5, SEED)?, ask),
        kind("rademacher", Rademacher::<f32>::new(70, 5, SEED)?, ask),
        kind("subspace", Subspace::<f32>::new(70, 5, SEED)?, ask),
        kind("sampling", Sampling::<f32>::new(70, 5, SEED)?, ask),
        kind("sparse-sign", SparseSign::<f32>::with_nonzeros(70, 9, 3, SEED)?, ask),
        kind("fjlt", Fjlt::<f32>::for_points(70, 2, accuracy, SEED)?, ask),
    ]
    .into_iter()
    .collect()
}

fn bits() -> Result<Vec<Kind>> {
    let bytes = |bits: &Bits| integers(bits.as_bytes());
    let fly = FlyHash::<f32>::new(20, 200, SEED)?;
    [
        kind("bit-vector", codes(1, 72).vector(0).to_owned(), move |vector| Ok(bytes(&vector))),
        kind("bit-vectors", codes(3, 72), |vectors| Ok(integers(&vectors.to_bytes()))),
        kind("bit-sampling", BitSampling::new(72, 40, SEED)?, move |map| {
            Ok(bytes(&map.sketch(codes(1, 72).vector(0))?))
        }),
        kind("gf2-bernoulli", Gf2Bernoulli::new(72, 40, 0.1, SEED)?, move |map| {
            Ok(bytes(&map.sketch(codes(1, 72).vector(0))?))
        }),
        kind("simhash", SimHash::<f32>::new(20, 40, SEED)?, move |map| {
            Ok(bytes(&map.sketch(points(1, 20).point(0))?))
        }),
        kind("tags", fly.sketch_points(&points(3, 20))?, |tags: Tags| {
            TagIndex::new(&tags).map(|_| integers(tags.as_slice()))
        }),
        kind("flyhash", fly, |map| Ok(integers(map.sketch_points(&points(1, 20))?.as_slice()))),
    ]
    .into_iter()
    .collect()
}

fn sets() -> Result<Vec<Kind>> {
    let (minhash, banding) = (MinHash::new(8, SEED)?, Banding::new(0.7, 0.01)?);
    let mut stream = NormSketch::new(Accuracy::new(0.5, 0.2)?, SEED)?;
    stream.update_batch(&(0..50).map(|item| (word(item), item as i64 - 20)).collect::<Vec<_>>())?;
    [
        kind("signature", minhash.sketch(runs(1).set(0))?, |mut signature| {
            signature.merge(&MinHash::new(8, SEED)?.sketch(&[99])?)?;
            Ok(integers(signature.slots()))
        }),
        kind("signatures", minhash.sketch_sets(&runs(3))?, |signatures| {
            randsketch::dedup::Dedup::new(0.99).run_signatures(&signatures)?;
            Ok(signatures.iter().flat_map(|signature| integers(signature.slots())).collect())
        }),
        kind("minhash", minhash, |map| Ok(integers(map.sketch(runs(1).set(0))?.slots()))),
        kind("fast-minhash", FastMinHash::new(8, SEED)?, |map| {
            Ok(integers(map.sketch(runs(1).set(0))?.slots()))
        }),
        kind("banding", banding, |banding| {
            let keys =
                banding.keys(&MinHash::new(banding.slots(), SEED)?.sketch(runs(1).set(0))?)?;
            Ok(keys.iter().map(|key| (key % 1_000) as f64).collect())
        }),
        kind("set-index", SetIndex::from_sets(&runs(6), banding, SEED)?, |mut index| {
            let answers = found(index.query(runs(3).set(2)));
            index.remove(2);
            index.insert(1_000, &[1, 2, 3])?;
            Ok([answers, found(index.query(&[1, 2, 3]))].concat())
        }),
        kind("norm-sketch", stream, |mut stream| {
            let before = stream.norm();
            stream.update(word(0), 20)?;
            stream.merge(&stream.clone())?;
            Ok(vec![before, stream.norm(), stream.join_size(&stream)?])
        }),
    ]
    .into_iter()
    .collect()
}

fn fitted() -> Result<Vec<Kind>> {
    let mut accumulator = Accumulator::<f64>::new(2, Accuracy::new(0.5, 0.2)?, SEED)?;
    accumulator.add(0, &points(200, 2), points(200, 1).as_slice())?;
    let mut single = Accumulator::<f32>::new(2, Accuracy::new(0.5, 0.2)?, SEED)?;
    single.add(0, &points(200, 2), points(200, 1).as_slice())?;
    let mut mini_batch = MiniBatchKMeans::<f64>::new(3, 4)?.seed(SEED);
    mini_batch.update(&points(20, 4))?;
    mini_batch.update(&points(30, 4))?;
    [
        kind(
            "clustering",
            KMeans::new(3).seed(SEED).fit(&points::<f32>(30, 4))?,
            |fit: Clustering<f32>| {
                let predicted = fit.predict(&points(35, 4))?;
                Ok([
                    vec![fit.cost()],
                    floats(fit.centroids().as_slice()),
                    integers(fit.labels()),
                    integers(&predicted),
                ]
                .concat())
            },
        ),
        kind(
            "clustering-spherical",
            KMeans::new(3).seed(SEED).spherical().fit(&points::<f64>(30, 4))?,
            |fit: Clustering<f64>| {
                let nearest = fit.nearest(&points(35, 4))?;
                Ok([&[fit.cost()], nearest.distances(), &integers(nearest.labels())].concat())
            },
        ),
        kind("mini-batch", mini_batch, |mut model| {
            let answers = [vec![model.batches() as f64], floats(model.centroids().as_slice())];
            model.update(&points(35, 4))?;
            Ok(answers.concat())
        }),
        kind("principal-components", Pca::new(2).whiten(true).fit(&points::<f32>(30, 4))?, |pca| {
            let scores = pca.transform(&points(3, 4))?;
            let rebuilt = pca.inverse_transform(&scores)?;
            let parts =
                [pca.variances(), pca.variance_shares(), scores.as_slice(), rebuilt.as_slice()];
            Ok(floats(&parts.concat()))
        }),
        kind("accumulator", accumulator, |mut accumulator| {
            accumulator.add(200, &points(10, 2), &[1.0; 10])?;
            Ok(accumulator.solve()?.into_coefficients())
        }),
        kind("accumulator-f32", single, |mut accumulator| {
            accumulator.add(200, &points(10, 2), &[1.0; 10])?;
            Ok(floats(accumulator.solve()?.coefficients()))
        }),
    ]
    .into_iter()
    .collect()
}

/// An `Lsh` and a ladder of them. The first of `stored` is the query.
fn hashed<F: HashFamily + 'static>(
    names: [&'static str; 2],
    family: F,
    near: Near,
    stored: &[&F::Point],
) -> [Result<Kind>; 2]
where
    Lsh<F>: Persist + Rung<Family = F>,
    Ladder<Lsh<F>>: Persist,
    <F::Point as ToOwned>::Owned: Send + Sync + 'static,
{
    let query = Arc::new(stored[0].to_owned());
    let asked = Arc::clone(&query);
    let lsh = Lsh::builder(family.clone(), near).seed(SEED).build(stored.iter().copied());
    let ladder = Ladder::<Lsh<F>>::builder(family, 3.0, 0.1)
        .seed(SEED)
        .build(stored[1..].iter().copied().take(20));
    [
        lsh.and_then(|lsh| {
            assert!(lsh.plan().hashes > 0, "{} scans, and so has no keys", names[0]);
            kind(names[0], lsh, move |mut lsh| {
                let query: &F::Point = (*query).borrow();
                let answers = [found(lsh.near(query)?), found(lsh.within(query)?)].concat();
                lsh.remove(0);
                lsh.insert(1 << 40, query)?;
                Ok([answers, found(lsh.within(query)?)].concat())
            })
        }),
        ladder.and_then(|ladder| {
            kind(names[1], ladder, move |ladder| Ok(found(ladder.nearest((*asked).borrow())?)))
        }),
    ]
}

fn searches() -> Result<Vec<Kind>> {
    let ask_index = |mut index: Index| {
        let query = points(1, 4);
        let answers = found(index.search(query.point(0), 5)?);
        index.remove(0);
        index.insert(1 << 40, query.point(0))?;
        Ok([answers, found(index.search(query.point(0), 2)?)].concat())
    };
    let (vectors, flat, short, long, overlapping) =
        (points::<f32>(300, 6), points::<f32>(20, 2), codes(300, 64), codes(40, 2_048), runs(60));
    let (rows, bit_rows, set_rows): (Vec<_>, Vec<_>, Vec<_>) =
        (vectors.iter().collect(), short.iter().collect(), overlapping.iter().collect());
    let tags = || FlyHash::<f32>::new(20, 200, SEED)?.sketch_points(&points(10, 20));
    let trained =
        Index::builder(Metric::Euclidean).recall(0.9).seed(SEED).build(&points(TRAINED, 4))?;
    let coded = Gf2Index::new(&long, Near::new(8.0, 4.0, 0.1)?, SEED)?;
    assert!(trained.method() != IndexMethod::Exact && coded.method() != Gf2Method::Exact);
    let plain = [
        kind("index-exact", Index::builder(Metric::Cosine).build(&points(20, 4))?, ask_index),
        kind("index", trained, ask_index),
        kind("hamming-scan", HammingScan::new(&codes(20, 72))?, |mut scan| {
            scan.push(codes(1, 72).vector(0))?;
            Ok(found(scan.search(codes(1, 72).vector(0), 4)?))
        }),
        kind("tag-index", TagIndex::new(&tags()?)?, move |index| {
            Ok(found(index.search(tags()?.tag(0), 3)?))
        }),
        kind("gf2-index", coded, |index| Ok(found(index.within(codes(1, 2_048).vector(0))?))),
        kind("grid", Grid::new(&flat, Near::new(3.0, 2.0, 0.1)?)?, |grid| {
            Ok(found(grid.within(&[0.0, 0.0])?))
        }),
        kind(
            "ladder-gf2",
            Ladder::<Gf2Index>::builder(Hamming::new(2_048)?, 4.0, 0.1)
                .build(long.iter().skip(1).take(8))?,
            |ladder| Ok(found(ladder.nearest(codes(1, 2_048).vector(0))?)),
        ),
        kind(
            "ladder-grid",
            Ladder::<Grid<f32>>::builder(Euclidean::new(2)?, 4.0, 0.1).build(&flat)?,
            |ladder| Ok(found(ladder.nearest(&[0.0, 0.0])?)),
        ),
    ];
    plain
        .into_iter()
        .chain(hashed(
            ["lsh-hamming", "ladder-hamming"],
            Hamming::new(64)?,
            Near::new(3.0, 3.0, 0.1)?,
            &bit_rows,
        ))
        .chain(hashed(
            ["lsh-euclidean", "ladder-euclidean"],
            Euclidean::new(6)?,
            Near::new(0.5, 3.0, 0.1)?,
            &rows,
        ))
        .chain(hashed(
            ["lsh-angular", "ladder-angular"],
            Angular::new(6)?,
            Near::new(0.05, 3.0, 0.1)?,
            &rows,
        ))
        .chain(hashed(
            ["lsh-jaccard", "ladder-jaccard"],
            Jaccard,
            Near::new(0.3, 2.0, 0.1)?,
            &set_rows,
        ))
        .collect()
}

fn quantized() -> Result<Vec<Kind>> {
    let estimate = |code: &RaBitCodeView| {
        RaBitQ::<f32>::new(20, 3, SEED)?.query(points(5, 20).point(4))?.distance(code)
    };
    let (map, all) = (RaBitQ::<f32>::new(20, 3, SEED)?, points(TRAINED + 300, 4));
    let (first, rest) = all.as_slice().split_at(4 * 600);
    let mut index = CompactIndex::builder(Metric::InnerProduct)
        .bits(3)
        .seed(SEED)
        .build(&Points::from_slice(first, 4)?)?;
    // Growth seals lists and audits arrivals, so the file has every kind of field.
    for (id, point) in (600..).zip(rest.chunks(4)) {
        index.insert(id, point)?;
    }
    [
        kind("rabitq-code", map.sketch(points(1, 20).point(0))?, move |code| {
            Ok(vec![estimate(&code)?])
        }),
        kind("rabitq-codes", map.sketch_points(&points(3, 20))?, move |codes| {
            codes.iter().map(estimate).collect()
        }),
        kind("rabitq", map, |map| Ok(floats(&map.decode(&map.sketch(points(1, 20).point(0))?)?))),
        kind("compact-index", index, |mut index| {
            let query = points(1, 4);
            let answers = found(index.search(query.point(0), 5)?);
            index.remove(0);
            index.insert(1 << 40, query.point(0))?;
            Ok([answers, found(index.search(query.point(0), 2)?)].concat())
        }),
    ]
    .into_iter()
    .collect()
}
