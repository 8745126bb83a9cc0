//! What the saved forms of the searches share: families, points and questions.

use std::borrow::{Borrow, Cow};
use std::sync::Arc;

use super::collection::Collection;
use super::family::{Angular, Euclidean, Hamming, HashFamily, Jaccard};
use super::rung::Rung;
use crate::ann::Near;
use crate::error::Result;
use crate::limits::Limits;
use crate::random::Purpose;
use crate::store::{Reader, Writer};
use crate::{BitVector, Bits, Real};

/// One of the crate's own families. Only an index over one of these can be saved.
pub trait SavedFamily: HashFamily {
    /// Its part of a kind's name.
    fn name() -> String;
    /// Writes its parameters.
    fn encode(&self, writer: &mut Writer<'_>);
    /// Reads its parameters.
    fn decode(reader: &mut Reader<'_>) -> Result<Self>;
    /// Writes a point.
    fn encode_point(point: &Self::Point, writer: &mut Writer<'_>);
    /// Reads a point, which takes at least one byte and is not yet checked.
    fn decode_point(&self, reader: &mut Reader<'_>) -> Result<<Self::Point as ToOwned>::Owned>;
}

/// A structure that is saved apart from its points, so that a ladder writes those once.
pub trait SavedRung: Rung<Family: SavedFamily> {
    /// The name of its kind.
    fn name() -> String;
    /// Writes what is not in the points or the question.
    fn encode_rest(&self, writer: &mut Writer<'_>);
    /// Reads that, for `points` whose metric resolves and contains `near`.
    fn decode_rest(
        reader: &mut Reader<'_>,
        points: Arc<Collection<Self::Family>>,
        near: Near,
        limits: Limits,
    ) -> Result<Self>;

    /// Whether each point's id is its entry, as in every rung of a ladder.
    fn ids_are_entries(&self) -> bool {
        true
    }
}

/// Stands for the generator in the fingerprint beside a structure's seed.
pub(super) const SEARCH: Purpose = Purpose::new("near");

/// Writes the family and the given entries.
pub(super) fn encode_points<F: SavedFamily>(
    points: &Collection<F>,
    entries: impl ExactSizeIterator<Item = usize>,
    writer: &mut Writer<'_>,
) {
    points.family.encode(writer);
    writer.size(entries.len());
    entries.for_each(|entry| F::encode_point(points.point(entry), writer));
}

pub(super) fn decode_points<F: SavedFamily>(reader: &mut Reader<'_>) -> Result<Arc<Collection<F>>> {
    let mut points = Collection::empty(F::decode(reader)?);
    for _ in 0..reader.size()? {
        let point = points.family.decode_point(reader)?;
        let prepared = matches!(points.family.prepare(point.borrow())?, Cow::Borrowed(_));
        reader.require(prepared, "a point is not in the form that its family stores")?;
        points.push(point.borrow())?;
    }
    points.shrink();
    Ok(Arc::new(points))
}

pub(super) fn encode_near(near: Near, writer: &mut Writer<'_>) {
    writer.values(&[near.r(), near.c(), near.delta()]);
}

/// A question that lies within the metric of `family`.
pub(super) fn decode_near(reader: &mut Reader<'_>, family: &impl HashFamily) -> Result<Near> {
    let near = Near::new(reader.value()?, reader.value()?, reader.value()?)?;
    near.check_range(family.max_distance())?;
    Ok(near)
}

/// Writes a structure that stands alone, with these entries of its `points`.
pub(super) fn encode_whole<R: SavedRung>(
    rung: &R,
    points: &Collection<R::Family>,
    entries: impl ExactSizeIterator<Item = usize>,
    writer: &mut Writer<'_>,
) {
    encode_points(points, entries, writer);
    encode_near(rung.question(), writer);
    rung.encode_rest(writer);
}

pub(super) fn decode_whole<R: SavedRung>(reader: &mut Reader<'_>) -> Result<R> {
    let (points, limits) = (decode_points::<R::Family>(reader)?, reader.limits());
    let near = decode_near(reader, &points.family)?;
    points.check_resolves(near.r())?;
    R::decode_rest(reader, points, near, limits)
}

impl SavedFamily for Hamming {
    fn name() -> String {
        "Hamming".to_owned()
    }

    fn encode(&self, writer: &mut Writer<'_>) {
        writer.size(self.dim());
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        Self::new(reader.size()?)
    }

    fn encode_point(point: &Bits, writer: &mut Writer<'_>) {
        writer.values(point.as_bytes());
    }

    fn decode_point(&self, reader: &mut Reader<'_>) -> Result<BitVector> {
        BitVector::from_bytes(&reader.values(self.dim().div_ceil(8), 1)?, self.dim())
    }
}

/// The two families of vectors are saved alike.
macro_rules! saved_vectors {
    ($family:ident) => {
        impl<T: Real> SavedFamily for $family<T> {
            fn name() -> String {
                format!("{}<{}>", stringify!($family), T::NAME)
            }

            fn encode(&self, writer: &mut Writer<'_>) {
                writer.size(self.dim());
            }

            fn decode(reader: &mut Reader<'_>) -> Result<Self> {
                Self::new(reader.size()?)
            }

            fn encode_point(point: &[T], writer: &mut Writer<'_>) {
                writer.values(point);
            }

            fn decode_point(&self, reader: &mut Reader<'_>) -> Result<Vec<T>> {
                reader.values(self.dim(), 1)
            }
        }
    };
}
saved_vectors!(Euclidean);
saved_vectors!(Angular);

impl SavedFamily for Jaccard {
    fn name() -> String {
        "Jaccard".to_owned()
    }

    fn encode(&self, _: &mut Writer<'_>) {}

    fn decode(_: &mut Reader<'_>) -> Result<Self> {
        Ok(Self)
    }

    fn encode_point(set: &[u64], writer: &mut Writer<'_>) {
        writer.array(set);
    }

    fn decode_point(&self, reader: &mut Reader<'_>) -> Result<Vec<u64>> {
        reader.array()
    }
}
