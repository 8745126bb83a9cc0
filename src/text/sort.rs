//! Sorting hashes, about twice as fast as by comparisons.

/// Writes `hashes` over `sorted`, ascending. Being uniform, they are nearly in order once they are
/// dealt into as many bins by their top bits.
pub(super) fn sort_hashes(hashes: &[u64], counts: &mut Vec<u32>, sorted: &mut Vec<u64>) {
    hashes.clone_into(sorted);
    // Beyond this range the bins cost more than they save, or leave the cache.
    if !(24..1 << 17).contains(&hashes.len()) {
        return sorted.sort_unstable();
    }
    let bins = 2 * hashes.len();
    let bin = |hash: u64| (((hash >> 32) * bins as u64) >> 32) as usize;
    counts.clear();
    counts.resize(bins, 0);
    hashes.iter().for_each(|hash| counts[bin(*hash)] += 1);
    let mut start = 0;
    for count in counts.iter_mut() {
        start += std::mem::replace(count, start);
    }
    for hash in hashes {
        let place = &mut counts[bin(*hash)];
        sorted[*place as usize] = *hash;
        *place += 1;
    }
    // Insertion, for as long as the hashes behave as uniform ones do.
    let mut moves = 0;
    for next in 1..sorted.len() {
        let (hash, mut place) = (sorted[next], next);
        if sorted[place - 1] <= hash {
            continue;
        }
        while place > 0 && sorted[place - 1] > hash {
            sorted[place] = sorted[place - 1];
            place -= 1;
        }
        sorted[place] = hash;
        moves += next - place;
        if moves > 4 * sorted.len() {
            return sorted.sort_unstable();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::mix;

    #[test]
    fn uniform_repeated_and_clustered_words_all_end_in_order() {
        let (mut counts, mut sorted) = (Vec::new(), Vec::new());
        let kinds: [fn(u64) -> u64; 4] = [mix, |at| mix(at % 7), |at| mix(at) >> 40, |at| !at];
        for len in (0..60).chain([1_000, 100_000, 140_000]) {
            for kind in kinds {
                let mut hashes = Vec::from_iter((0..len).map(kind));
                sort_hashes(&hashes, &mut counts, &mut sorted);
                hashes.sort_unstable();
                assert_eq!(sorted, hashes);
            }
        }
    }
}
