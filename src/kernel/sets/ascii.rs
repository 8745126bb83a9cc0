//! Finding the words of a text, 64 bytes at a time.

use fearless_simd::prelude::*;
use fearless_simd::{mask8x64, u8x64};

use crate::kernel::with_simd;

const BLOCK: usize = 64;

/// Appends the letters, in lower case, and the digits of an ASCII `text` to `words`. Any other byte
/// ends a word, with one space.
pub(crate) fn push_ascii_words(text: &[u8], words: &mut Vec<u8>) {
    with_simd!(simd => push_ascii_words_in(simd, text, words));
}

#[inline(always)]
fn push_ascii_words_in<S: Simd>(simd: S, text: &[u8], words: &mut Vec<u8>) {
    let mut in_word = u64::from(words.last().is_some_and(|byte| *byte != b' '));
    let mut len = words.len();
    words.resize(len + text.len() + BLOCK, 0);
    for block in text.chunks(BLOCK) {
        let bytes = load(simd, block);
        let lower = bytes | 0x20;
        let kept = (lower - b'a').simd_lt(26) | (bytes - b'0').simd_lt(10);
        let mapped = kept.select(lower, u8x64::splat(simd, b' '));
        let kept = kept.to_bitmask();
        let written = (kept | kept << 1 | in_word) & u64::MAX >> (BLOCK - block.len());
        simd.compress_u8x64(mapped, mask8x64::from_bitmask(simd, written))
            .store_slice(&mut words[len..len + BLOCK]);
        len += written.count_ones() as usize;
        in_word = kept >> (BLOCK - 1);
    }
    words.truncate(len);
}

/// Appends the place after each space in `words` to `starts`.
pub(crate) fn push_word_starts(words: &[u8], starts: &mut Vec<usize>) {
    with_simd!(simd => push_word_starts_in(simd, words, starts));
}

#[inline(always)]
fn push_word_starts_in<S: Simd>(simd: S, words: &[u8], starts: &mut Vec<usize>) {
    for (index, block) in words.chunks(BLOCK).enumerate() {
        let mut spaces = load(simd, block).simd_eq(b' ').to_bitmask();
        let len = starts.len() + spaces.count_ones() as usize;
        // Sixteen at a time, needed or not: a loop of the exact length ends in a missed branch.
        while spaces != 0 {
            let mut run = [0; 16];
            for start in &mut run {
                *start = index * BLOCK + spaces.trailing_zeros() as usize + 1;
                spaces &= spaces.wrapping_sub(1);
            }
            starts.extend_from_slice(&run);
        }
        starts.truncate(len);
    }
}

/// Up to a block of bytes, followed by zeros.
#[inline(always)]
fn load<S: Simd>(simd: S, bytes: &[u8]) -> u8x64<S> {
    if bytes.len() == BLOCK {
        return u8x64::from_slice(simd, bytes);
    }
    let mut block = [0; BLOCK];
    block[..bytes.len()].copy_from_slice(bytes);
    u8x64::from_slice(simd, &block)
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
            for len in 0..300 {
                let text = Vec::from_iter((0..len).map(|_| stream.below(128) as u8));
                let mut words = [&b""[..], b"open", b"closed "][len % 3].to_vec();
                let mut expected = words.clone();
                for byte in &text {
                    if byte.is_ascii_alphanumeric() {
                        expected.push(byte.to_ascii_lowercase());
                    } else if expected.last().is_some_and(|last| *last != b' ') {
                        expected.push(b' ');
                    }
                }
                push_ascii_words(&text, &mut words);
                assert_eq!(words, expected);

                let mut starts = Vec::new();
                push_word_starts(&words, &mut starts);
                assert!(
                    starts.into_iter().eq((1..=words.len()).filter(|at| words[at - 1] == b' '))
                );
            }
        });
    }
}
