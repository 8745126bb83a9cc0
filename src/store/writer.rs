//! Writing fields into checksummed frames.

use std::io::{self, Write};

use super::header::{self, FRAME_LEN, Kind, Scalar, checksum, fingerprint};
use crate::error::{Error, Result};
use crate::random::Purpose;

pub(super) fn write(
    sink: &mut dyn Write,
    kind: Kind,
    version: u32,
    encode: &dyn Fn(&mut Writer<'_>),
) -> Result<()> {
    let mut counter = Writer { len: 0, frames: None };
    encode(&mut counter);
    let (header, previous) = header::encode(kind, version, counter.len);
    let outcome = sink.write_all(&header);
    let mut frames = Frames { sink, pending: Vec::new(), previous, outcome };
    let mut writer = Writer { len: 0, frames: Some(&mut frames) };
    encode(&mut writer);
    debug_assert_eq!(writer.len, counter.len);
    frames.close_frame();
    frames.outcome.and_then(|()| frames.sink.flush()).map_err(Error::io)
}

/// Takes a value's fields in order. An error of the sink is kept for the end, so no call fails.
#[allow(missing_debug_implementations, reason = "no user can name this type")]
pub struct Writer<'a> {
    len: u64,
    /// `None` while the bytes are only counted.
    frames: Option<&'a mut dyn Sink>,
}

impl Writer<'_> {
    /// One number.
    pub(crate) fn value<T: Scalar>(&mut self, value: T) {
        self.values(&[value]);
    }

    /// A size or a count, as a `u64`.
    pub(crate) fn size(&mut self, size: usize) {
        self.value(size as u64);
    }

    /// Numbers whose count the reader will know.
    pub(crate) fn values<T: Scalar>(&mut self, values: &[T]) {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        self.len += bytes.len() as u64;
        let Some(frames) = &mut self.frames else { return };
        if cfg!(target_endian = "little") {
            return frames.push(bytes);
        }
        for value in bytes.chunks_exact(size_of::<T>()) {
            value.rchunks(1).for_each(|byte| frames.push(byte));
        }
    }

    /// Numbers, after their count.
    pub(crate) fn array<T: Scalar>(&mut self, values: &[T]) {
        self.size(values.len());
        self.values(values);
    }

    /// A seed, and the fingerprint of what it draws for `purpose`.
    pub(crate) fn seed(&mut self, seed: u64, purpose: Purpose) {
        self.values(&[seed, fingerprint(seed, purpose)]);
    }
}

/// Hides the lifetime of the caller's writer from [`Writer`].
trait Sink {
    fn push(&mut self, bytes: &[u8]);
}

struct Frames<'a> {
    sink: &'a mut dyn Write,
    pending: Vec<u8>,
    previous: u64,
    outcome: io::Result<()>,
}

impl Frames<'_> {
    fn close_frame(&mut self) {
        if self.outcome.is_ok() && !self.pending.is_empty() {
            self.previous = checksum(&self.pending, self.previous);
            self.pending.extend(self.previous.to_le_bytes());
            self.outcome = self.sink.write_all(&self.pending);
            self.pending.clear();
        }
    }
}

impl Sink for Frames<'_> {
    fn push(&mut self, mut bytes: &[u8]) {
        while self.outcome.is_ok() && !bytes.is_empty() {
            let (fitting, rest) = bytes.split_at(bytes.len().min(FRAME_LEN - self.pending.len()));
            self.pending.extend_from_slice(fitting);
            bytes = rest;
            if self.pending.len() == FRAME_LEN {
                self.close_frame();
            }
        }
    }
}
