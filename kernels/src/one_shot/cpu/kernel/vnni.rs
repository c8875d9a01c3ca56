//! AVX-512 VNNI: a word is four planes of unsigned bytes, and each meets the signed data as it is.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_ref};

use super::{Ahead, Kernel, Operand, Quad, TILE_COLUMNS, planes};

pub(super) const KERNEL: Kernel = Kernel {
    name: "avx512 vnni",
    passes: 1,
    arrange: |words| words.iter_mut().for_each(|words| *words = planes(*words)),
    multiply,
};

type Line = [u32; 16];

#[inline(always)]
fn vector(line: Line) -> __m512i {
    // SAFETY: both are 64 bytes, and any bytes are valid in either.
    unsafe { std::mem::transmute(line) }
}

/// Sixteen sums stay in registers: four planes by four vectors of columns.
#[target_feature(enable = "avx512f,avx512vnni")]
fn multiply(tile: &[Quad], operands: &[Operand], out: &mut [u32; TILE_COLUMNS], mut ahead: Ahead) {
    let mut sums = [[_mm512_setzero_si512(); 4]; 4];
    for (quad, planes) in tile.iter().zip(operands) {
        ahead.next();
        for (sums, line) in sums.iter_mut().zip(cast_ref::<_, [Line; 4]>(quad)) {
            for (sum, &plane) in sums.iter_mut().zip(planes) {
                *sum = _mm512_dpbusd_epi32(*sum, _mm512_set1_epi32(plane as i32), vector(*line));
            }
        }
    }
    for (out, sums) in out.as_chunks_mut::<16>().0.iter_mut().zip(sums) {
        let mut total = sums[3];
        for plane in (0..3).rev() {
            total = _mm512_add_epi32(_mm512_slli_epi32::<8>(total), sums[plane]);
        }
        let total = _mm512_add_epi32(total, vector(*out));
        *out = cast([_mm512_castsi512_si256(total), _mm512_extracti64x4_epi64::<1>(total)]);
    }
}
