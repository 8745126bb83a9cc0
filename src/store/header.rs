//! The fixed bytes at the start of a saved value, and the framing of what follows.

use std::fmt;

use bytemuck::Pod;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::{Fault, Result};
use crate::random::{Purpose, Stream, mix};
use crate::real::Real;

/// The high bit and the line ends show damage by a transfer in text mode.
const MAGIC: [u8; 8] = *b"\x89RSK\r\n\x1a\n";
/// The newest format version that this release reads.
const VERSION: u32 = 2;
const KIND_LEN: usize = 28;
pub(super) const HEADER_LEN: usize = 56;
pub(super) const CHECKSUM_LEN: usize = 8;
/// The payload bytes under one checksum. A frame is checked before any of it is used.
pub(super) const FRAME_LEN: usize = 1 << 16;

/// The name of a saved type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind([u8; KIND_LEN]);

impl Kind {
    pub(crate) fn named(name: &str) -> Self {
        let mut bytes = [0; KIND_LEN];
        bytes[..name.len()].copy_from_slice(name.as_bytes());
        Self(bytes)
    }

    /// `name<f32>` or `name<f64>`.
    pub(crate) fn of<T: Real>(name: &str) -> Self {
        Self::named(&format!("{name}<{}>", T::NAME))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let len = self.0.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
        write!(f, "{}", self.0[..len].escape_ascii())
    }
}

/// Each checksum is seeded with the one before, so frames cannot change places.
pub(super) fn checksum(bytes: &[u8], previous: u64) -> u64 {
    xxh3_64_with_seed(bytes, previous)
}

/// The header's bytes and its checksum.
pub(super) fn encode(kind: Kind, version: u32, payload_len: u64) -> (Vec<u8>, u64) {
    let mut bytes =
        [&MAGIC[..], &version.to_le_bytes(), &kind.0, &payload_len.to_le_bytes()].concat();
    let sum = checksum(&bytes, 0);
    bytes.extend(sum.to_le_bytes());
    (bytes, sum)
}

/// What a sound header says.
pub(super) struct Header {
    pub(super) version: u32,
    pub(super) payload_len: u64,
    pub(super) checksum: u64,
}

/// Checks as much of a header as there was.
pub(super) fn decode(bytes: &[u8], expected: Kind) -> Result<Header> {
    if bytes.iter().zip(MAGIC).any(|(found, magic)| *found != magic) {
        return Err(Fault::Foreign.into());
    }
    if bytes.len() < HEADER_LEN {
        return Err(
            Fault::CutShort { expected: HEADER_LEN as u64, actual: bytes.len() as u64 }.into()
        );
    }
    let sum = u64::from_le_bytes(field(bytes, 48));
    if checksum(&bytes[..48], 0) != sum {
        return Err(Fault::Damaged { offset: 0 }.into());
    }
    let (version, found) = (u32::from_le_bytes(field(bytes, 8)), Kind(field(bytes, 12)));
    if version > VERSION {
        return Err(Fault::NewerVersion { found: version, supported: VERSION }.into());
    }
    if version == 0 {
        return Err(Fault::Invalid { reason: "there is no format version 0".to_owned() }.into());
    }
    if found != expected {
        return Err(
            Fault::OtherType { expected: expected.to_string(), found: found.to_string() }.into()
        );
    }
    Ok(Header { version, payload_len: u64::from_le_bytes(field(bytes, 40)), checksum: sum })
}

fn field<const N: usize>(bytes: &[u8], start: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[start + index])
}

/// The length of a whole saved value.
pub(super) fn total_len(payload_len: u64) -> u64 {
    let checksums = payload_len.div_ceil(FRAME_LEN as u64) * CHECKSUM_LEN as u64;
    payload_len.saturating_add(checksums + HEADER_LEN as u64)
}

/// A digest of the first raw words of two blocks of a stream. It involves no floating point, so it
/// changes only if the generator does.
pub(super) fn fingerprint(seed: u64, purpose: Purpose) -> u64 {
    (0..2).fold(0, |digest, block| {
        let mut stream = Stream::new(seed, purpose, block);
        (0..4).fold(digest, |digest, _| mix(digest ^ stream.word()))
    })
}

/// A number that is saved as its little-endian bytes: a fixed-width integer or a [`Real`].
pub(crate) trait Scalar: Pod {}

impl Scalar for u8 {}
impl Scalar for u16 {}
impl Scalar for u32 {}
impl Scalar for u64 {}
impl Scalar for i64 {}
impl<T: Real> Scalar for T {}
