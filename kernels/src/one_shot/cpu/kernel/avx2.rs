//! AVX2: a word is two signed halves, and the data is widened to meet them. Its byte instruction,
//! `vpmaddubsw`, saturates and so would be wrong.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Ahead, Kernel, Operand, Quad, TILE_COLUMNS};

pub(super) const KERNEL: Kernel = Kernel {
    name: "avx2",
    passes: 2,
    arrange: |words| words.iter_mut().for_each(|words| *words = halves(*words)),
    multiply,
};

/// The low halves of rows 0 and 2, those of rows 1 and 3, and the same of the high halves.
fn halves(words: Operand) -> Operand {
    let [low, high] = [words.map(|x| x & 0xFFFF), words.map(|x| x.wrapping_add(1 << 15) >> 16)];
    [low[0] | low[2] << 16, low[1] | low[3] << 16, high[0] | high[2] << 16, high[1] | high[3] << 16]
}

/// Sixteen registers hold the sums of half of a tile's columns, so it takes two passes.
#[target_feature(enable = "avx2")]
fn multiply(tile: &[Quad], operands: &[Operand], out: &mut [u32; TILE_COLUMNS], mut ahead: Ahead) {
    for (side, out) in out.as_chunks_mut::<32>().0.iter_mut().enumerate() {
        let mut sums = [[_mm256_setzero_si256(); 2]; 4];
        for (quad, halves) in tile.iter().zip(operands) {
            ahead.next();
            for (sums, &bytes) in sums.iter_mut().zip(quad[32 * side..][..32].as_chunks::<8>().0) {
                let even = _mm256_srai_epi16::<8>(_mm256_slli_epi16::<8>(cast(bytes)));
                let odd = _mm256_srai_epi16::<8>(cast(bytes));
                for (sum, half) in sums.iter_mut().zip(halves.as_chunks::<2>().0) {
                    let even = _mm256_madd_epi16(even, _mm256_set1_epi32(half[0] as i32));
                    let odd = _mm256_madd_epi16(odd, _mm256_set1_epi32(half[1] as i32));
                    *sum = _mm256_add_epi32(*sum, _mm256_add_epi32(even, odd));
                }
            }
        }
        for (out, [low, high]) in out.as_chunks_mut::<8>().0.iter_mut().zip(sums) {
            let total = _mm256_add_epi32(low, _mm256_slli_epi32::<16>(high));
            *out = cast(_mm256_add_epi32(total, cast(*out)));
        }
    }
}
