//! How hard a query looks, and the fixed sequence of efforts that a calibration chooses from.

use statrs::distribution::{ContinuousCDF, Normal};

use super::centroids::SURE;
use super::settings::{Settings, Store};

/// The first three are the rules of `probe`, each of which may call for a list.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Effort {
    pub(super) reach: f32,
    pub(super) boundary: f32,
    pub(super) overlap: Option<f32>,
    /// How many standard deviations the estimate from a code's signs is allowed to be too high.
    pub(super) confidence: f32,
}

impl Effort {
    /// Every list that can hold a neighbour, and next to no chance to overlook one there.
    pub(super) const THOROUGH: Self =
        Self { reach: f32::INFINITY, boundary: 0.0, overlap: None, confidence: SURE };

    /// The effort of [`Search::effort`](super::Search::effort).
    pub(super) fn scaled(self, factor: f64) -> Self {
        if factor == 1.0 {
            return self;
        }
        let (factor, largest) = (factor.min(1e12) as f32, Step(Step::LAST.0 - 1).size());
        let reach = self.reach.min(largest) * factor;
        Self {
            reach: if reach > largest { f32::INFINITY } else { reach },
            boundary: self.boundary * factor,
            overlap: self.overlap.map(|overlap| overlap.min(f32::MAX) * factor),
            confidence: self.confidence * factor.powf(0.25),
        }
    }
}

/// A place in the sequence. A later step scans all that an earlier one does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub(super) struct Step(pub(super) u8);

impl Step {
    /// The thorough one.
    pub(super) const LAST: Self = Self(253);

    /// The first step at which `holds`, which must then hold at all later ones; or else the last.
    pub(super) fn first_where(mut holds: impl FnMut(Self) -> bool) -> Self {
        let (mut low, mut high) = (0, Self::LAST.0);
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if holds(Self(middle)) { (low, middle) } else { (middle + 1, high) };
        }
        Self(low)
    }

    /// Doublings of the size above 1.
    fn octaves(self) -> f32 {
        (f32::from(self.0) - 140.0) / 28.0
    }

    /// From 1/32 to 16, by 2.5% a step, and then infinity.
    fn size(self) -> f32 {
        if self == Self::LAST { f32::INFINITY } else { self.octaves().exp2() }
    }

    pub(super) fn overlap(self) -> f32 {
        16.0 * self.size()
    }
}

/// The efforts by step. They follow from the settings alone, and so not from any sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sequence {
    boundary: f32,
    confidence: f32,
    /// The share of the neighbours that may be missed.
    misses: f64,
}

impl Sequence {
    pub(super) fn new(settings: &Settings) -> Self {
        let misses = 1.0 - settings.recall;
        // A neighbour in a random direction crosses a given boundary by this many deviations as
        // often as it may be missed. Most are well inside the k-th distance, hence the discount.
        let boundary = 0.91 * deviations_for(misses).max(0.0) / (settings.dim as f32).sqrt();
        // Even if every neighbour were as far as the k-th, the signs would lose only half of that share.
        // Where true distances decide, the bound is itself too high by some of those deviations.
        let spare = if settings.store == Store::Points { 0.6 } else { 0.0 };
        let confidence = deviations_for((misses / 2.0).min(0.1)).min(SURE) - spare;
        Self { boundary, confidence, misses }
    }

    pub(super) fn at(&self, step: Step) -> Effort {
        if step == Step::LAST {
            return Effort::THOROUGH;
        }
        // Past a reach of 1 there are few lists left to gain from, so the signs must lose less.
        let confidence = (self.confidence + 0.6 * step.octaves().max(0.0)).min(SURE);
        Effort { reach: step.size(), boundary: self.boundary, overlap: None, confidence }
    }

    /// The effort for `count` of `len` points where no calibration has been: under a filter, within
    /// a radius, or for more neighbours. It goes beyond the greatest calibrated `step`, and takes
    /// the calibrated `overlap` or what points with no preferred direction would need.
    pub(super) fn widened(&self, step: Step, overlap: Step, count: usize, len: usize) -> Effort {
        let share = 0.4 * self.misses * count.min(len) as f64 / len as f64;
        let plain = self.at(step);
        Effort {
            reach: 1.25 * plain.reach,
            boundary: 1.25 * plain.boundary,
            overlap: Some(overlap.overlap().max(deviations_for(share))),
            confidence: (plain.confidence + 1.5).min(SURE),
        }
    }
}

/// The number of standard deviations that a normal draw exceeds with probability `tail`.
fn deviations_for(tail: f64) -> f32 {
    -Normal::standard().inverse_cdf(tail.clamp(1e-30, 0.999)) as f32
}
