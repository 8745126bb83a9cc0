//! Setting exact copies aside, so that they fill no bucket.

use xxhash_rust::xxh3::xxh3_64;

use super::corpus::Corpus;
use super::forest::{Forest, Member};
use super::keys::Keys;
use crate::error::Result;

/// Links each set to its first copy, and returns the first copies of all but the empty set.
pub(super) fn link(corpus: Corpus<'_>, keys: Keys<'_>, forest: &mut Forest) -> Result<Vec<Member>> {
    let mut members = Vec::from_iter(
        (0..corpus.len() as Member).filter(|member| corpus.stored_size(*member) > 0),
    );
    let alike = keys.equal_in_all_bands(&members)?;
    let links = corpus.map(alike.runs(), |run, reader| {
        let (mut links, mut hashed) = (Vec::new(), Vec::new());
        for bucket in alike.iter_in(run) {
            hashed.clear();
            for member in bucket {
                hashed.push((xxh3_64(bytemuck::cast_slice(reader.set(*member)?)), *member));
            }
            hashed.sort_unstable();
            for copies in hashed.chunk_by(|a, b| a.0 == b.0) {
                for (_, copy) in &copies[1..] {
                    links
                        .extend(reader.link(copies[0].1, *copy)?.filter(|it| it.similarity == 1.0));
                }
            }
        }
        // The order of the hashes depends on the byte order, and the result must not.
        links.sort_unstable_by_key(|link| link.second);
        Ok(links)
    })?;
    let mut is_copy = vec![false; corpus.len()];
    forest.join(links.into_iter().flatten().inspect(|link| is_copy[link.second] = true))?;
    members.retain(|member| !is_copy[*member as usize]);
    Ok(members)
}
