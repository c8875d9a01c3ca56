//! Plain Rust, for any CPU.

use super::{Ahead, Kernel, Operand, Quad, TILE_COLUMNS};

pub(super) const KERNEL: Kernel = Kernel { name: "portable", passes: 1, arrange: |_| (), multiply };

fn multiply(tile: &[Quad], operands: &[Operand], sums: &mut [u32; TILE_COLUMNS], mut ahead: Ahead) {
    for (quad, words) in tile.iter().zip(operands) {
        ahead.next();
        for (row, word) in words.iter().enumerate() {
            for (sum, bytes) in sums.iter_mut().zip(quad) {
                *sum = sum.wrapping_add(word.wrapping_mul((bytes >> (8 * row)) as i8 as u32));
            }
        }
    }
}
