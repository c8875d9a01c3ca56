//! A band's hint is linear in its data, so loading and updating both add that of a difference.

use gpir_shared::one_shot::params::N;
use gpir_shared::one_shot::public;
use gpir_shared::one_shot::ring::Poly;
use rayon::prelude::*;

use super::super::fft::{Halves, Products};
use crate::cpu::simd::Vector;

/// Columns that are taken out of the rows together: a cache line of each.
const COLUMNS: usize = 64;
/// Runs of N rows that share their inverse FFTs. Their columns stay in the second-level cache.
const BLOCKS: usize = 4;
/// Up to so many rows among N, adding a shifted `a` for each is faster than the FFT.
const FEW: usize = 48;

/// One band of a changed record.
pub(super) struct Row<'a> {
    pub(super) row: usize,
    pub(super) old: &'a [u8],
    pub(super) new: &'a [u8],
}

impl Row<'_> {
    /// The differences in the columns from `start`.
    #[inline(always)]
    fn differences(&self, start: usize) -> [i16; COLUMNS] {
        let mut differences = [0i16; COLUMNS];
        for (bytes, sign) in [(self.new, 1), (self.old, -1)] {
            for (x, &byte) in differences.iter_mut().zip(bytes.get(start..).unwrap_or_default()) {
                *x = x.wrapping_add(i16::from(byte as i8).wrapping_mul(sign));
            }
        }
        differences
    }
}

/// One column of N rows as a polynomial in X^-1. The gap spreads columns over the cache's sets.
#[derive(Clone)]
#[repr(C)]
struct Column([i16; N], [u8; 64]);

pub(super) fn change<V: Vector>(hint: &mut [Poly], mut rows: Vec<Row<'_>>) {
    rows.sort_by_key(|row| row.row);
    let (few, many): (Vec<_>, Vec<_>) =
        rows.chunk_by(|x, y| x.row / N == y.row / N).partition(|block| block.len() <= FEW);
    let a = |block: &[Row<'_>]| public::a(block[0].row / N);

    for blocks in many.chunks(BLOCKS) {
        let mut products = Products::new();
        let spectra: Vec<_> = blocks.iter().map(|block| products.large(&a(block))).collect();
        let room = || (Products::new(), vec![Column([0; N], [0; 64]); blocks.len() * COLUMNS]);
        let groups = hint.par_chunks_mut(COLUMNS).enumerate();
        groups.for_each_init(room, |(products, columns), (group, hint)| {
            V::enable(
                #[inline(always)]
                || add_blocks(hint, group * COLUMNS, blocks, &spectra, columns, products),
            );
        });
    }

    let signed: Vec<_> =
        few.iter().map(|block| a(block)).map(|a| [a, a.map(u32::wrapping_neg)]).collect();
    hint.par_chunks_mut(COLUMNS).enumerate().for_each(|(group, hint)| {
        for (row, a) in
            few.iter().zip(&signed).flat_map(|(rows, a)| rows.iter().map(move |row| (row, a)))
        {
            V::enable(
                #[inline(always)]
                || {
                    add_row(
                        hint,
                        row.differences(group * COLUMNS),
                        &a.as_flattened()[row.row % N..],
                    )
                },
            );
        }
    });
}

#[inline(always)]
fn add_blocks(
    hint: &mut [Poly],
    start: usize,
    blocks: &[&[Row<'_>]],
    spectra: &[Halves],
    columns: &mut [Column],
    products: &mut Products,
) {
    for (rows, columns) in blocks.iter().zip(columns.chunks_exact_mut(COLUMNS)) {
        columns.iter_mut().for_each(|column| column.0.fill(0));
        for row in *rows {
            // X^-r is -X^(N - r).
            let (at, sign) = if row.row % N == 0 { (0, 1) } else { (N - row.row % N, -1) };
            for (column, x) in columns.iter_mut().zip(row.differences(start)) {
                column.0[at] = column.0[at].wrapping_add(x.wrapping_mul(sign));
            }
        }
    }
    for (j, h) in hint.iter_mut().enumerate() {
        for (block, a) in spectra.iter().enumerate() {
            products.add(&columns[block * COLUMNS + j].0, a);
        }
        products.finish(h);
    }
}

/// Adds each column's difference times X^-r·a.
#[inline(always)]
fn add_row(hint: &mut [Poly], differences: [i16; COLUMNS], shifted: &[u32]) {
    for (h, difference) in hint.iter_mut().zip(differences) {
        if difference != 0 {
            for (h, a) in h.iter_mut().zip(shifted) {
                *h = h.wrapping_add(a.wrapping_mul(difference as u32));
            }
        }
    }
}
