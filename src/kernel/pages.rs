//! Large zeroed arrays.

use bytemuck::Zeroable;

use crate::error::{Error, Result};
use crate::limits::bytes_of;

/// A zeroed `rows` x `columns` array. The system maps its pages on first use, so the threads that
/// fill it share that cost.
pub(crate) fn zeroed<T: Zeroable>(
    what: &'static str,
    rows: usize,
    columns: usize,
) -> Result<Vec<T>> {
    let mut values = rows
        .checked_mul(columns)
        .and_then(|len| bytemuck::try_zeroed_vec(len).ok())
        .ok_or(Error::OutOfMemory { what, bytes: bytes_of::<T>(rows, columns) })?;
    prefer_huge_pages(&mut values);
    Ok(values)
}

/// Asks Linux to back a large array with 2 MiB pages. Faulting an output in 4 KiB at a time can
/// cost more than computing it.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn prefer_huge_pages<T>(values: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = values.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    let len = size_of_val(values).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        let start = values.as_mut_ptr().wrapping_byte_add(skipped).cast();
        // SAFETY: the range lies within `values`, and this advice changes no contents. A refusal
        // leaves the pages as they were, so the result does not matter.
        unsafe { libc::madvise(start, len, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages<T>(_values: &mut [T]) {}
