//! Splitting one list's points in two, on the calling thread.

use super::centroids::mean;
use crate::kernel::cluster::subtract_from_rows;
use crate::kernel::linalg::norm;
use crate::kernel::vector;

/// The two centroids of 2-means on the flat `points`, started from the two sides of their principal
/// axis; or none if the points cannot be told apart.
pub(super) fn bisect(points: &[f32], dim: usize) -> Option<[Vec<f32>; 2]> {
    const POWER_STEPS: usize = 3;
    const LLOYD_STEPS: usize = 4;
    // Centred and scaled to length 1 at most, nothing cancels or overflows.
    let mut offsets = vec![0.0; points.len()];
    subtract_from_rows(points, &mean(points.chunks_exact(dim), dim), &mut offsets);
    let mut axis = offsets.chunks_exact(dim).max_by_key(|offset| norm(offset).to_bits())?.to_vec();
    let scale = Some(norm(&axis).recip() as f32).filter(|scale| scale.is_finite())?;
    offsets.iter_mut().chain(&mut axis).for_each(|value| *value *= scale);
    let offsets = || offsets.chunks_exact(dim);

    for _ in 0..POWER_STEPS {
        let mut next = vec![0.0; dim];
        offsets()
            .for_each(|offset| vector::add_scaled(&mut next, vector::dot(offset, &axis), offset));
        let length = norm(&next) as f32;
        axis = next.iter().map(|value| value / length).collect();
    }
    let mut sides: Vec<usize> =
        offsets().map(|offset| usize::from(vector::dot(offset, &axis) > 0.0)).collect();
    let means = |points: &[f32], sides: &[usize]| {
        [0, 1].map(|side| {
            let members = points.chunks_exact(dim).zip(sides).filter(|member| *member.1 == side);
            mean(members.map(|member| member.0), dim)
        })
    };
    for _ in 1..LLOYD_STEPS {
        let [first, second] = means(points, &sides);
        for (side, point) in sides.iter_mut().zip(points.chunks_exact(dim)) {
            let square = |centroid| vector::squared_distance(point, centroid);
            *side = usize::from(square(&second) < square(&first));
        }
    }
    (sides.contains(&0) && sides.contains(&1)).then(|| means(points, &sides))
}
