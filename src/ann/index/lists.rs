//! The points' codes, in a list for each centroid.

use super::Metric;
use super::codes::{Code, Codes};
use super::probe::Probe;
use super::rotation::Rotation;
use super::vectors::{Vectors, grow};
use crate::error::Result;
use crate::kernel::{parallel, prefetch_all, vector, zeroed};
use crate::progress::{Observer, Stage};

/// Where a point's code is.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Place {
    pub(super) list: u32,
    pub(super) position: u32,
}

/// Every point is in the list of the centroid that was nearest when it came.
#[derive(Clone)]
pub(super) struct Lists {
    pub(super) metric: Metric,
    pub(super) rotation: Rotation,
    /// The origin that centroids and Euclidean queries are rotated about.
    pub(super) centre: Vec<f32>,
    pub(super) centroids: Vec<f32>,
    /// The centroids' own codes, which spare a query most of its distances to them.
    pub(super) directory: Codes,
    pub(super) codes: Vec<Codes>,
    /// No point of a list is farther than this from its centroid.
    pub(super) radii: Vec<f32>,
    /// By slot.
    pub(super) places: Vec<Place>,
}

impl Lists {
    /// Encodes `vectors`, given each one's nearest among the flat `centroids`.
    pub(super) fn new(
        metric: Metric,
        seed: u64,
        vectors: &Vectors,
        centroids: Vec<f32>,
        labels: &[u32],
        observer: &Observer,
    ) -> Result<Self> {
        let (count, centre) =
            (centroids.len() / vectors.dim, trimmed_mean(&centroids, vectors.dim));
        let mut lists = Self::blank(metric, seed, centre, centroids)?;
        let width = lists.rotation.width();
        let (mut members, mut places) = (vec![Vec::new(); count], Vec::new());
        grow("the index", &mut places, labels.len())?;
        for (slot, &list) in labels.iter().enumerate() {
            places.push(Place { list, position: members[list as usize].len() as u32 });
            members[list as usize].push(slot as u32);
        }

        let mut codes = members
            .iter()
            .map(|slots| Codes::new(width, slots.len()))
            .collect::<Result<Vec<_>>>()?;
        let mut radii = zeroed::<f32>("the index", count, 1)?;
        let counter = observer.counter(Stage::Sketching, count);
        parallel::try_for_each(
            codes.iter_mut().zip(&mut radii).enumerate(),
            |(list, (codes, radius))| {
                let (mut encoder, slots) = (Encoder::new(&lists, list), &members[list]);
                for (position, &slot) in slots.iter().enumerate() {
                    if let Some(next) = slots.get(position + 2) {
                        prefetch_all(vectors.point(*next as usize));
                    }
                    *radius = radius.max(encoder.encode(vectors.point(slot as usize)));
                    codes.set(position, &encoder.code, slot);
                }
                counter.step()
            },
        )?;
        (lists.codes, lists.radii, lists.places) = (codes, radii, places);
        Ok(lists)
    }

    /// All that follows from the centroids, with the lists themselves still to be filled in.
    pub(super) fn blank(
        metric: Metric,
        seed: u64,
        centre: Vec<f32>,
        centroids: Vec<f32>,
    ) -> Result<Self> {
        let rotation = Rotation::new(centre.len(), seed)?;
        let width = rotation.width();
        let mut directory = Codes::new(width, centroids.len() / centre.len())?;
        let (mut code, mut rotated, zeros) = (Code::default(), vec![0.0; width], vec![0.0; width]);
        for (list, centroid) in centroids.chunks_exact(centre.len()).enumerate() {
            rotation.apply(centroid, Some(&centre), &mut rotated);
            code.set(metric, &rotated, &zeros);
            directory.set(list, &code, list as u32);
        }
        let (codes, radii, places) = Default::default();
        Ok(Self { metric, rotation, centre, centroids, directory, codes, radii, places })
    }

    #[inline]
    pub(super) fn centroid(&self, list: usize) -> &[f32] {
        &self.centroids[list * self.centre.len()..][..self.centre.len()]
    }

    /// Adds the code of the point in the next slot, or changes nothing.
    pub(super) fn push(&mut self, point: &[f32]) -> Result<()> {
        let list = self.nearest_centroid(point);
        let mut encoder = Encoder::new(self, list);
        let (radius, code) = (encoder.encode(point), encoder.code);
        let place = Place { list: list as u32, position: self.codes[list].len() as u32 };
        grow("the index", &mut self.places, 1)?;
        self.codes[list].push(&code, self.places.len() as u32)?;
        self.places.push(place);
        self.radii[list] = self.radii[list].max(radius);
        Ok(())
    }

    /// The list whose centroid is nearest in Euclidean distance, whatever the metric.
    pub(super) fn nearest_centroid(&self, point: &[f32]) -> usize {
        if self.metric.is_spatial() {
            return Probe::nearest_list(self, point);
        }
        let squares = self
            .centroids
            .chunks_exact(point.len())
            .map(|centroid| vector::squared_distance(point, centroid));
        squares.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |nearest| nearest.0)
    }

    /// Follows [`Vectors::swap_remove`].
    pub(super) fn swap_remove(&mut self, slot: usize) {
        let Place { list, position } = self.places[slot];
        let moved = self.codes[list as usize].swap_remove(position as usize);
        self.places[moved as usize].position = position;
        self.places.swap_remove(slot);
        if let Some(place) = self.places.get(slot) {
            self.codes[place.list as usize].set_slot(place.position as usize, slot as u32);
        }
    }
}

/// Encodes points for one list.
struct Encoder<'a> {
    lists: &'a Lists,
    centroid: &'a [f32],
    anchor: Vec<f32>,
    residual: Vec<f32>,
    code: Code,
}

impl<'a> Encoder<'a> {
    fn new(lists: &'a Lists, list: usize) -> Self {
        let (centroid, mut anchor) = (lists.centroid(list), vec![0.0; lists.rotation.width()]);
        lists.rotation.apply(centroid, Some(&lists.centre), &mut anchor);
        Self { lists, centroid, residual: anchor.clone(), anchor, code: Code::default() }
    }

    /// Sets `code`, and returns the point's distance from the centroid.
    fn encode(&mut self, point: &[f32]) -> f32 {
        self.lists.rotation.apply(point, Some(self.centroid), &mut self.residual);
        self.code.set(self.lists.metric, &self.residual, &self.anchor)
    }
}

/// The mean of the flat `points`, without the farthest tenth, which may be outliers.
fn trimmed_mean(points: &[f32], dim: usize) -> Vec<f32> {
    let mean = |points: &[&[f32]]| {
        let mut sums = vec![0.0; dim];
        for point in points {
            sums.iter_mut().zip(*point).for_each(|(sum, value)| *sum += f64::from(*value));
        }
        sums.iter().map(|sum| (sum / points.len() as f64) as f32).collect::<Vec<_>>()
    };
    let mut points: Vec<&[f32]> = points.chunks_exact(dim).collect();
    let rough = mean(&points);
    // The bits of distances order as the distances do.
    points.sort_by_cached_key(|point| vector::distance(point, &rough).to_bits());
    mean(&points[..points.len() - points.len() / 10])
}
