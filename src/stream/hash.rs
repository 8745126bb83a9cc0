//! Four-wise independent hashing: random cubics over the field of 2^61 - 1 elements.

use crate::random::Stream;

const PRIME: u64 = (1 << 61) - 1;

/// `value` modulo the prime, for a value below 2^124.
#[inline]
fn reduce(value: u128) -> u64 {
    let folded = (value as u64 & PRIME) + (value >> 61) as u64;
    let folded = (folded & PRIME) + (folded >> 61);
    folded.min(folded.wrapping_sub(PRIME))
}

#[inline]
fn product(a: u64, b: u64) -> u128 {
    u128::from(a) * u128::from(b)
}

fn draw(stream: &mut Stream) -> u64 {
    loop {
        let element = stream.word() >> 3;
        if element < PRIME {
            return element;
        }
    }
}

/// Maps all of `u64` into the field, so that any two items collide with a chance of 2^-61 at most.
/// Plain reduction would always join the items that differ by the prime.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Embedding(u64);

impl Embedding {
    pub(super) fn draw(stream: &mut Stream) -> Self {
        Self(draw(stream))
    }

    /// The item's element, its square and its cube, which all the rows share.
    #[inline]
    pub(super) fn powers(self, item: u64) -> [u64; 3] {
        let element = reduce(product(item >> 32, self.0) + u128::from(item as u32));
        let square = reduce(product(element, element));
        [element, square, reduce(product(square, element))]
    }
}

/// The hash function of one row of counters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cubic([u64; 4]);

impl Cubic {
    pub(super) fn draw(stream: &mut Stream) -> Self {
        Self(std::array::from_fn(|_| draw(stream)))
    }

    /// An item's counter among `width`, and its sign, 1 or -1.
    #[inline]
    pub(super) fn place(&self, powers: &[u64; 3], width: usize) -> (usize, i64) {
        let [constant, factors @ ..] = &self.0;
        let terms = factors.iter().zip(powers).map(|(factor, power)| product(*factor, *power));
        let hash = reduce(u128::from(*constant) + terms.sum::<u128>());
        ((product(hash >> 1 << 4, width as u64) >> 64) as usize, 1 - 2 * (hash & 1) as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Purpose;

    #[test]
    fn reduction_is_the_remainder() {
        let (mut stream, prime) = (Stream::new(0, Purpose::new("test"), 0), u128::from(PRIME));
        let edges = [0, prime - 1, prime, prime + 1, 2 * prime, prime * prime, (1 << 124) - 1];
        let random = (0..10_000).map(|_| product(stream.word(), stream.word()) >> 4);
        for value in edges.into_iter().chain(random) {
            assert_eq!(u128::from(reduce(value)), value % prime);
        }
    }
}
