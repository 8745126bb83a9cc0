//! The saved form of an index.
//!
//! Codes are saved, not computed again: that is faster, and another processor might round a sign
//! the other way.

use super::codes::{Code, Codes};
use super::lists::{Lists, Place};
use super::metric::MAX_NORM;
use super::probe::Effort;
use super::rotation::{self, Rotation};
use super::train::{MOST_QUERIES, Settings, Trained};
use super::vectors::{Ids, Vectors};
use super::{Index, Metric};
use crate::error::Result;
use crate::kernel::linalg::norm;
use crate::kernel::{parallel, zeroed};
use crate::limits::bytes_of;
use crate::store::{Kind, Persist, Reader, Stored, Writer};

/// In the order of their saved numbers.
const METRICS: [Metric; 3] = [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct];

/// A centroid may lie a little outside its points.
const MAX_CENTROID_NORM: f64 = 8.0 * MAX_NORM;

impl Persist for Index {}

impl Stored for Index {
    fn kind() -> Kind {
        Kind::named("Index")
    }

    fn encode(&self, writer: &mut Writer<'_>) {
        let Self { settings, vectors, trained } = self;
        writer.value(METRICS.iter().take_while(|metric| **metric != settings.metric).count() as u8);
        writer.value(settings.recall);
        writer.size(settings.neighbors);
        writer.seed(settings.seed, rotation::PURPOSE);
        writer.size(vectors.dim);
        writer.size(settings.queries.len() / vectors.dim);
        writer.values(&settings.queries);
        writer.array(vectors.ids.as_slice());
        writer.values(vectors.values());
        writer.size(trained.as_ref().map_or(0, |trained| trained.lists.codes.len()));
        if let Some(trained) = trained {
            encode_trained(trained, writer);
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        let (metric, recall, neighbors) =
            (reader.one_of("metric", &METRICS)?, reader.value()?, reader.size()?);
        let (seed, dim, queries) =
            (reader.seed(rotation::PURPOSE)?, reader.size()?, reader.size()?);
        Settings::check(dim, recall, neighbors)?;
        reader.require(queries <= MOST_QUERIES, "there are too many calibration queries")?;
        let settings = Settings {
            metric,
            recall,
            neighbors,
            seed,
            queries: points(reader, queries, dim, MAX_NORM)?,
        };
        let ids = Ids::new(reader.array()?)?;
        let values = points(reader, ids.as_slice().len(), dim, MAX_NORM)?;
        let vectors = Vectors::new(dim, ids, values.into())?;
        let trained = match reader.size()? {
            0 => None,
            lists => Some(decode_trained(reader, &settings, &vectors, lists)?),
        };
        Ok(Self { settings, vectors, trained })
    }
}

/// `count` flat points that are finite and no longer than `longest`.
fn points(reader: &mut Reader<'_>, count: usize, dim: usize, longest: f64) -> Result<Vec<f32>> {
    let values = reader.values::<f32>(count, dim)?;
    // Another processor may round a norm that was just at the limit above it.
    let fit = |block: &[f32]| block.chunks(dim).all(|point| norm(point) <= 1.001 * longest);
    let all_fit =
        parallel::map(values.chunks(parallel::grain(dim) * dim), fit).into_iter().all(|fits| fits);
    reader.require(all_fit, "a point is not finite, or too long")?;
    Ok(values)
}

fn encode_trained(trained: &Trained, writer: &mut Writer<'_>) {
    let Trained { lists, effort, recall, inserts_left } = trained;
    writer.values(&[effort.reach, effort.ratio, effort.confidence, *recall]);
    writer.size(*inserts_left);
    writer.values(&lists.centre);
    writer.values(&lists.centroids);
    writer.values(&lists.radii);
    lists.codes.iter().for_each(|codes| writer.value(codes.len() as u32));
    let mut code = Code::default();
    for codes in &lists.codes {
        for position in 0..codes.len() {
            writer.value(codes.get(position, &mut code));
            writer.values(&[code.offset, code.scale]);
            writer.values(&code.bits);
        }
    }
}

fn decode_trained(
    reader: &mut Reader<'_>,
    settings: &Settings,
    vectors: &Vectors,
    count: usize,
) -> Result<Trained> {
    const UNSEEN: u32 = u32::MAX;
    let (dim, width) = (vectors.dim, Rotation::width_for(vectors.dim));
    let effort =
        Effort { reach: reader.value()?, ratio: reader.value()?, confidence: reader.value()? };
    let (recall, inserts_left) = (reader.value::<f64>()?, reader.size()?);
    let within = |value: f64, most: f64| (0.0..=most).contains(&value);
    reader.require(
        within(effort.reach, Effort::THOROUGH.reach)
            && within(effort.confidence, Effort::THOROUGH.confidence)
            && within(recall, 1.0)
            && (1.0..=f64::MAX).contains(&effort.ratio),
        "the calibration is out of range",
    )?;
    reader.require(count < UNSEEN as usize, "there are too many lists")?;
    let centre = points(reader, 1, dim, MAX_CENTROID_NORM)?;
    let centroids = points(reader, count, dim, MAX_CENTROID_NORM)?;
    let (radii, lens) = (reader.values::<f32>(count, 1)?, reader.values::<u32>(count, 1)?);
    let longest = 2.0 * MAX_CENTROID_NORM;
    reader.require(
        radii.iter().all(|radius| within(f64::from(*radius), longest)),
        "a radius is out of range",
    )?;
    let listed: u64 = lens.iter().map(|len| u64::from(*len)).sum();
    reader.require(listed == vectors.len() as u64, "the lists do not hold every point")?;
    // A list takes a whole block of codes, however few it has.
    let bytes = lens.iter().map(|len| Codes::bytes(width, *len as usize)).sum::<u128>();
    reader.limits().check(
        bytes + Codes::bytes(width, count) + bytes_of::<Codes>(count, 1),
        || format!("an index of {count} lists"),
        "if that is right, pass larger Limits",
    )?;

    let mut lists = Lists::blank(settings.metric, settings.seed, centre, centroids)?;
    let mut places = vec![Place { list: UNSEEN, position: 0 }; vectors.len()];
    let mut code = Code { bits: zeroed("a code", width / 8, 1)?, ..Code::default() };
    for (list, len) in (0..).zip(lens) {
        let mut codes = Codes::new(width, len as usize)?;
        for position in 0..len {
            let slot = reader.value::<u32>()?;
            (code.offset, code.scale) = (reader.value()?, reader.value()?);
            reader.fill(&mut code.bits)?;
            let sound = code.offset.is_finite() && within(code.scale.into(), 2.0 * longest);
            reader.require(sound, "a code's factors are out of range")?;
            let unseen = places.get(slot as usize).is_some_and(|place| place.list == UNSEEN);
            reader.require(unseen, "a list holds a point twice, or one that is not there")?;
            places[slot as usize] = Place { list, position };
            codes.set(position as usize, &code, slot);
        }
        lists.codes.push(codes);
    }
    (lists.radii, lists.places) = (radii, places);
    Ok(Trained { lists, effort, recall, inserts_left })
}
