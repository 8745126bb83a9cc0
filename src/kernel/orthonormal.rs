//! An orthonormal basis of a matrix's columns.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::householder::{
    apply_block_householder_sequence_on_the_left_in_place_scratch as apply_scratch,
    apply_block_householder_sequence_on_the_left_in_place_with_conj as apply,
};
use faer::linalg::qr::no_pivoting::factor::{
    qr_in_place, qr_in_place_scratch, recommended_block_size,
};
use faer::{Conj, Par};

use super::{Element, ViewMut, parallel, precompiled};
use crate::error::{Error, Result};
use crate::limits::zeroed;

precompiled! {
    /// Writes `scale * Q` over `basis`, where `tall = Q R` and `R` has a positive diagonal, which
    /// makes `Q` unique. `tall` is left holding the reflectors.
    pub(crate) fn orthonormal_basis<T>(tall: ViewMut<'_, T>, basis: ViewMut<'_, T>, scale: T) -> Result<()> = householder;
}

fn householder<T: Element>(
    mut tall: ViewMut<'_, T>,
    basis: ViewMut<'_, T>,
    scale: T,
) -> Result<()> {
    /// The columns of `Q` that one thread forms at a time.
    const PANEL: usize = 128;
    let (rows, columns) = tall.shape();
    let block = recommended_block_size::<T>(rows, columns);
    let mut factors = zeroed("a QR factorisation", block, columns)?;
    let mut factors = ViewMut::from_column_major_slice_mut(&mut factors, block, columns);
    let mut memory =
        scratch(qr_in_place_scratch::<T>(rows, columns, block, Par::Seq, Default::default()))?;
    qr_in_place(
        tall.as_mut(),
        factors.as_mut(),
        Par::Seq,
        MemStack::new(&mut memory),
        Default::default(),
    );

    let (reflectors, factors) = (tall.as_ref(), factors.as_ref());
    let mut rest = Some(basis);
    let panels = parallel::blocks(columns, PANEL).map_while(|range| {
        let (panel, others) = rest.take()?.split_at_col_mut(range.len());
        rest = Some(others);
        Some((range, panel))
    });
    parallel::try_for_each(panels, |(range, mut panel)| {
        let mut values = zeroed("a QR factorisation", rows, range.len())?;
        let mut formed = ViewMut::from_column_major_slice_mut(&mut values, rows, range.len());
        for (offset, column) in range.clone().enumerate() {
            formed[(column, offset)] =
                if reflectors[(column, column)] < T::ZERO { -scale } else { scale };
        }
        // Later reflectors leave these columns of the identity alone.
        let used = columns.min(range.end.next_multiple_of(block));
        let mut memory = scratch(apply_scratch::<T>(rows, block, range.len()))?;
        let stack = MemStack::new(&mut memory);
        apply(
            reflectors.subcols(0, used),
            factors.subcols(0, used),
            Conj::No,
            formed.as_mut(),
            Par::Seq,
            stack,
        );
        panel.copy_from(formed);
        Ok(())
    })
}

fn scratch(size: StackReq) -> Result<MemBuffer> {
    MemBuffer::try_new(size).map_err(|_| Error::OutOfMemory {
        what: "a QR factorisation",
        bytes: size.size_bytes() as u128,
    })
}
