//! How ExpandQuery, RowSel and ColTor hand their data to each other.
//!
//! RowSel is a matrix product for each NTT point, and its lanes are points. Its operands are
//! *interleaved*: a cache line holds a *group* of 8 points, with two residues side by side for each.
//! Interleaving is two shuffles, which the neighbouring phases do as they write and read, so no pass
//! is spent on a transpose.
//!
//! ```text
//! two polynomials   x0 x1 x2 … x15     y0 y1 y2 … y15     two rows, or `a` and `b`
//! group 0, a line   x0 y0 x2 y2 … x14 y14                 the even points of 16
//! group 1           x1 y1 x3 y3 … x15 y15                 the odd ones
//!
//! the database      group 0: [strip of slot 0][strip of slot 1] …   group 1: …
//! a strip           [Σ x·y][rows 0, 1][rows 2, 3] …       a line each; 8 are packed into 7
//! a slice                  [▮   ]     [▮   ]      …       the same vector of each line
//! ```
//!
//! A *slot* is one plane of one column. Between kernels, residues are *loose*: not fully reduced,
//! but from -q/4 to 5q/4.

use gpir_shared::params::{KEPT, N};

use crate::cpu::simd::LINE;

/// Groups in a limb.
pub(super) const LIMB_GROUPS: usize = 2 * N / LINE;
/// Groups in a polynomial.
pub(super) const GROUPS: usize = KEPT * LIMB_GROUPS;

// RowSel walks these arrays a line at a time. The extra group spreads them over the cache's sets.
pub(super) const PAIR_LEN: usize = (GROUPS + 1) * 2 * LINE;
pub(super) const COLUMN_LEN: usize = (GROUPS + 1) * LINE;
pub(super) const SELECTOR_LEN: usize = 4 * KEPT * N;

/// The selectors of two rows, times 2^32 and at most 0.51q in size. Each group has a line of their
/// `a` and a line of their `b`, with the later row first.
pub(super) type Pair = [u32; PAIR_LEN];
/// A loose ciphertext that RowSel or a ColTor node gave, with `a` and `b` interleaved.
pub(super) type Column = [u32; COLUMN_LEN];
/// What one digit of an RGSW ciphertext needs, times 2^32 and not interleaved: `a` and `b` of the row
/// for a digit of `a`, then of the row for a digit of `b`.
pub(super) type Selector = [u32; SELECTOR_LEN];

/// The group of the points from `at` that are even, and where in its line they start.
#[inline(always)]
pub(super) fn group_of(limb: usize, at: usize) -> (usize, usize) {
    (limb * LIMB_GROUPS + at / LINE * 2, at % LINE)
}

/// The pair that holds a row, and whether it is the later of the two.
/// ExpandQuery reaches its leaves in this order.
pub(super) fn pair_of(row: usize, rows: usize) -> (usize, usize) {
    let place = row.reverse_bits() >> (usize::BITS - rows.ilog2());
    (place / 2, place % 2)
}
