//! The instruction sets, the few operations that the kernels need of one, and the choice among them.

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
#[cfg(target_arch = "aarch64")]
pub(crate) mod neon;
pub(crate) mod portable;

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// Residues in a cache line.
pub(crate) const LINE: usize = 16;

/// A vector of 32-bit lanes. The `wide` operations see each even and odd lane as one of 64 bits.
/// All arithmetic wraps.
///
/// Only [`dispatch`] names a type that has this trait, and only for a [`Simd`], which proves that
/// the CPU has its instructions. That is what makes their use sound.
pub(crate) trait Vector: Copy {
    const LANES: usize;
    /// Queries in a RowSel tile: 1 for 16 registers, and 2 for 32.
    const TILE_QUERIES: usize;

    /// Runs `kernel`, which must be `#[inline(always)]`, compiled for these instructions.
    fn enable<R>(kernel: impl FnOnce() -> R) -> R;

    fn splat(x: u32) -> Self;
    fn splat_wide(x: u64) -> Self;
    fn load(from: &[u32], at: usize) -> Self;
    /// Fills the lanes with copies of `from`, whose length is a power of two from 2 to `LANES`.
    fn repeat(from: &[u32]) -> Self;
    fn store(self, to: &mut [u32], at: usize);
    /// A store that bypasses the caches, to an aligned place. [`fence`] must follow before any use.
    #[inline(always)]
    fn stream(self, to: &mut [u32], at: usize) {
        self.store(to, at);
    }

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    /// Unsigned.
    fn min(self, other: Self) -> Self;
    fn shl(self, bits: u32) -> Self;
    /// Signed.
    fn shr(self, bits: u32) -> Self;

    fn add_wide(self, other: Self) -> Self;
    fn sub_wide(self, other: Self) -> Self;
    /// Unsigned.
    fn shr_wide(self, bits: u32) -> Self;
    /// The signed products of the even lanes.
    fn mul_wide(self, other: Self) -> Self;

    /// Brings each odd lane to the even one below it. The odd lanes of the result are unspecified.
    fn odd(self) -> Self;
    /// The even lanes of `self` and `other`, in turn.
    fn evens(self, other: Self) -> Self;
    /// The odd lanes of `self` and `other`, in turn.
    fn odds(self, other: Self) -> Self;
    /// All lanes of `self` and `other`, in turn.
    fn zip(self, other: Self) -> (Self, Self);
    /// Undoes [`zip`](Self::zip).
    fn unzip(self, other: Self) -> (Self, Self);
    /// Lane `i` of the result is lane `indices[i] % LANES`.
    fn permute(self, indices: Self) -> Self;
}

/// Orders this thread's [`Vector::stream`] stores before whatever follows.
#[inline(always)]
pub(crate) fn fence() {
    // SAFETY: every x86-64 CPU has SSE.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_sfence();
    }
}

macro_rules! prefetch {
    ($(#[$doc:meta])* $name:ident, $x86:ident, $arm:literal) => {
        $(#[$doc])*
        #[inline(always)]
        pub(crate) fn $name(address: *const u32) {
            // SAFETY: every x86-64 CPU has SSE, and a prefetch never faults.
            #[cfg(target_arch = "x86_64")]
            unsafe {
                std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::$x86);
            }
            // SAFETY: a prefetch never faults, and changes no register.
            #[cfg(target_arch = "aarch64")]
            unsafe {
                std::arch::asm!($arm, in(reg) address, options(readonly, nostack, preserves_flags));
            }
            let _ = address;
        }
    };
}

prefetch! {
    /// Starts to bring a cache line to the second level. Any address will do.
    prefetch, _MM_HINT_T1, "prfm pldl2keep, [{}]"
}

prefetch! {
    /// The same, to the first level.
    prefetch_near, _MM_HINT_T0, "prfm pldl1keep, [{}]"
}

/// Writes methods of [`Vector`] that are one expression of intrinsics each.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! intrinsics {
    ($(fn $name:ident($($arguments:tt)*) -> $output:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name($($arguments)*) -> $output {
            // SAFETY: the CPU has the instructions, as the trait explains. Each pointer comes from
            // a slice that was just cut to the length accessed.
            unsafe { $body }
        }
    )*};
}
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use intrinsics;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Level {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    Portable,
}

/// An instruction set that this CPU has: `avx512`, `avx2`, `neon` or `portable`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simd(Level);

impl Simd {
    /// All of them, the fastest first.
    pub fn available() -> Vec<Self> {
        let levels = [
            #[cfg(target_arch = "x86_64")]
            (Level::Avx512, is_x86_feature_detected!("avx512f")),
            #[cfg(target_arch = "x86_64")]
            (Level::Avx2, is_x86_feature_detected!("avx2")),
            #[cfg(target_arch = "aarch64")]
            (Level::Neon, std::arch::is_aarch64_feature_detected!("neon")),
            (Level::Portable, true),
        ];
        levels.into_iter().filter_map(|(level, present)| present.then_some(Self(level))).collect()
    }

    pub(crate) fn level(self) -> Level {
        self.0
    }
}

impl Default for Simd {
    /// The fastest.
    fn default() -> Self {
        Self::available()[0]
    }
}

impl fmt::Display for Simd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{:?}", self.0).to_lowercase())
    }
}

impl FromStr for Simd {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let available = Self::available();
        available.iter().copied().find(|simd| simd.to_string() == name).ok_or_else(|| {
            let names: Vec<_> = available.iter().map(Self::to_string).collect();
            Error::Unavailable(format!("this CPU has no {name}, only {}", names.join(", ")))
        })
    }
}

/// Evaluates an expression with `$V` as the [`Vector`] of a [`Simd`].
macro_rules! dispatch {
    ($simd:expr, $V:ident => $body:expr) => {{
        use $crate::cpu::simd;
        match $simd.level() {
            #[cfg(target_arch = "x86_64")]
            simd::Level::Avx512 => {
                type $V = simd::avx512::Avx512;
                $body
            }
            #[cfg(target_arch = "x86_64")]
            simd::Level::Avx2 => {
                type $V = simd::avx2::Avx2;
                $body
            }
            #[cfg(target_arch = "aarch64")]
            simd::Level::Neon => {
                type $V = simd::neon::Neon;
                $body
            }
            simd::Level::Portable => {
                type $V = simd::portable::Portable;
                $body
            }
        }
    }};
}
pub(crate) use dispatch;
