//! Setting exact copies aside, so that they crowd no bucket.

use xxhash_rust::xxh3::xxh3_64;

use super::forest::{Forest, Member};
use super::judge::{Judge, map_jobs};
use super::partition::Partition;
use crate::error::Result;

/// Links each set to its first copy, and returns the first copies of all but the empty set.
pub(super) fn link(judge: &Judge<'_>, forest: &mut Forest) -> Result<Vec<Member>> {
    let mut members =
        Vec::from_iter((0..judge.len() as Member).filter(|member| !judge.is_empty_set(*member)));
    let alike =
        Partition::new(&members, |member| xxh3_64(bytemuck::cast_slice(judge.slots(member))))?;
    let links = map_jobs(alike.runs(), |run, recent| {
        let (mut links, mut marked) = (Vec::new(), Vec::new());
        for bucket in alike.buckets_in(run) {
            marked.clear();
            marked
                .extend(bucket.iter().map(|member| (judge.fingerprint(*member, recent), *member)));
            marked.sort_unstable();
            for copies in marked.chunk_by(|a, b| a.0 == b.0) {
                let checked =
                    copies[1..].iter().filter_map(|copy| judge.link(copies[0].1, copy.1, recent));
                links.extend(checked.filter(|link| link.similarity == 1.0));
            }
        }
        links
    })?;
    let mut links = links.concat();
    // The order of the buckets depends on the byte order, and the result must not.
    links.sort_unstable_by_key(|link| link.second);
    forest.join(links);
    members.retain(|member| forest.root(*member) == *member);
    Ok(members)
}
