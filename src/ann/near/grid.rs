//! Point location among equal balls.

use std::f64::consts::{LN_10, PI};
use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use statrs::function::factorial::ln_binomial;
use statrs::function::gamma::ln_gamma;

use super::collection::{Collection, sorted};
use super::family::{Euclidean, HashFamily, floor};
use super::lists::Lists;
use super::rung::Rung;
use super::rung::sealed::Search;
use super::saved::{SavedRung, decode_whole, encode_whole};
use crate::ann::{Near, Neighbor};
use crate::error::{Error, Result, check_at_most};
use crate::limits::Limits;
use crate::random::{GOLDEN, mix};
use crate::store::{Kind, Persist, Reader, Stored, Writer};
use crate::{Points, Real};

/// The most dimensions. Only a huge `c` gets this far within any memory.
const MAX_DIM: usize = 64;
/// The most cells along a radius, which keeps the cells' coordinates within an `i64`.
const MAX_RADIUS: f64 = (1 << 20) as f64;
/// Where the origin lies in its cell. Round numbers then fall inside cells, and not on the corners
/// where 2^dim of them meet.
const SHIFT: f64 = 0.381_966;
const ADVICE: &str = "raise c, use Lsh, which suits any dimension, or pass larger Limits";

/// Near-neighbour search in a few dimensions, with one look-up and no chance of a miss.
///
/// Space is cut into cubes of side `(c - 1) r / √dim`, and each point is filed under every cube that
/// its ball of radius `r` meets. Any point in the query's cube is then an answer. At `c = 2` a point
/// takes about 13 cells in 2 dimensions, 62 in 3 and 1,500 in 5, so beyond that use
/// [`Lsh`](crate::ann::Lsh).
///
/// **Promise (proved):** [`near`](Self::near) always answers if a point lies within `r`, and never
/// beyond `c * r`. [`within`](Self::within) is exact. Nothing is random, and delta is ignored.
///
/// **Cost:** a copy of the points, and 8 bytes for each cell of each point.
///
/// ```
/// use randsketch::ann::{Grid, Near};
/// use randsketch::Points;
///
/// let points = Points::from_slice(&[0.0, 0.0, 10.0, 10.0], 2)?;
/// let grid = Grid::new(&points, Near::new(1.0, 1.5, 0.01)?)?;
/// assert_eq!(grid.near(&[10.0, 9.0])?.map(|found| found.id), Some(1));
/// assert_eq!(grid.near(&[10.0, 8.0])?, None);
/// # Ok::<(), randsketch::Error>(())
/// ```
///
/// Indyk and Motwani, *Approximate nearest neighbors*, 1998.
#[derive(Clone)]
pub struct Grid<T: Real> {
    points: Arc<Collection<Euclidean<T>>>,
    near: Near,
    lattice: Lattice,
    /// By a hash of the cell. Cells that share a list only cost checks.
    lists: Lists,
}

#[derive(Clone, Copy)]
struct Lattice {
    side: f64,
    /// The radius of a ball, in cells.
    radius: f64,
}

impl Lattice {
    fn new(dim: usize, near: Near) -> Self {
        let per_radius = (dim as f64).sqrt() / (near.c() - 1.0);
        // A little more, for the rounding of places and of distances.
        Self { side: near.r() / per_radius, radius: 1.001 * per_radius + 1e-12 }
    }

    /// The cell that holds a coordinate, and how far into it the coordinate lies.
    #[inline]
    fn place<T: Real>(self, value: T) -> (i64, f64) {
        let place = value.widen() / self.side + SHIFT;
        let cell = floor(place);
        (cell, place - cell as f64)
    }

    fn hash_of<T: Real>(self, point: &[T]) -> u64 {
        point.iter().fold(0, |hash, value| extend(hash, self.place(*value).0))
    }

    /// Visits the hash of every cell that the ball around `point` meets.
    fn cells<T: Real>(
        self,
        point: &[T],
        visit: &mut impl FnMut(u64) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.slice(point, 0, self.radius.powi(2), visit)
    }

    /// The cells in the remaining coordinates, where the ball has the squared radius `left`.
    fn slice<T: Real>(
        self,
        rest: &[T],
        hash: u64,
        left: f64,
        visit: &mut impl FnMut(u64) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let ((cell, inside), reach) = (self.place(rest[0]), left.max(0.0).sqrt());
        for step in floor(inside - reach)..=floor(inside + reach) {
            let hash = extend(hash, cell + step);
            if rest.len() == 1 {
                visit(hash)?;
            } else {
                let gap = (step as f64 - inside).max(inside - (step + 1) as f64).max(0.0);
                self.slice(&rest[1..], hash, left - gap * gap, visit)?;
            }
        }
        ControlFlow::Continue(())
    }

    /// The logarithm of the cells that a ball meets on average: the volume within its radius of a
    /// cell, by Steiner's formula.
    fn ln_mean_cells(self, dim: usize) -> f64 {
        let ln_term = |axes: usize| {
            let half = axes as f64 / 2.0;
            let ln_ball = half * (PI * self.radius.powi(2)).ln() - ln_gamma(half + 1.0);
            ln_binomial(dim as u64, axes as u64) + ln_ball
        };
        let largest = (0..=dim).map(ln_term).fold(0.0, f64::max);
        largest + (0..=dim).map(|axes| (ln_term(axes) - largest).exp()).sum::<f64>().ln()
    }
}

#[inline]
fn extend(hash: u64, cell: i64) -> u64 {
    mix(hash.wrapping_add(GOLDEN) ^ cell as u64)
}

#[inline]
fn list_of(hash: u64, lists: usize) -> usize {
    ((u128::from(hash) * lists as u128) >> 64) as usize
}

/// The lists for a number of cells. A query meets two points of other cells, on average.
fn list_count(cells: usize) -> usize {
    cells / 2 + 1
}

impl<T: Real> Grid<T> {
    /// Indexes a copy of `points`. Their ids are their positions.
    ///
    /// # Errors
    /// If a value is not finite, or so large that rounding swamps `r`; or if the cells are above the
    /// default [`Limits`]. That error gives their number.
    pub fn new(points: &Points<'_, T>, near: Near) -> Result<Self> {
        Self::new_with_limits(points, near, Limits::default())
    }

    /// As [`new`](Self::new), under other limits.
    pub fn new_with_limits(points: &Points<'_, T>, near: Near, limits: Limits) -> Result<Self> {
        check_expected_cells(points.len(), points.dim(), near, limits)?;
        let points = Collection::new(Euclidean::new(points.dim())?, points)?;
        points.check_resolves(near.r())?;
        Self::over(Arc::new(points), near, 0, limits)
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of cells that the balls meet, counted once for each ball.
    pub fn cells(&self) -> usize {
        self.lists.entries()
    }

    /// Some point within `c * r` of the query. It is `None` only if no point lies within `r`.
    ///
    /// # Errors
    /// If the query has the wrong length, or a value that is not finite.
    pub fn near(&self, query: &[T]) -> Result<Option<Neighbor>> {
        self.find_one(&self.points.family.prepare(query)?)
    }

    /// Every point within `r` of the query, nearest first.
    ///
    /// # Errors
    /// As for [`near`](Self::near).
    pub fn within(&self, query: &[T]) -> Result<Vec<Neighbor>> {
        self.find_all(&self.points.family.prepare(query)?)
    }

    fn find(&self, query: &[T], radius: f64) -> impl Iterator<Item = Neighbor> {
        let list = self.lists.list(list_of(self.lattice.hash_of(query), self.lists.count()));
        // Two cells of one ball may share the list.
        let entries = list.chunk_by(|a, b| a == b).map(|copies| copies[0] as usize);
        entries.filter_map(move |entry| self.points.check(query, entry, radius))
    }
}

/// Refuses a hopeless grid before any cell is visited.
fn check_expected_cells(len: usize, dim: usize, near: Near, limits: Limits) -> Result<()> {
    let lattice = Lattice::new(dim, near);
    if len > 0 {
        let ln_cells = lattice.ln_mean_cells(dim) + (len as f64).ln();
        let (cells, exponent) = (ln_cells.exp(), (ln_cells / LN_10).floor());
        let count = format!("{:.1}e{exponent}", (ln_cells - exponent * LN_10).exp());
        limits.check(
            (8.0 * cells) as u128,
            || format!("a grid of about {count} cells ({len} points in {dim} dimensions)"),
            ADVICE,
        )?;
    }
    check_at_most("the dimension", dim, "the most that a grid has", MAX_DIM)?;
    if lattice.radius > MAX_RADIUS {
        let requirement = format!("large enough for at most {MAX_RADIUS} cells along a radius");
        return Err(Error::invalid("c", near.c(), requirement));
    }
    Ok(())
}

impl<T: Real> Rung for Grid<T> {
    type Family = Euclidean<T>;
}

impl<T: Real> Search<Euclidean<T>> for Grid<T> {
    fn over(
        points: Arc<Collection<Euclidean<T>>>,
        near: Near,
        _: u64,
        limits: Limits,
    ) -> Result<Self> {
        let (len, dim) = (points.len(), points.family.dim());
        check_expected_cells(len, dim, near, limits)?;
        let lattice = Lattice::new(dim, near);
        // Points that sit on corners meet more cells than the average.
        let (mut cells, most) = (0, limits.max_bytes() / 8);
        _ = (0..len).try_for_each(|entry| {
            lattice.cells(points.point(entry), &mut |_| {
                cells += 1;
                if cells > most { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })
        });
        let count = list_count(cells);
        limits.check(
            Lists::bytes_for(count, cells).max(8 * cells as u128),
            || format!("a grid of at least {cells} cells ({len} points in {dim} dimensions)"),
            ADVICE,
        )?;
        let lists = Lists::new(count, len, |entry, file| {
            _ = lattice.cells(points.point(entry), &mut |hash| {
                file(list_of(hash, count));
                ControlFlow::Continue(())
            });
        })?;
        Ok(Self { points, near, lattice, lists })
    }

    fn question(&self) -> Near {
        self.near
    }

    fn own_bytes(&self) -> usize {
        Lists::bytes_for(self.lists.count(), self.cells()) as usize
    }

    fn find_one(&self, query: &[T]) -> Result<Option<Neighbor>> {
        Ok(self.find(query, self.near.reach()).next())
    }

    fn find_all(&self, query: &[T]) -> Result<Vec<Neighbor>> {
        Ok(sorted(self.find(query, self.near.r())))
    }
}

impl<T: Real> fmt::Debug for Grid<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grid")
            .field("len", &self.len())
            .field("dim", &self.points.family.dim())
            .field("near", &self.near)
            .field("cells", &self.cells())
            .finish_non_exhaustive()
    }
}

impl<T: Real> Persist for Grid<T> {}

impl<T: Real> Stored for Grid<T> {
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

impl<T: Real> SavedRung for Grid<T> {
    fn name() -> String {
        format!("Grid<{}>", T::NAME)
    }

    fn encode_rest(&self, _: &mut Writer<'_>) {}

    fn decode_rest(
        _: &mut Reader<'_>,
        points: Arc<Collection<Euclidean<T>>>,
        near: Near,
        limits: Limits,
    ) -> Result<Self> {
        Self::over(points, near, 0, limits)
    }
}
