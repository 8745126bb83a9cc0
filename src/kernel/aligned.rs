//! Buffers that start on a cache line, so that no vector load or store straddles two.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;

use crate::error::Result;
use crate::kernel::zeroed;

/// The bytes in a cache line, and in the widest vector.
pub(crate) const LINE: usize = 64;

/// A fixed-length buffer of `T` that starts on a cache line.
pub(crate) struct Aligned<T> {
    // Over-allocated bytes rather than an over-aligned type, which would forfeit lazy zeroing.
    bytes: Vec<u8>,
    start: usize,
    element: PhantomData<T>,
}

impl<T: Pod> Aligned<T> {
    /// A zeroed `rows` x `columns` array.
    pub(crate) fn zeroed(what: &'static str, rows: usize, columns: usize) -> Result<Self> {
        let size = rows.saturating_mul(columns).saturating_mul(size_of::<T>());
        Ok(Self::within(zeroed(what, size.saturating_add(LINE), 1)?))
    }

    /// Trims `bytes`, which has one line to spare, to begin on a line.
    fn within(mut bytes: Vec<u8>) -> Self {
        let start = bytes.as_ptr().addr().wrapping_neg() % LINE;
        bytes.truncate(bytes.len() - LINE + start);
        Self { bytes, start, element: PhantomData }
    }
}

impl<T: Pod> Clone for Aligned<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::within(vec![0; size_of_val::<[T]>(self) + LINE]);
        copy.copy_from_slice(self);
        copy
    }
}

impl<T: Pod> Deref for Aligned<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.bytes[self.start..])
    }
}

impl<T: Pod> DerefMut for Aligned<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.bytes[self.start..])
    }
}

impl<T: Pod> fmt::Debug for Aligned<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{} values]", self.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_and_their_clones_start_on_a_line() {
        for len in 0..40 {
            let mut buffer = Aligned::<f32>::zeroed("a test", len, 1).unwrap();
            buffer.fill(3.0);
            for buffer in [&buffer, &buffer.clone()] {
                assert_eq!(buffer.as_ptr().addr() % LINE, 0);
                assert_eq!(**buffer, vec![3.0; len]);
            }
        }
    }
}
