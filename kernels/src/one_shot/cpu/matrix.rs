//! The byte matrix, stored in the order that the product reads it.
//!
//! ```text
//! a band    [block 0][block 1] …          1,024 rows each: one huge page
//! a block   [tile 0][tile 1] … [tile 31]  64 columns each
//! a tile    [quad 0][quad 1] … [quad 255] 4 rows each
//! a quad    [r0 r1 r2 r3][r0 r1 r2 r3] …  a word for each column, with a byte of each row
//! ```

use gpir_shared::one_shot::params::N;
use rayon::prelude::*;

use super::super::{BLOCK_ROWS, PACKING_ROWS, Packing, Shard};
use crate::Error;
use crate::cpu::memory::Buffer;
use crate::cpu::simd::Vector;

pub(super) const TILE_COLUMNS: usize = 64;
const TILE_QUADS: usize = BLOCK_ROWS / 4;
const BLOCK_QUADS: usize = N / TILE_COLUMNS * TILE_QUADS;

pub(super) type Quad = [u32; TILE_COLUMNS];

pub(super) struct Matrix {
    shard: Shard,
    words: Buffer,
}

impl Matrix {
    pub(super) fn new(shard: Shard) -> Result<Self, Error> {
        let len = shard.bands().len() * shard.blocks() * BLOCK_QUADS * TILE_COLUMNS;
        Ok(Self { shard, words: Buffer::new(len, "the database")? })
    }

    /// Blocks in each band.
    pub(super) fn blocks(&self) -> usize {
        self.shard.blocks()
    }

    /// The tiles of a block, without the quads past the last row. Bands count from the shard's first.
    pub(super) fn tiles(&self, band: usize, block: usize) -> impl Iterator<Item = &[Quad]> {
        let rows = BLOCK_ROWS.min(self.shard.rows().len() - block * BLOCK_ROWS);
        let quads = &self.words.as_chunks().0[(band * self.blocks() + block) * BLOCK_QUADS..];
        quads[..BLOCK_QUADS].chunks_exact(TILE_QUADS).map(move |tile| &tile[..rows.div_ceil(4)])
    }

    fn blocks_mut(&mut self) -> impl IndexedParallelIterator<Item = &mut [Quad]> {
        self.words.as_chunks_mut().0.par_chunks_exact_mut(BLOCK_QUADS)
    }

    pub(super) fn store<V: Vector>(&mut self, records: &[(u64, &[u8])]) -> Result<(), Error> {
        let (bands, rows) = (self.shard.bands(), self.shard.rows());
        let mut by_block = vec![Vec::new(); bands.len() * self.blocks()];
        for &(record, bytes) in records {
            for (band, row, bytes) in self.shard.pieces(record, bytes)? {
                if rows.contains(&(PACKING_ROWS + row)) {
                    let row = PACKING_ROWS + row - rows.start;
                    let block = (band - bands.start) * self.blocks() + row / BLOCK_ROWS;
                    by_block[block].push((row % BLOCK_ROWS, bytes));
                }
            }
        }
        self.blocks_mut().zip(by_block).for_each(|(block, rows)| {
            write::<V, _>(
                block,
                &rows,
                #[inline(always)]
                |bytes, start| {
                    let rest = bytes.get(start..).unwrap_or_default();
                    rest.first_chunk().copied().unwrap_or_else(|| {
                        let mut padded = [0; TILE_COLUMNS];
                        padded[..rest.len()].copy_from_slice(rest);
                        padded
                    })
                },
            );
        });
        Ok(())
    }

    pub(super) fn install<V: Vector>(&mut self, band: usize, packing: &Packing) {
        let (first, rows) = (band * self.blocks(), self.shard.packing_rows());
        self.blocks_mut().skip(first).zip(rows.into_par_iter().step_by(BLOCK_ROWS)).for_each(
            |(block, first)| {
                let rows: Vec<_> = (0..BLOCK_ROWS).zip(first..).collect();
                write::<V, _>(
                    block,
                    &rows,
                    #[inline(always)]
                    |row, start| packing.bytes(row, start),
                );
            },
        );
    }
}

/// Overwrites rows of a block. `bytes(source, start)` gives a row's part of the tile at that column.
fn write<V: Vector, S: Copy>(
    block: &mut [Quad],
    rows: &[(usize, S)],
    bytes: impl Fn(S, usize) -> [u8; TILE_COLUMNS],
) {
    V::enable(
        #[inline(always)]
        || {
            for (index, tile) in block.chunks_exact_mut(TILE_QUADS).enumerate() {
                for &(row, source) in rows {
                    let (bytes, shift) = (bytes(source, index * TILE_COLUMNS), row % 4 * 8);
                    for (word, &byte) in tile[row / 4].iter_mut().zip(&bytes) {
                        *word = *word & !(0xFF << shift) | u32::from(byte) << shift;
                    }
                }
            }
        },
    );
}
