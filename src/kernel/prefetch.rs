//! Asking for memory before it is needed.

use super::LINE;

/// Starts loading the cache line of `values[index]`. The index may lie past the end.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T>(values: &[T], index: usize) {
    let address = values.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault at any address, and x86-64 always has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Starts loading every cache line of `values`.
#[inline(always)]
pub(crate) fn prefetch_all<T>(values: &[T]) {
    (0..values.len()).step_by(LINE / size_of::<T>()).for_each(|index| prefetch(values, index));
}

/// Starts streaming the line `ahead` values past `values[index]`, which need not exist, to the
/// second-level cache. Fetching it to the first, as [`prefetch`] does, evicts the
/// vectors in use and slows a pass over a column-major matrix by 8%.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn stream_ahead<T>(values: &[T], index: usize, ahead: isize) {
    let index = index.wrapping_add_signed(ahead);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault at any address, and x86-64 always has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(values.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    prefetch(values, index);
}
