//! A whole run: sketch, cluster the sketches, lift, refine.

use super::assign::Assignment;
use super::lloyd::{Lloyd, Outcome, Start};
use super::plan::{Plan, sketch_all, sketch_flat, sparse_sketch};
use super::space::Space;
use super::turned::Turned;
use super::weights::Weights;
use super::{Clustering, KMeans, seeding};
use crate::data::{Points, Shape, check_finite, overflow};
use crate::error::{Error, Position, Result, check_at_most, check_positive, check_size};
use crate::kernel::cluster::LANES;
use crate::kernel::{Layout, MatrixRef, precompiled};
use crate::limits::{Limits, bytes_of};
use crate::progress::Stage;
use crate::random::{Purpose, Stream};
use crate::real::Real;

const PURPOSE: Purpose = Purpose::new("kmeans seeding");

/// The assignment counts groups of centroids in floating point, which is exact up to here.
pub(super) const MAX_CLUSTERS: usize = 1 << 24;

precompiled! {
    pub(super) fn fit<T>(options: &KMeans<T>, points: MatrixRef<'_, T>, limits: Limits) -> Result<Clustering<T>> = fit_checked;

    pub(super) fn predict<T>(centroids: &Points<'_, T>, points: MatrixRef<'_, T>) -> Result<Vec<u32>> = nearest_centroids;
}

fn fit_checked<T: Real>(
    options: &KMeans<T>,
    points: MatrixRef<'_, T>,
    limits: Limits,
) -> Result<Clustering<T>> {
    check_options(options, points, limits)?;
    let space = Space::new(points)?;
    space.check_spread()?;
    run(options, &space, limits)
}

/// Clusters points for an index. Where their distances underflow, any partition serves it.
pub(crate) fn partition(
    options: &KMeans<f32>,
    points: &Points<'_, f32>,
) -> Result<Clustering<f32>> {
    run(options, &Space::new(points.into())?, Limits::default())
}

fn nearest_centroids<T: Real>(
    centroids: &Points<'_, T>,
    points: MatrixRef<'_, T>,
) -> Result<Vec<u32>> {
    check_size("the points' dimension", centroids.dim(), points.ncols())?;
    let mut assignment = Assignment::new(points.nrows())?;
    if points.nrows() > 0 {
        assignment.update(&Space::new(points)?, None, centroids.as_slice())?;
    }
    Ok(assignment.labels)
}

fn check_options<T: Real>(
    options: &KMeans<T>,
    points: MatrixRef<'_, T>,
    limits: Limits,
) -> Result<()> {
    let (clusters, dim) = (options.clusters, points.ncols());
    check_positive("the dimension", dim)?;
    check_positive("clusters", clusters)?;
    check_at_most("clusters", clusters, "the number of points", points.nrows())?;
    check_at_most("clusters", clusters, "the most that are supported", MAX_CLUSTERS)?;
    check_positive("restarts", options.restarts)?;
    if !(0.0..=f64::MAX).contains(&options.tolerance) {
        return Err(Error::invalid("tolerance", options.tolerance, "finite and not negative"));
    }
    let (accuracy, sketch) = (options.accuracy.is_some(), options.sketch.is_some());
    for (conflict, first, second) in [
        (accuracy && sketch, "accuracy", "sketch"),
        (options.exact && accuracy, "exact", "accuracy"),
        (options.exact && sketch, "exact", "sketch"),
        (options.initial.is_some() && options.restarts > 1, "initial centroids", "restarts"),
    ] {
        if conflict {
            return Err(Error::ConflictingOptions { first, second });
        }
    }
    if let Some(initial) = &options.initial {
        check_size("the number of initial centroids", clusters, initial.len())?;
        check_size("the initial centroids' dimension", dim, initial.dim())?;
        check_finite("the initial centroids", initial.into(), Shape::Points)?;
    }
    match points.layout() {
        Layout::Dense(_) => return Ok(()),
        Layout::SparseRows(_) => {}
        // The columns of a CSR matrix take no room, so there may be any number of them.
        Layout::SparseColumns(_) => limits.check(
            bytes_of::<f64>(points.nrows(), 4),
            || format!("labelling {} points", points.nrows()),
            "check that each row is a point, or pass larger Limits",
        )?,
    }
    // Centroids are dense, so for sparse points they can be far larger than the data in hand.
    limits.check(
        bytes_of::<T>(2 * clusters + clusters.next_multiple_of(LANES), dim),
        || format!("working on {clusters} dense centroids of {dim} dimensions"),
        "sketch the points with `SparseSign` first, or pass larger Limits",
    )
}

fn run<T: Real>(
    options: &KMeans<T>,
    space: &Space<'_, T>,
    limits: Limits,
) -> Result<Clustering<T>> {
    let KMeans { clusters, seed, ref observer, .. } = *options;
    let weights = Weights::new(options.weights.as_deref(), space.len())?;
    let plan = Plan::new(options, space, limits)?;
    let mut initial = options.initial.as_ref().map(|initial| initial.as_slice().to_vec());

    let (mut turned, mut oblivious) = (None, None);
    match &plan {
        Plan::Turned(dim) => turned = Some(Turned::new(space, weights, *dim, seed, observer)?),
        Plan::Oblivious { sketch, .. } => {
            oblivious = Some(sketch_all(&**sketch, space, observer)?);
            if let Some(centroids) = &mut initial {
                *centroids = sketch_flat(&**sketch, space, centroids, &mut Vec::new())?.into_vec();
            }
        }
        // Seeding needs dense points.
        Plan::Exact if space.sparse().is_some() && initial.is_none() => {
            oblivious = Some(sketch_all(&sparse_sketch(space, seed)?, space, observer)?);
        }
        Plan::Exact => {}
    }
    let flat = turned.as_ref().map(Turned::sketches).or(oblivious.as_ref().map(Points::as_slice));
    let width = flat.map_or(0, |flat| flat.len() / space.len());
    let sketches = flat
        .map(|flat| Space::of_sketches(MatrixRef::from_row_major(flat, space.len(), width)?))
        .transpose()?;
    let small = sketches.as_ref().unwrap_or(space);

    let lloyd = Lloyd {
        space,
        turned: None,
        sketches: None,
        weights,
        tolerance: options.tolerance,
        max_steps: options.max_iterations,
        observer,
        stage: Stage::Iterating,
    };
    let attempt = |restart: usize| -> Result<Outcome<T>> {
        let (first, flat) = if matches!(plan, Plan::Exact) { (space, None) } else { (small, flat) };
        let centroids = match &initial {
            Some(centroids) => centroids.clone(),
            None => {
                let mut stream = Stream::new(seed, PURPOSE, restart as u64);
                first.gather(
                    seeding::choose(small, weights, clusters, &mut stream, observer)?.into_iter(),
                )?
            }
        };
        let rough =
            Lloyd { space: first, sketches: flat, ..lloyd }.run(Start::Centroids(centroids))?;
        if matches!(plan, Plan::Exact) {
            return Ok(rough);
        }
        let max_steps = options.max_refinements.unwrap_or(options.max_iterations);
        let refine = Lloyd { turned: turned.as_ref(), max_steps, stage: Stage::Refining, ..lloyd };
        let refined =
            refine.run(Start::Partition { labels: &rough.assignment.labels, clusters })?;
        Ok(Outcome { steps: rough.steps + refined.steps, ..refined })
    };

    let mut best = attempt(0)?;
    for restart in 1..options.restarts {
        let other = attempt(restart)?;
        if weights.average(&other.assignment.squares) < weights.average(&best.assignment.squares) {
            best = other;
        }
    }
    let cost = weights.total(&best.assignment.squares);
    if !cost.is_finite() {
        return Err(overflow::<f64>("the cost", Position::Whole));
    }
    Ok(Clustering {
        sizes: super::clustering::sizes(&best.assignment.labels, clusters),
        centroids: Points::from_vec(best.centroids, space.dim())?,
        labels: best.assignment.labels,
        cost,
        iterations: best.steps,
        converged: best.converged,
        method: plan.method(),
        error_bound: plan.error_bound(),
    })
}
