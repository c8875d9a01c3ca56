//! NEON: a word is four planes of signed bytes, since a product of mixed signs needs a later extension.

use std::arch::aarch64::*;
use std::arch::asm;

use bytemuck::cast;

use super::{Ahead, Kernel, Operand, Quad, TILE_COLUMNS, planes};

pub(super) const DOT: Kernel =
    Kernel { name: "neon dotprod", passes: 4, arrange, multiply: with_dot };
pub(super) const PLAIN: Kernel = Kernel { name: "neon", passes: 4, arrange, multiply: without_dot };

fn arrange(words: &mut [Operand]) {
    // Adding 128 to each digit carries as needed, and flipping its top bit takes the 128 off again.
    let signed = |word: u32| word.wrapping_add(0x8080_8080) ^ 0x8080_8080;
    words.iter_mut().for_each(|words| *words = planes(words.map(signed)));
}

#[target_feature(enable = "neon,dotprod")]
fn with_dot(tile: &[Quad], operands: &[Operand], out: &mut [u32; TILE_COLUMNS], ahead: Ahead) {
    multiply(tile, operands, out, ahead, |mut sum, x, y| {
        // SAFETY: the CPU has the instruction, which touches only these registers. Rust has no
        // stable intrinsic for it.
        unsafe {
            asm!("sdot {0:v}.4s, {1:v}.16b, {2:v}.16b", inout(vreg) sum, in(vreg) x, in(vreg) y,
                options(pure, nomem, nostack, preserves_flags));
        }
        sum
    });
}

#[target_feature(enable = "neon")]
fn without_dot(tile: &[Quad], operands: &[Operand], out: &mut [u32; TILE_COLUMNS], ahead: Ahead) {
    multiply(tile, operands, out, ahead, |sum, x, y| {
        let low = vpaddlq_s16(vmull_s8(vget_low_s8(x), vget_low_s8(y)));
        vaddq_s32(sum, vpaddq_s32(low, vpaddlq_s16(vmull_high_s8(x, y))))
    });
}

/// Sixteen sums stay in registers, for one cache line of each quad, so it takes four passes.
/// `dot(sum, x, y)` adds the products of each lane's four bytes.
#[inline(always)]
fn multiply(
    tile: &[Quad],
    operands: &[Operand],
    out: &mut [u32; TILE_COLUMNS],
    mut ahead: Ahead,
    dot: impl Fn(int32x4_t, int8x16_t, int8x16_t) -> int32x4_t,
) {
    for (line, out) in out.as_chunks_mut::<16>().0.iter_mut().enumerate() {
        let mut sums = [[cast([0i32; 4]); 4]; 4];
        for (quad, planes) in tile.iter().zip(operands) {
            ahead.next();
            for (sums, &bytes) in sums.iter_mut().zip(quad[16 * line..][..16].as_chunks::<4>().0) {
                for (sum, &plane) in sums.iter_mut().zip(planes) {
                    *sum = dot(*sum, cast(bytes), cast([plane; 4]));
                }
            }
        }
        for (out, sums) in out.as_chunks_mut::<4>().0.iter_mut().zip(sums) {
            for (plane, sums) in sums.into_iter().enumerate() {
                for (out, sum) in out.iter_mut().zip(cast::<_, [u32; 4]>(sums)) {
                    *out = out.wrapping_add(sum << (8 * plane));
                }
            }
        }
    }
}
