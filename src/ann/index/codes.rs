//! One-bit codes, and a growable list of them in the layout of the scan.
//!
//! Let `r` be a point less its list's centroid, rotated, and `s` its signs. For any `v`,
//! `f <s, v>` with `f = |r|² / |r|₁` estimates `<r, v>` without bias over the rotation, with a
//! standard deviation of at most about `f |v| sqrt(1 - 2/π)`. This is RaBitQ (Gao and Long, 2024).

use bytemuck::Zeroable;

use super::Metric;
use super::vectors::grow;
use crate::error::Result;
use crate::kernel::linalg::norm;
use crate::kernel::search::{self, AHEAD, BLOCK, Block, Bounds, Candidate, Line, Sieve, Table};
use crate::kernel::{prefetch_all, zeroed};
use crate::limits::bytes_of;

/// The standard deviation of a score's estimate, over `scale |v|`: `sqrt(1 - 2/π)`.
pub(super) const DEVIATION: f32 = 0.603;

/// A point's signs, and what turns their product with a query into a score.
#[derive(Clone, Debug, Default)]
pub(super) struct Code {
    pub(super) bits: Vec<u8>,
    pub(super) offset: f32,
    pub(super) scale: f32,
}

impl Code {
    /// Encodes a rotated `residual`, and returns its length. `anchor` is the centroid, rotated and
    /// less the same origin as a query is, so that one table a query serves all the lists.
    pub(super) fn set(&mut self, metric: Metric, residual: &[f32], anchor: &[f32]) -> f32 {
        self.bits.resize(residual.len() / 8, 0);
        let sums = search::signs(residual, anchor, &mut self.bits);
        let factor = if sums.magnitudes > 0.0 { sums.squares / sums.magnitudes } else { 0.0 };
        (self.offset, self.scale) = if metric.is_spatial() {
            (sums.squares + 2.0 * factor * sums.along_anchor, 2.0 * factor)
        } else {
            (0.0, factor)
        };
        norm(residual) as f32
    }
}

/// Codes, each with the slot that it stands for.
#[derive(Clone)]
pub(super) struct Codes {
    lines: Vec<Line>,
    /// The lines in a block.
    stride: usize,
    len: usize,
}

impl Codes {
    /// `len` blank codes of `width` bits.
    pub(super) fn new(width: usize, len: usize) -> Result<Self> {
        let stride = Block::LINES + width / 8;
        Ok(Self { lines: zeroed("the codes", len.div_ceil(BLOCK), stride)?, stride, len })
    }

    /// The memory that [`new`](Self::new) takes.
    pub(super) fn bytes(width: usize, len: usize) -> u128 {
        bytes_of::<Line>(len.div_ceil(BLOCK), Block::LINES + width / 8)
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    fn block(&self, position: usize) -> &[Line] {
        &self.lines[position / BLOCK * self.stride..][..self.stride]
    }

    fn block_mut(&mut self, position: usize) -> &mut [Line] {
        &mut self.lines[position / BLOCK * self.stride..][..self.stride]
    }

    /// Copies out the code at `position`, and returns its slot.
    pub(super) fn get(&self, position: usize, code: &mut Code) -> u32 {
        let (lines, at) = (self.block(position), position % BLOCK);
        let block = Block::of(lines);
        code.bits.clear();
        code.bits.extend(Block::code(lines, at));
        (code.offset, code.scale) = (block.offsets[at], block.scales[at]);
        block.slots[at]
    }

    pub(super) fn set(&mut self, position: usize, code: &Code, slot: u32) {
        let (lines, at) = (self.block_mut(position), position % BLOCK);
        Block::set_code(lines, at, &code.bits);
        let block = Block::of_mut(lines);
        (block.offsets[at], block.scales[at], block.slots[at]) = (code.offset, code.scale, slot);
    }

    pub(super) fn set_slot(&mut self, position: usize, slot: u32) {
        Block::of_mut(self.block_mut(position)).slots[position % BLOCK] = slot;
    }

    /// Adds a code at the end, or changes nothing.
    pub(super) fn push(&mut self, code: &Code, slot: u32) -> Result<()> {
        if self.len.is_multiple_of(BLOCK) {
            grow("the codes", &mut self.lines, self.stride)?;
            self.lines.resize(self.lines.len() + self.stride, Line::zeroed());
        }
        self.set(self.len, code, slot);
        self.len += 1;
        Ok(())
    }

    /// Overwrites the code at `position` with the last one, whose slot it returns.
    pub(super) fn swap_remove(&mut self, position: usize) -> u32 {
        let mut code = Code::default();
        self.len -= 1;
        let slot = self.get(self.len, &mut code);
        self.set(position, &code, slot);
        self.lines.truncate(self.len.div_ceil(BLOCK) * self.stride);
        slot
    }

    /// Starts fetching what a scan reads first.
    pub(super) fn prefetch(&self) {
        prefetch_all(&self.lines[..self.lines.len().min(AHEAD)]);
    }

    pub(super) fn bound_all(&self, table: &Table, sieve: Sieve) -> Vec<Bounds> {
        search::bound_all(&self.lines, self.len, table, sieve)
    }

    pub(super) fn scan(&self, table: &Table, sieve: Sieve, kept: &mut Vec<Candidate>) {
        search::scan(&self.lines, self.len, table, sieve, kept);
    }
}
