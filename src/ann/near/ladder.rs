//! The approximate nearest neighbour, from near-neighbour structures at many radii.

use std::fmt;
use std::marker::PhantomData;
use std::ops::ControlFlow;
use std::sync::Arc;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use xxhash_rust::xxh3::xxh3_64;

use super::collection::{Collection, prepare_point};
use super::family::HashFamily;
use super::family::sealed::Flat;
use super::rung::Rung;
use super::saved::{SavedRung, decode_near, decode_points, encode_near, encode_points};
use crate::ann::{Near, Neighbor};
use crate::data::overflow;
use crate::error::{Error, Position, Result, check_fraction};
use crate::kernel::parallel;
use crate::limits::Limits;
use crate::progress::{Observer, Progress, Stage};
use crate::random::{DEFAULT_SEED, Purpose, Stream};
use crate::store::{Kind, Persist, Reader, Stored, Writer};

const RUNGS: Purpose = Purpose::new("ladder rungs");
const PROBES: Purpose = Purpose::new("ladder probes");
const MAX_RUNGS: usize = 1 << 12;

/// The nearest neighbour within a factor `c`, at any distance, from structures that each know one
/// radius.
///
/// The radii rise by `√c`, and a query finds by bisection the lowest rung that answers. The top
/// rung is so wide that beyond it any point will do. The bottom one lies below the gaps that a
/// sample of the points shows, and lists all that it holds within its radius, so a query closer
/// than that gets its exact nearest, however close two points are.
///
/// If you know the radius that matters, one [`Lsh`](crate::ann::Lsh) is far smaller. For top-k at a
/// measured recall, [`Index`](crate::ann::Index) is far quicker.
///
/// **Promise (proved):** the answer is at most `c` times as far as the nearest point, except with
/// probability delta for any one query. Over [`Grid`](crate::ann::Grid) it is certain.
///
/// **Cost:** one copy of the distinct points, and a structure for each rung, all within one
/// [`Limits`]. A query asks about `log2(rungs)` of them. Finding the radii takes 33 distances a
/// point.
///
/// ```
/// use randsketch::ann::{Ladder, Lsh, family::Euclidean};
/// use randsketch::Points;
///
/// let points = Points::from_vec(Vec::from_iter((0..2_000).map(|i| i as f32)), 2)?;
/// let ladder = Ladder::<Lsh<_>>::builder(Euclidean::new(2)?, 2.0, 1e-6).build(&points)?;
/// assert_eq!(ladder.nearest(&[500.01, 501.0])?.map(|found| found.id), Some(250));
/// assert!(ladder.nearest(&[-100.0, 1.0])?.is_some_and(|found| found.distance <= 200.0));
/// # Ok::<(), randsketch::Error>(())
/// ```
///
/// Indyk and Motwani, *Approximate nearest neighbors*, 1998.
#[derive(Clone)]
pub struct Ladder<R: Rung> {
    /// The distinct points.
    points: Arc<Collection<R::Family>>,
    /// By entry: the position of the point's first copy.
    ids: Vec<u64>,
    /// Ascending.
    radii: Vec<f64>,
    rungs: Vec<R>,
}

/// Builds a [`Ladder`]. [`Ladder::builder`] makes one.
///
/// ```
/// use randsketch::ann::{Gf2Index, Ladder, family::Hamming};
/// use randsketch::prelude::*;
///
/// let codes = BitVectors::from_bytes(&[0x00, 0x0f, 0xff], 8)?;
/// let ladder = Ladder::<Gf2Index>::builder(Hamming::new(8)?, 2.0, 0.01).seed(7).build(&codes)?;
/// assert_eq!(ladder.nearest(&BitVector::from_bytes(&[0x7f], 8)?)?.unwrap().id, 2);
/// # Ok::<(), randsketch::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct LadderBuilder<R: Rung> {
    family: R::Family,
    c: f64,
    delta: f64,
    seed: u64,
    observer: Observer,
    rung: PhantomData<R>,
}

impl<R: Rung> LadderBuilder<R> {
    /// The seed of the rungs.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// A callback that is told how many rungs are built, and can cancel the build.
    pub fn progress(
        self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Observer::new(callback), ..self }
    }

    /// Indexes a copy of `points`. Their ids are their positions, and of equal points the first
    /// stands for all.
    ///
    /// # Errors
    /// If `c` is not above 1, or so close to it that there would be more than 4,096 rungs; delta is
    /// not strictly between 0 and 1; the family refuses a point; the rungs are above the default
    /// [`Limits`]; or the callback cancels.
    pub fn build<'a>(
        &self,
        points: impl IntoIterator<Item = &'a <R::Family as HashFamily>::Point>,
    ) -> Result<Ladder<R>> {
        self.build_with_limits(points, Limits::default())
    }

    /// As [`build`](Self::build), under other limits.
    pub fn build_with_limits<'a>(
        &self,
        points: impl IntoIterator<Item = &'a <R::Family as HashFamily>::Point>,
        limits: Limits,
    ) -> Result<Ladder<R>> {
        Near::check_factor(self.c)?;
        check_fraction("delta", self.delta)?;
        let (points, ids) = distinct(self.family.clone(), points)?;
        let (radii, points) = (radii(&points, self.c, self.seed)?, Arc::new(points));
        // A bisection asks this many rungs at most, and the bottom one fails once for both calls.
        let asked = (radii.len() + 1).next_power_of_two().ilog2().max(1);
        let delta = (self.delta / f64::from(asked)).max(f64::from_bits(1));
        let (mut rungs, mut used) = (Vec::new(), 0);
        for (index, &r) in radii.iter().enumerate() {
            self.observer.report(Stage::Sketching, index, radii.len())?;
            // The second term binds only where rounding has lifted a rung to the metric's end.
            let factor = self.c.sqrt().min((1.0 + self.family.max_distance() / r) / 2.0);
            let seed = Stream::new(self.seed, RUNGS, index as u64).word();
            let left = radii.len() - index;
            let share = Limits::new(limits.max_bytes().saturating_sub(used) / left);
            let rung = R::over(Arc::clone(&points), Near::new(r, factor, delta)?, seed, share)
                .map_err(|error| for_whole_ladder(error, used, left, limits))?;
            used += rung.own_bytes();
            rungs.push(rung);
        }
        Ok(Ladder { points, ids, radii, rungs })
    }
}

/// Restates a rung's excess over its share of the limits, when `left` rungs like it remain.
fn for_whole_ladder(error: Error, used: usize, left: usize, limits: Limits) -> Error {
    match error {
        Error::LimitExceeded { what, needed, advice, .. } => Error::LimitExceeded {
            what: format!("{what}, in each of {left} rungs of a ladder,"),
            needed: needed.saturating_mul(left as u128).saturating_add(used as u128),
            limit: limits.max_bytes(),
            advice,
        },
        other => other,
    }
}

/// The distinct prepared points, and the position of the first copy of each.
fn distinct<'a, F: HashFamily>(
    family: F,
    points: impl IntoIterator<Item = &'a F::Point>,
) -> Result<(Collection<F>, Vec<u64>)> {
    fn bytes<P: Flat + ?Sized>(point: &P) -> &[u8] {
        bytemuck::cast_slice(point.values())
    }
    let (mut stored, mut ids) = (Collection::empty(family), Vec::new());
    let mut seen: HashTable<(u64, usize)> = HashTable::new();
    for (index, point) in points.into_iter().enumerate() {
        let point = prepare_point(&stored.family, point, index)?;
        let hash = xxh3_64(bytes(&*point));
        let same = |it: &(u64, usize)| it.0 == hash && bytes(stored.point(it.1)) == bytes(&*point);
        if let Entry::Vacant(place) = seen.entry(hash, same, |it| it.0) {
            place.insert((hash, stored.len()));
            stored.push(&point)?;
            ids.push(index as u64);
        }
    }
    Ok((stored, ids))
}

/// The radii of the rungs, ascending.
fn radii<F: HashFamily>(points: &Collection<F>, c: f64, seed: u64) -> Result<Vec<f64>> {
    let len = points.len();
    let distances = |from| (0..len).map(move |to| points.distance(points.point(from), to));
    let spread = distances(0).fold(0.0, f64::max);
    if spread == 0.0 {
        return Ok(Vec::new());
    }
    // A query at `t` from its nearest point is within `t + spread` of the first one, and within the
    // metric's greatest distance. Above the top, either is at most `c * t`.
    let floor = points.resolution().0.max(f64::MIN_POSITIVE);
    let top = (spread / (c - 1.0)).min(points.family.max_distance() / c).max(floor);
    if !(top * c.sqrt()).is_finite() {
        return Err(overflow::<f64>("the ladder's top radius", Position::Whole));
    }
    // Any bottom gives right answers. One below most gaps keeps the list that it returns short.
    let probes = Stream::new(seed, PROBES, 0).distinct(len.min(32), len);
    let gaps = parallel::map(probes.into_iter(), |probe| {
        distances(probe).filter(|&distance| distance > 0.0).fold(f64::INFINITY, f64::min)
    });
    let bottom = (gaps.into_iter().fold(f64::INFINITY, f64::min) / 2.0).max(floor);
    let below = |&r: &f64| (r > bottom).then(|| (r / c.sqrt()).max(floor));
    let mut radii = Vec::from_iter(std::iter::successors(Some(top), below).take(MAX_RUNGS + 1));
    if radii.len() > MAX_RUNGS {
        let requirement =
            format!("large enough for {MAX_RUNGS} rungs to span the radii {bottom:e} to {top:e}");
        return Err(Error::invalid("c", c, requirement));
    }
    radii.reverse();
    Ok(radii)
}

impl<R: Rung> Ladder<R> {
    /// The options for a ladder whose answers are within the factor `c`, except with probability
    /// `delta`.
    pub fn builder(family: R::Family, c: f64, delta: f64) -> LadderBuilder<R> {
        let (seed, observer) = (DEFAULT_SEED, Observer::default());
        LadderBuilder { family, c, delta, seed, observer, rung: PhantomData }
    }

    /// The radii of the rungs, ascending. Fewer than two distinct points need none.
    pub fn radii(&self) -> &[f64] {
        &self.radii
    }

    /// The memory of the rungs. One copy of the points comes on top.
    pub fn bytes(&self) -> usize {
        self.rungs.iter().map(R::own_bytes).sum()
    }

    /// A point at most `c` times as far from the query as the nearest. It is `None` only if there
    /// are no points.
    ///
    /// # Errors
    /// If the family refuses the query, or the distance overflows.
    pub fn nearest(&self, query: &<R::Family as HashFamily>::Point) -> Result<Option<Neighbor>> {
        let query = self.points.family.prepare(query)?;
        if self.ids.is_empty() {
            return Ok(None);
        }
        let mut best = Neighbor { id: 0, distance: self.points.distance(&query, 0) };
        let mut offer = |found: Neighbor| best = std::cmp::min_by(best, found, Neighbor::order);
        // The rungs below `low` have nothing within their radius, and `high` has answered.
        let (mut low, mut high) = (0, self.rungs.len());
        while low < high {
            let middle = low + (high - low) / 2;
            match self.rungs[middle].find_one(&query)? {
                Some(found) => {
                    offer(found);
                    high = middle;
                }
                None => low = middle + 1,
            }
        }
        if let (0, Some(bottom)) = (high, self.rungs.first()) {
            bottom.find_all(&query)?.into_iter().take(1).for_each(offer);
        }
        if !best.distance.is_finite() {
            return Err(overflow::<f64>("the distance", Position::Whole));
        }
        Ok(Some(Neighbor { id: self.ids[best.id as usize], ..best }))
    }
}

impl<R: Rung> fmt::Debug for Ladder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ladder")
            .field("family", &self.points.family)
            .field("distinct_points", &self.ids.len())
            .field("rungs", &self.rungs.len())
            .finish_non_exhaustive()
    }
}

/// A ladder can be saved if its rungs can.
impl<R: SavedRung> Persist for Ladder<R> {}

impl<R: SavedRung> Stored for Ladder<R> {
    fn kind() -> Kind {
        Kind::named(&format!("Ladder<{}>", R::name()))
    }

    fn encode(&self, writer: &mut Writer<'_>) {
        encode_points(&self.points, 0..self.ids.len(), writer);
        writer.values(&self.ids);
        writer.size(self.rungs.len());
        for rung in &self.rungs {
            encode_near(rung.question(), writer);
            rung.encode_rest(writer);
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        let points = decode_points::<R::Family>(reader)?;
        let (ids, count, floor) =
            (reader.values(points.len(), 1)?, reader.size()?, points.resolution().0);
        reader.require(count <= MAX_RUNGS, "no ladder has that many rungs")?;
        let (mut radii, mut rungs, mut used) = (Vec::new(), Vec::new(), 0);
        for _ in 0..count {
            let near = decode_near(reader, &points.family)?;
            reader.require(
                near.r() >= *radii.last().unwrap_or(&floor),
                "a rung's radius is too small",
            )?;
            let left = Limits::new(reader.limits().max_bytes().saturating_sub(used));
            let rung = R::decode_rest(reader, Arc::clone(&points), near, left)
                .map_err(|error| for_whole_ladder(error, used, 1, reader.limits()))?;
            reader.require(rung.ids_are_entries(), "a rung has ids of its own")?;
            used = used.saturating_add(rung.own_bytes());
            radii.push(near.r());
            rungs.push(rung);
        }
        Ok(Self { points, ids, radii, rungs })
    }
}
