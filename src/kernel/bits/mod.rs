//! Kernels that read or make packed bits.

pub(crate) mod packed;
pub(crate) mod scan;
pub(crate) mod winners;

/// Bytes `8 * index..` as a little-endian word, with zeros past the end.
#[inline(always)]
pub(crate) fn word_at(bytes: &[u8], index: usize) -> u64 {
    let rest = &bytes[8 * index..];
    match rest.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => rest.iter().rfold(0, |word, byte| word << 8 | u64::from(*byte)),
    }
}

/// The indices of the set bits of `word`, ascending.
#[inline(always)]
fn set_bits(mut word: u64) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let lowest = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        lowest
    })
}

/// Uniform bytes for the tests.
#[cfg(test)]
fn random_bytes(len: usize, seed: u64) -> Vec<u8> {
    let mut stream = crate::random::Stream::new(seed, crate::random::Purpose::new("test"), 0);
    (0..len).map(|_| stream.word() as u8).collect()
}
