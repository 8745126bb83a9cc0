//! Where the first pass gets its values.

use fearless_simd::prelude::*;

use super::registers::load_rows;
use crate::kernel::vector::load;
use crate::kernel::{Element, LINE, Vector, prefetch};

const AHEAD_BYTES: usize = 4096;

/// The values to transform, with their factors.
pub(super) trait Source<T: Element>: Copy {
    /// The value at `index`, where the buffer now holds `current`.
    fn value(self, index: usize, current: T) -> T;

    /// The vectors from `start` on, for the part `run` of the buffer.
    fn vectors<S: Simd, const R: usize>(
        self,
        simd: S,
        start: usize,
        run: &mut [T],
    ) -> [Vector<T, S>; R];
}

/// The buffer's own values, times one factor.
#[derive(Clone, Copy)]
pub(super) struct Scale<T>(pub(super) T);

impl<T: Element> Source<T> for Scale<T> {
    fn value(self, _index: usize, current: T) -> T {
        current * self.0
    }

    #[inline(always)]
    fn vectors<S: Simd, const R: usize>(
        self,
        simd: S,
        _start: usize,
        run: &mut [T],
    ) -> [Vector<T, S>; R] {
        let mut vectors = load_rows::<S, T, R>(simd, run, Vector::<T, S>::LEN);
        for vector in &mut vectors {
            *vector *= self.0;
        }
        vectors
    }
}

/// A padded input, or else the buffer's own values, times a factor each.
#[derive(Clone, Copy)]
pub(super) struct Signs<'a, T> {
    pub(super) input: Option<&'a [T]>,
    pub(super) signs: &'a [T],
}

impl<T: Element> Source<T> for Signs<'_, T> {
    fn value(self, index: usize, current: T) -> T {
        self.input.map_or(current, |input| input.get(index).copied().unwrap_or(T::ZERO))
            * self.signs[index]
    }

    #[inline(always)]
    fn vectors<S: Simd, const R: usize>(
        self,
        simd: S,
        start: usize,
        run: &mut [T],
    ) -> [Vector<T, S>; R] {
        let lanes = Vector::<T, S>::LEN;
        let size = R * lanes;
        let source = match self.input.map(|input| input.get(start..).unwrap_or_default()) {
            None => &*run,
            Some(rest) if rest.len() >= size => {
                // A long input comes from memory, and the later passes leave the processor's own
                // prefetcher behind.
                if size_of_val(rest) > AHEAD_BYTES {
                    for line in (0..size).step_by(LINE / size_of::<T>()) {
                        prefetch(rest, AHEAD_BYTES / size_of::<T>() + line);
                    }
                }
                rest
            }
            Some(rest) => {
                run[..rest.len()].copy_from_slice(rest);
                run[rest.len()..].fill(T::ZERO);
                &*run
            }
        };
        let mut vectors = load_rows::<S, T, R>(simd, &source[..size], lanes);
        let signs = &self.signs[start..][..size];
        for (row, vector) in vectors.iter_mut().enumerate() {
            *vector *= load(simd, &signs[row * lanes..]);
        }
        vectors
    }
}
