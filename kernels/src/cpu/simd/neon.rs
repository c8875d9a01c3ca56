//! 4 lanes, with NEON.

use std::arch::aarch64::*;

use super::{Vector, intrinsics};

#[derive(Clone, Copy)]
pub(crate) struct Neon(uint32x4_t);

impl Neon {
    intrinsics! {
        fn wide(self) -> uint64x2_t = vreinterpretq_u64_u32(self.0);
        fn from_wide(lanes: uint64x2_t) -> Self = Self(vreinterpretq_u32_u64(lanes));
        fn even_lanes(self) -> int32x2_t = vreinterpret_s32_u32(vmovn_u64(self.wide()));
    }
}

impl Vector for Neon {
    const LANES: usize = 4;
    const TILE_QUERIES: usize = 2;

    #[inline(never)]
    fn enable<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    intrinsics! {
        fn splat(x: u32) -> Self = Self(vdupq_n_u32(x));
        fn splat_wide(x: u64) -> Self = Self::from_wide(vdupq_n_u64(x));
        fn load(from: &[u32], at: usize) -> Self = Self(vld1q_u32(from[at..at + 4].as_ptr()));
        fn repeat(from: &[u32]) -> Self = match from.len() {
            2 => Self(vcombine_u32(vld1_u32(from.as_ptr()), vld1_u32(from.as_ptr()))),
            _ => Self::load(from, 0),
        };
        fn store(self, to: &mut [u32], at: usize) -> () = vst1q_u32(to[at..at + 4].as_mut_ptr(), self.0);

        fn add(self, other: Self) -> Self = Self(vaddq_u32(self.0, other.0));
        fn sub(self, other: Self) -> Self = Self(vsubq_u32(self.0, other.0));
        fn mul(self, other: Self) -> Self = Self(vmulq_u32(self.0, other.0));
        fn and(self, other: Self) -> Self = Self(vandq_u32(self.0, other.0));
        fn min(self, other: Self) -> Self = Self(vminq_u32(self.0, other.0));
        fn shl(self, bits: u32) -> Self = Self(vshlq_u32(self.0, vdupq_n_s32(bits as i32)));
        fn shr(self, bits: u32) -> Self = {
            let shifted = vshlq_s32(vreinterpretq_s32_u32(self.0), vdupq_n_s32(-(bits as i32)));
            Self(vreinterpretq_u32_s32(shifted))
        };

        fn add_wide(self, other: Self) -> Self = Self::from_wide(vaddq_u64(self.wide(), other.wide()));
        fn sub_wide(self, other: Self) -> Self = Self::from_wide(vsubq_u64(self.wide(), other.wide()));
        fn shr_wide(self, bits: u32) -> Self =
            Self::from_wide(vshlq_u64(self.wide(), vdupq_n_s64(-i64::from(bits))));
        fn mul_wide(self, other: Self) -> Self =
            Self(vreinterpretq_u32_s64(vmull_s32(self.even_lanes(), other.even_lanes())));

        fn odd(self) -> Self = Self::from_wide(vshrq_n_u64(self.wide(), 32));
        fn evens(self, other: Self) -> Self = Self(vtrn1q_u32(self.0, other.0));
        fn odds(self, other: Self) -> Self = Self(vtrn2q_u32(self.0, other.0));
        fn zip(self, other: Self) -> (Self, Self) =
            (Self(vzip1q_u32(self.0, other.0)), Self(vzip2q_u32(self.0, other.0)));
        fn unzip(self, other: Self) -> (Self, Self) =
            (Self(vuzp1q_u32(self.0, other.0)), Self(vuzp2q_u32(self.0, other.0)));
        fn permute(self, indices: Self) -> Self = {
            // Lane i is bytes 4i to 4i + 3.
            let bytes = indices.and(Self::splat(3)).mul(Self::splat(0x0404_0404)).add(Self::splat(0x0302_0100));
            let picked = vqtbl1q_u8(vreinterpretq_u8_u32(self.0), vreinterpretq_u8_u32(bytes.0));
            Self(vreinterpretq_u32_u8(picked))
        };
    }
}
