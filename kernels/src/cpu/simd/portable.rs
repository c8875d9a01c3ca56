//! 4 lanes in plain Rust, for any CPU.

use super::Vector;

#[derive(Clone, Copy)]
pub(crate) struct Portable([u32; 4]);

impl Portable {
    #[inline(always)]
    fn each(self, other: Self, op: impl Fn(u32, u32) -> u32) -> Self {
        let (a, b) = (self.0, other.0);
        Self([op(a[0], b[0]), op(a[1], b[1]), op(a[2], b[2]), op(a[3], b[3])])
    }

    #[inline(always)]
    fn wide(self, lane: usize) -> u64 {
        u64::from(self.0[2 * lane]) | u64::from(self.0[2 * lane + 1]) << 32
    }

    #[inline(always)]
    fn from_wide(lane: impl Fn(usize) -> u64) -> Self {
        let (low, high) = (lane(0), lane(1));
        Self([low as u32, (low >> 32) as u32, high as u32, (high >> 32) as u32])
    }

    /// Lanes 4 to 7 are those of `other`.
    #[inline(always)]
    fn pick(self, other: Self, [a, b, c, d]: [usize; 4]) -> Self {
        let lane = |i: usize| if i < 4 { self.0[i] } else { other.0[i - 4] };
        Self([lane(a), lane(b), lane(c), lane(d)])
    }
}

macro_rules! inlined {
    ($(fn $name:ident($($arguments:tt)*) -> $output:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name($($arguments)*) -> $output {
            $body
        }
    )*};
}

impl Vector for Portable {
    const LANES: usize = 4;
    const TILE_QUERIES: usize = 1;

    #[inline(never)]
    fn enable<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    inlined! {
        fn splat(x: u32) -> Self = Self([x; 4]);
        fn splat_wide(x: u64) -> Self = Self::from_wide(|_| x);
        fn load(from: &[u32], at: usize) -> Self = Self(from[at..at + 4].as_chunks().0[0]);
        fn repeat(from: &[u32]) -> Self =
            Self([from[0], from[1], from[2 % from.len()], from[3 % from.len()]]);
        fn store(self, to: &mut [u32], at: usize) -> () = to[at..at + 4].as_chunks_mut().0[0] = self.0;

        fn add(self, other: Self) -> Self = self.each(other, u32::wrapping_add);
        fn sub(self, other: Self) -> Self = self.each(other, u32::wrapping_sub);
        fn mul(self, other: Self) -> Self = self.each(other, u32::wrapping_mul);
        fn and(self, other: Self) -> Self = self.each(other, |a, b| a & b);
        fn min(self, other: Self) -> Self = self.each(other, u32::min);
        fn shl(self, bits: u32) -> Self = self.each(self, |a, _| a << bits);
        fn shr(self, bits: u32) -> Self = self.each(self, |a, _| (a as i32 >> bits) as u32);

        fn add_wide(self, other: Self) -> Self = Self::from_wide(|i| self.wide(i).wrapping_add(other.wide(i)));
        fn sub_wide(self, other: Self) -> Self = Self::from_wide(|i| self.wide(i).wrapping_sub(other.wide(i)));
        fn shr_wide(self, bits: u32) -> Self = Self::from_wide(|i| self.wide(i) >> bits);
        fn mul_wide(self, other: Self) -> Self =
            Self::from_wide(|i| (i64::from(self.0[2 * i] as i32) * i64::from(other.0[2 * i] as i32)) as u64);

        fn odd(self) -> Self = self.odds(self);
        fn evens(self, other: Self) -> Self = self.pick(other, [0, 4, 2, 6]);
        fn odds(self, other: Self) -> Self = self.pick(other, [1, 5, 3, 7]);
        fn zip(self, other: Self) -> (Self, Self) =
            (self.pick(other, [0, 4, 1, 5]), self.pick(other, [2, 6, 3, 7]));
        fn unzip(self, other: Self) -> (Self, Self) =
            (self.pick(other, [0, 2, 4, 6]), self.pick(other, [1, 3, 5, 7]));
        fn permute(self, indices: Self) -> Self = indices.each(indices, |i, _| self.0[i as usize % 4]);
    }
}
