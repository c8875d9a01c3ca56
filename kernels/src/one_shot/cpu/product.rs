//! The product of a batch with the matrix. Each tile comes from memory once, for all queries.

use std::sync::Mutex;

use gpir_shared::one_shot::Query;
use gpir_shared::one_shot::params::N;
use gpir_shared::one_shot::ring::Poly;
use rayon::prelude::*;

use super::super::backend::add;
use super::super::{BLOCK_ROWS, Shard, vector};
use super::kernel::Kernel;
use super::matrix::{Matrix, TILE_COLUMNS};
use crate::cpu::memory::lock;

/// Blocks that a thread takes at a time.
const RUN: usize = 4;

/// One query's words for one block, in the form that the kernel wants.
pub(super) type Operands = [u32; BLOCK_ROWS];

/// Fills `operands`, which are by block and then by query.
pub(super) fn split(kernel: Kernel, shard: &Shard, batch: &[&Query], operands: &mut [Operands]) {
    operands.par_iter_mut().enumerate().for_each(|(index, words)| {
        let (block, query) = (index / batch.len(), batch[index % batch.len()]);
        vector(query, shard.rows().start + block * BLOCK_ROWS, words);
        kernel.arrange(words.as_chunks_mut().0);
    });
}

/// Adds the products to `b`, which is by band and then by query.
pub(super) fn multiply(kernel: Kernel, matrix: &Matrix, operands: &[Operands], b: &mut [Poly]) {
    let Some(batch) = operands.len().checked_div(matrix.blocks()) else { return };
    let totals: Vec<_> = b.chunks_exact_mut(batch).map(Mutex::new).collect();
    let runs = matrix.blocks().div_ceil(RUN);
    (0..totals.len() * runs).into_par_iter().with_max_len(1).for_each(|task| {
        let (band, first) = (task / runs, task % runs * RUN);
        // By tile and then by query, so that a tile's sums are neighbours.
        let mut sums = vec![[0; TILE_COLUMNS]; N / TILE_COLUMNS * batch];
        for (block, operands) in operands.chunks_exact(batch).enumerate().skip(first).take(RUN) {
            for (tile, sums) in matrix.tiles(band, block).zip(sums.chunks_exact_mut(batch)) {
                for (query, (operands, sums)) in operands.iter().zip(sums).enumerate() {
                    kernel.multiply(tile, operands.as_chunks().0, sums, (query, batch));
                }
            }
        }
        for (query, total) in lock(&totals[band]).iter_mut().enumerate() {
            let tiles: [_; N / TILE_COLUMNS] =
                std::array::from_fn(|tile| sums[tile * batch + query]);
            add(total, tiles.as_flattened());
        }
    });
}
