//! 8 lanes, with AVX2.

use std::arch::asm;
use std::arch::x86_64::*;

use super::{Vector, intrinsics};

#[derive(Clone, Copy)]
pub(crate) struct Avx2(__m256i);

#[target_feature(enable = "avx2")]
fn enabled<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// LLVM hoists the intrinsic's sign extension out of loops, and then multiplies all 64 bits.
#[inline]
#[target_feature(enable = "avx2")]
fn mul_wide(a: __m256i, b: __m256i) -> __m256i {
    let product;
    // SAFETY: one AVX2 instruction on registers.
    unsafe {
        asm!("vpmuldq {}, {}, {}", lateout(ymm_reg) product, in(ymm_reg) a, in(ymm_reg) b,
            options(pure, nomem, nostack, preserves_flags));
    }
    product
}

impl Avx2 {
    intrinsics! {
        fn halves(a: __m256i, b: __m256i) -> (Self, Self) =
            (Self(_mm256_permute2x128_si256(a, b, 0x20)), Self(_mm256_permute2x128_si256(a, b, 0x31)));
    }
}

impl Vector for Avx2 {
    const LANES: usize = 8;
    const TILE_QUERIES: usize = 1;

    #[inline(always)]
    fn enable<R>(kernel: impl FnOnce() -> R) -> R {
        // SAFETY: the CPU has the instructions, as the trait explains.
        unsafe { enabled(kernel) }
    }

    intrinsics! {
        fn splat(x: u32) -> Self = Self(_mm256_set1_epi32(x as i32));
        fn splat_wide(x: u64) -> Self = Self(_mm256_set1_epi64x(x as i64));
        fn load(from: &[u32], at: usize) -> Self =
            Self(_mm256_loadu_si256(from[at..at + 8].as_ptr().cast()));
        fn repeat(from: &[u32]) -> Self = match from.len() {
            2 => Self::splat_wide(from.as_ptr().cast::<u64>().read_unaligned()),
            4 => Self(_mm256_broadcastsi128_si256(_mm_loadu_si128(from.as_ptr().cast()))),
            _ => Self::load(from, 0),
        };
        fn store(self, to: &mut [u32], at: usize) -> () =
            _mm256_storeu_si256(to[at..at + 8].as_mut_ptr().cast(), self.0);
        fn stream(self, to: &mut [u32], at: usize) -> () = {
            let to = to[at..at + 8].as_mut_ptr().cast::<__m256i>();
            assert!(to.is_aligned());
            _mm256_stream_si256(to, self.0);
        };

        fn add(self, other: Self) -> Self = Self(_mm256_add_epi32(self.0, other.0));
        fn sub(self, other: Self) -> Self = Self(_mm256_sub_epi32(self.0, other.0));
        fn mul(self, other: Self) -> Self = Self(_mm256_mullo_epi32(self.0, other.0));
        fn and(self, other: Self) -> Self = Self(_mm256_and_si256(self.0, other.0));
        fn min(self, other: Self) -> Self = Self(_mm256_min_epu32(self.0, other.0));
        fn shl(self, bits: u32) -> Self = Self(_mm256_sllv_epi32(self.0, Self::splat(bits).0));
        fn shr(self, bits: u32) -> Self = Self(_mm256_srav_epi32(self.0, Self::splat(bits).0));

        fn add_wide(self, other: Self) -> Self = Self(_mm256_add_epi64(self.0, other.0));
        fn sub_wide(self, other: Self) -> Self = Self(_mm256_sub_epi64(self.0, other.0));
        fn shr_wide(self, bits: u32) -> Self =
            Self(_mm256_srlv_epi64(self.0, Self::splat_wide(bits.into()).0));
        fn mul_wide(self, other: Self) -> Self = Self(mul_wide(self.0, other.0));

        fn odd(self) -> Self = Self(_mm256_shuffle_epi32(self.0, 0xf5));
        fn evens(self, other: Self) -> Self =
            Self(_mm256_blend_epi32(self.0, _mm256_shuffle_epi32(other.0, 0xa0), 0xaa));
        fn odds(self, other: Self) -> Self = Self(_mm256_blend_epi32(self.odd().0, other.0, 0xaa));
        fn zip(self, other: Self) -> (Self, Self) =
            Self::halves(_mm256_unpacklo_epi32(self.0, other.0), _mm256_unpackhi_epi32(self.0, other.0));
        fn unzip(self, other: Self) -> (Self, Self) = {
            let (a, b) = Self::halves(self.0, other.0);
            let (a, b) = (_mm256_castsi256_ps(a.0), _mm256_castsi256_ps(b.0));
            let (even, odd) = (_mm256_shuffle_ps(a, b, 0x88), _mm256_shuffle_ps(a, b, 0xdd));
            (Self(_mm256_castps_si256(even)), Self(_mm256_castps_si256(odd)))
        };
        fn permute(self, indices: Self) -> Self = Self(_mm256_permutevar8x32_epi32(self.0, indices.0));
    }
}
