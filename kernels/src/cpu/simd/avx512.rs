//! 16 lanes, with AVX-512F alone.

use std::arch::asm;
use std::arch::x86_64::*;

use super::{Vector, intrinsics};

#[derive(Clone, Copy)]
pub(crate) struct Avx512(__m512i);

#[target_feature(enable = "avx512f")]
fn enabled<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// LLVM hoists the intrinsic's sign extension out of loops, and then multiplies all 64 bits.
#[inline]
#[target_feature(enable = "avx512f")]
fn mul_wide(a: __m512i, b: __m512i) -> __m512i {
    let product;
    // SAFETY: one AVX-512F instruction on registers.
    unsafe {
        asm!("vpmuldq {}, {}, {}", lateout(zmm_reg) product, in(zmm_reg) a, in(zmm_reg) b,
            options(pure, nomem, nostack, preserves_flags));
    }
    product
}

/// LLVM turns the intrinsic into a permutation across lanes, which takes four times as long.
#[inline]
#[target_feature(enable = "avx512f")]
fn odds(a: __m512i, mut b: __m512i) -> __m512i {
    // SAFETY: one AVX-512F instruction on registers.
    unsafe {
        asm!("vpshufd {0} {{{1}}}, {2}, 0xf5", inout(zmm_reg) b, in(kreg) 0x5555u16, in(zmm_reg) a,
            options(pure, nomem, nostack, preserves_flags));
    }
    b
}

const ZIP: [[u32; 16]; 2] = [
    [0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23],
    [8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31],
];
const UNZIP: [[u32; 16]; 2] = [
    [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30],
    [1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31],
];

impl Avx512 {
    intrinsics! {
        fn pick(self, other: Self, lanes: &[[u32; 16]; 2]) -> (Self, Self) = (
            Self(_mm512_permutex2var_epi32(self.0, Self::load(&lanes[0], 0).0, other.0)),
            Self(_mm512_permutex2var_epi32(self.0, Self::load(&lanes[1], 0).0, other.0)),
        );
    }
}

impl Vector for Avx512 {
    const LANES: usize = 16;
    const TILE_QUERIES: usize = 2;

    #[inline(always)]
    fn enable<R>(kernel: impl FnOnce() -> R) -> R {
        // SAFETY: the CPU has the instructions, as the trait explains.
        unsafe { enabled(kernel) }
    }

    #[inline(always)]
    fn zip(self, other: Self) -> (Self, Self) {
        self.pick(other, &ZIP)
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        self.pick(other, &UNZIP)
    }

    intrinsics! {
        fn splat(x: u32) -> Self = Self(_mm512_set1_epi32(x as i32));
        fn splat_wide(x: u64) -> Self = Self(_mm512_set1_epi64(x as i64));
        fn load(from: &[u32], at: usize) -> Self =
            Self(_mm512_loadu_si512(from[at..at + 16].as_ptr().cast()));
        fn repeat(from: &[u32]) -> Self = match from.len() {
            2 => Self::splat_wide(from.as_ptr().cast::<u64>().read_unaligned()),
            4 => Self(_mm512_broadcast_i32x4(_mm_loadu_si128(from.as_ptr().cast()))),
            8 => Self(_mm512_broadcast_i64x4(_mm256_loadu_si256(from.as_ptr().cast()))),
            _ => Self::load(from, 0),
        };
        fn store(self, to: &mut [u32], at: usize) -> () =
            _mm512_storeu_si512(to[at..at + 16].as_mut_ptr().cast(), self.0);
        fn stream(self, to: &mut [u32], at: usize) -> () = {
            let to = to[at..at + 16].as_mut_ptr().cast::<__m512i>();
            assert!(to.is_aligned());
            _mm512_stream_si512(to, self.0);
        };

        fn add(self, other: Self) -> Self = Self(_mm512_add_epi32(self.0, other.0));
        fn sub(self, other: Self) -> Self = Self(_mm512_sub_epi32(self.0, other.0));
        fn mul(self, other: Self) -> Self = Self(_mm512_mullo_epi32(self.0, other.0));
        fn and(self, other: Self) -> Self = Self(_mm512_and_si512(self.0, other.0));
        fn min(self, other: Self) -> Self = Self(_mm512_min_epu32(self.0, other.0));
        fn shl(self, bits: u32) -> Self = Self(_mm512_sllv_epi32(self.0, Self::splat(bits).0));
        fn shr(self, bits: u32) -> Self = Self(_mm512_srav_epi32(self.0, Self::splat(bits).0));

        fn add_wide(self, other: Self) -> Self = Self(_mm512_add_epi64(self.0, other.0));
        fn sub_wide(self, other: Self) -> Self = Self(_mm512_sub_epi64(self.0, other.0));
        fn shr_wide(self, bits: u32) -> Self =
            Self(_mm512_srlv_epi64(self.0, Self::splat_wide(bits.into()).0));
        fn mul_wide(self, other: Self) -> Self = Self(mul_wide(self.0, other.0));

        fn odd(self) -> Self = Self(_mm512_shuffle_epi32(self.0, _MM_PERM_DDBB));
        fn evens(self, other: Self) -> Self =
            Self(_mm512_mask_shuffle_epi32(self.0, 0xaaaa, other.0, _MM_PERM_CCAA));
        fn odds(self, other: Self) -> Self = Self(odds(self.0, other.0));
        fn permute(self, indices: Self) -> Self = Self(_mm512_permutexvar_epi32(indices.0, self.0));
    }
}
