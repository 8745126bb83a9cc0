//! Near neighbours by a scan of GF(2) codes.

use std::fmt;
use std::sync::Arc;

use super::collection::{Collection, sorted};
use super::family::{Hamming, HashFamily};
use super::rung::Rung;
use super::rung::sealed::Search;
use super::saved::{SEARCH, SavedRung, decode_whole, encode_whole};
use super::scan::HammingScan;
use crate::ann::{Near, Neighbor};
use crate::bounds::Gf2Size;
use crate::bounds::gf2::Gf2Law;
use crate::data::bits::{BitVectors, Bits};
use crate::error::Result;
use crate::kernel::bits::scan::Codes;
use crate::limits::Limits;
use crate::sketch::{Gf2Bernoulli, Sketch};
use crate::store::{Kind, Persist, Reader, Stored, Writer};

/// Near-neighbour search among very long bit vectors, by a scan of short [`Gf2Bernoulli`] codes.
///
/// The codes' length depends on `c`, delta and the logarithm of the number of points, and not on
/// the vectors' length: some hundreds of bits at `c = 2`. A query still reads every code, so for
/// very many points [`Lsh`](crate::ann::Lsh) is quicker. Where codes would not save time, the
/// vectors themselves are scanned, and [`method`](Self::method) says so.
///
/// **Promise (proved):** each point within `r` of a query is a candidate, except with probability
/// delta, and every candidate is checked by its true distance. At most one point beyond `c * r` is
/// expected among the candidates.
///
/// **Cost:** a copy of the points, their codes, and the sketch's matrix.
///
/// ```
/// use randsketch::ann::{Gf2Index, Gf2Method, Near};
/// use randsketch::prelude::*;
///
/// let bytes = Vec::from_iter((0..1_024_000_u64).map(|i| (i.pow(3) % 1_000_003) as u8));
/// let points = BitVectors::from_bytes(&bytes, 8_192)?;
/// let index = Gf2Index::new(&points, Near::new(100.0, 2.0, 1e-6)?, 42)?;
/// assert!(matches!(index.method(), Gf2Method::Codes(size) if size.output_dim < 1_000));
///
/// let mut query = points.vector(7).to_owned();
/// (0..100).for_each(|bit| query.flip(bit));
/// assert_eq!(index.near(&query)?.map(|found| found.id), Some(7));
/// # Ok::<(), randsketch::Error>(())
/// ```
///
/// Kushilevitz, Ostrovsky and Rabani, *Efficient search for approximate nearest neighbor in high
/// dimensional spaces*, 1998.
#[derive(Clone)]
pub struct Gf2Index {
    points: Arc<Collection<Hamming>>,
    near: Near,
    seed: u64,
    /// The sketch and its threshold, unless `scan` holds the points themselves.
    coder: Option<(Gf2Bernoulli, usize)>,
    scan: HammingScan,
}

/// What a [`Gf2Index`] scans.
///
/// ```
/// use randsketch::ann::{Gf2Index, Gf2Method, Near};
///
/// let short = randsketch::BitVectors::from_bytes(&[1, 2, 3], 8)?;
/// assert_eq!(Gf2Index::new(&short, Near::new(1.0, 2.0, 0.01)?, 0)?.method(), Gf2Method::Exact);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Gf2Method {
    /// Codes of this size.
    Codes(Gf2Size),
    /// The points themselves, so no neighbour is ever missed.
    Exact,
}

impl Gf2Index {
    /// Indexes a copy of `points`, on all threads. Their ids are their positions.
    ///
    /// # Errors
    /// If `c * r` is not below the points' length, or the codes and the matrix are above the
    /// default [`Limits`].
    pub fn new(points: &BitVectors, near: Near, seed: u64) -> Result<Self> {
        Self::new_with_limits(points, near, seed, Limits::default())
    }

    /// As [`new`](Self::new), under other limits.
    pub fn new_with_limits(
        points: &BitVectors,
        near: Near,
        seed: u64,
        limits: Limits,
    ) -> Result<Self> {
        near.check_range(points.dim() as f64)?;
        Self::over(
            Arc::new(Collection::new(Hamming::new(points.dim())?, points)?),
            near,
            seed,
            limits,
        )
    }

    fn with_method(
        points: Arc<Collection<Hamming>>,
        near: Near,
        seed: u64,
        method: Gf2Method,
        limits: Limits,
    ) -> Result<Self> {
        let (len, dim) = (points.len(), points.family.dim());
        limits.check(
            method.bytes(len, dim),
            || format!("a GF(2) index of {len} points of {dim} bits"),
            "raise c or delta, or pass larger Limits",
        )?;
        let point = |entry| points.point(entry);
        let (coder, scan) = match method {
            Gf2Method::Exact => (None, HammingScan::from_fn(len, dim, point)?),
            Gf2Method::Codes(Gf2Size { probability, output_dim, threshold }) => {
                let map =
                    Gf2Bernoulli::new_with_limits(dim, output_dim, probability, seed, limits)?;
                let scan = HammingScan::new(&map.sketch_each(len, point)?)?;
                (Some((map, threshold)), scan)
            }
        };
        Ok(Self { points, near, seed, coder, scan })
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// What a query scans.
    pub fn method(&self) -> Gf2Method {
        self.coder.as_ref().map_or(Gf2Method::Exact, |(map, threshold)| {
            let (probability, output_dim) = (map.probability(), map.output_dim());
            Gf2Method::Codes(Gf2Size { probability, output_dim, threshold: *threshold })
        })
    }

    /// Some point within `c * r` of the query. If one lies within `r`, the answer is `None` with
    /// probability delta at most. It stops at the first that it finds, which may not be the nearest.
    ///
    /// # Errors
    /// If the query's length is not the points'.
    pub fn near(&self, query: &Bits) -> Result<Option<Neighbor>> {
        self.find_one(&self.points.family.prepare(query)?)
    }

    /// The points within `r` of the query, nearest first. Each is missed with probability delta at
    /// most.
    ///
    /// # Errors
    /// If the query's length is not the points'.
    pub fn within(&self, query: &Bits) -> Result<Vec<Neighbor>> {
        self.find_all(&self.points.family.prepare(query)?)
    }

    /// Up to `most` of the candidates that lie within `radius`, in the order of their ids.
    fn find(&self, query: &Bits, radius: f64, most: usize) -> Result<Vec<Neighbor>> {
        let mut found = Vec::new();
        let mut check = |entry, _| {
            found.extend(self.points.check(query, entry, radius));
            found.len() < most
        };
        match &self.coder {
            Some((map, threshold)) => {
                self.scan.visit_within(&map.sketch(query)?, *threshold, &mut check)
            }
            None => self.scan.visit_within(query, radius as usize, &mut check),
        }
        Ok(found)
    }
}

impl Gf2Method {
    /// The memory for `len` points of `dim` bits, beside the points.
    fn bytes(self, len: usize, dim: usize) -> u128 {
        match self {
            Self::Exact => Codes::bytes_for(len, dim),
            Self::Codes(size) => Codes::bytes_for(len, size.output_dim)
                .saturating_add(Gf2Bernoulli::bytes_for(dim, size.output_dim)),
        }
    }
}

impl Rung for Gf2Index {
    type Family = Hamming;
}

impl Search<Hamming> for Gf2Index {
    fn over(
        points: Arc<Collection<Hamming>>,
        near: Near,
        seed: u64,
        limits: Limits,
    ) -> Result<Self> {
        // Coding a query reads about half of the matrix's columns, each as long as a code.
        let (len, dim) = (points.len() as f64, points.family.dim() as f64);
        let longest_useful = (len * dim / (len + dim / 2.0)) as usize;
        let size = Gf2Law::for_search(points.len(), near).size(longest_useful);
        Self::with_method(
            points,
            near,
            seed,
            size.map_or(Gf2Method::Exact, Gf2Method::Codes),
            limits,
        )
    }

    fn question(&self) -> Near {
        self.near
    }

    fn own_bytes(&self) -> usize {
        self.method().bytes(self.len(), self.points.family.dim()) as usize
    }

    fn find_one(&self, query: &Bits) -> Result<Option<Neighbor>> {
        Ok(self.find(query, self.near.reach(), 1)?.pop())
    }

    fn find_all(&self, query: &Bits) -> Result<Vec<Neighbor>> {
        Ok(sorted(self.find(query, self.near.r(), usize::MAX)?.into_iter()))
    }
}

impl fmt::Debug for Gf2Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gf2Index")
            .field("len", &self.len())
            .field("dim", &self.points.family.dim())
            .field("near", &self.near)
            .field("method", &self.method())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

impl Persist for Gf2Index {}

impl Stored for Gf2Index {
    fn kind() -> Kind {
        Kind::named(&Self::name())
    }

    fn encode(&self, writer: &mut Writer<'_>) {
        encode_whole(self, &self.points, 0..self.len(), writer);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        decode_whole(reader)
    }
}

impl SavedRung for Gf2Index {
    fn name() -> String {
        "Gf2Index".to_owned()
    }

    fn encode_rest(&self, writer: &mut Writer<'_>) {
        writer.seed(self.seed, SEARCH);
        writer.value(u8::from(self.coder.is_some()));
        if let Gf2Method::Codes(size) = self.method() {
            writer.value(size.probability);
            writer.size(size.output_dim);
            writer.size(size.threshold);
        }
    }

    fn decode_rest(
        reader: &mut Reader<'_>,
        points: Arc<Collection<Hamming>>,
        near: Near,
        limits: Limits,
    ) -> Result<Self> {
        let (seed, mut method) = (reader.seed(SEARCH)?, Gf2Method::Exact);
        if reader.one_of("GF(2) method", &[false, true])? {
            let (probability, output_dim, threshold) =
                (reader.value()?, reader.size()?, reader.size()?);
            reader.require(
                output_dim <= points.family.dim(),
                "the codes are longer than the points",
            )?;
            method = Gf2Method::Codes(Gf2Size { probability, output_dim, threshold });
        }
        Self::with_method(points, near, seed, method, limits)
    }
}
