//! Counting what two signatures, or two sets, have in common.

use crate::kernel::with_simd;

/// The number of places at which `a` and `b` hold the same value.
pub(crate) fn count_equal(a: &[u32], b: &[u32]) -> usize {
    with_simd!(_ => count_equal_in(a, b))
}

#[inline(always)]
fn count_equal_in(a: &[u32], b: &[u32]) -> usize {
    // Counting in 32 bits keeps the lanes as wide as the values.
    const RUN: usize = 1 << 30;
    let mut total = 0;
    for (a, b) in a.chunks(RUN).zip(b.chunks(RUN)) {
        let mut count = 0_u32;
        for (a, b) in a.iter().zip(b) {
            count = count.wrapping_add(u32::from(a == b));
        }
        total += count as usize;
    }
    total
}

/// The number of items in both of two strictly ascending lists, if it is at least `needed`.
pub(crate) fn count_shared(a: &[u64], b: &[u64], needed: usize) -> Option<usize> {
    with_simd!(_ => count_shared_in(a, b, needed))
}

#[inline(always)]
fn count_shared_in(mut a: &[u64], mut b: &[u64], needed: usize) -> Option<usize> {
    const BLOCK: usize = 8;
    let mut shared = 0;
    // A merge of blocks: all their pairs are compared at once, and the block that ends lower goes.
    while let (Some(left), Some(right)) = (a.first_chunk::<BLOCK>(), b.first_chunk::<BLOCK>()) {
        if shared + a.len().min(b.len()) < needed {
            return None;
        }
        let mut found = [0_u64; BLOCK];
        for item in right {
            for (found, other) in found.iter_mut().zip(left) {
                *found |= u64::from(item == other);
            }
        }
        shared += found.iter().sum::<u64>() as usize;
        let (left, right) = (left[BLOCK - 1], right[BLOCK - 1]);
        a = &a[BLOCK * usize::from(left <= right)..];
        b = &b[BLOCK * usize::from(right <= left)..];
    }
    while let (Some(left), Some(right)) = (a.first(), b.first()) {
        shared += usize::from(left == right);
        (a, b) = (&a[usize::from(left <= right)..], &b[usize::from(right <= left)..]);
    }
    (shared >= needed).then_some(shared)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::at_every_level;
    use crate::random::{Purpose, Stream};

    #[test]
    fn every_level_matches_the_naive_loops() {
        let mut stream = Stream::new(0, Purpose::new("test"), 0);
        at_every_level(|| {
            for _ in 0..500 {
                let universe = 1 + stream.below(200);
                let [a, b] = [(); 2].map(|()| {
                    let len = stream.below(universe + 1);
                    Vec::from_iter(stream.distinct(len, universe).iter().map(|item| *item as u64))
                });
                let shared = a.iter().filter(|item| b.contains(item)).count();
                assert_eq!(count_shared(&a, &b, 0), Some(shared));
                assert_eq!(count_shared(&a, &b, shared), Some(shared));
                assert_eq!(count_shared(&a, &b, shared + 1), None);

                let [a, b] =
                    [(); 2].map(|()| Vec::from_iter((0..universe).map(|_| stream.below(3) as u32)));
                assert_eq!(count_equal(&a, &b), (0..universe).filter(|&i| a[i] == b[i]).count());
            }
        });
    }
}
