//! The product of one tile with one query's words, for each instruction set. All sums wrap.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
#[cfg(target_arch = "x86_64")]
mod vnni;

use super::super::BLOCK_ROWS;
use super::matrix::{Quad, TILE_COLUMNS};
use crate::cpu::Simd;
use crate::cpu::simd::{Level, prefetch};

/// What a quad's four rows are multiplied by: their words, in a kernel's own arrangement.
type Operand = [u32; 4];

/// A kernel that this CPU can run.
#[derive(Clone, Copy)]
pub(super) struct Kernel {
    name: &'static str,
    /// How often it walks a tile for one query.
    passes: usize,
    arrange: fn(&mut [Operand]),
    multiply: unsafe fn(&[Quad], &[Operand], &mut [u32; TILE_COLUMNS], Ahead),
}

impl Kernel {
    /// The fastest one within `simd`.
    pub(super) fn best(simd: Simd) -> Self {
        match simd.level() {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 if is_x86_feature_detected!("avx512vnni") => vnni::KERNEL,
            // Every CPU with AVX-512 has AVX2.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 | Level::Avx2 => avx2::KERNEL,
            #[cfg(target_arch = "aarch64")]
            Level::Neon if std::arch::is_aarch64_feature_detected!("dotprod") => neon::DOT,
            #[cfg(target_arch = "aarch64")]
            Level::Neon => neon::PLAIN,
            Level::Portable => portable::KERNEL,
        }
    }

    pub(super) fn name(self) -> &'static str {
        self.name
    }

    /// Turns each four words into an operand.
    pub(super) fn arrange(self, words: &mut [Operand]) {
        (self.arrange)(words);
    }

    /// Adds each column's product to its sum, for one query of a batch.
    pub(super) fn multiply(
        self,
        tile: &[Quad],
        operands: &[Operand],
        sums: &mut [u32; TILE_COLUMNS],
        (query, batch): (usize, usize),
    ) {
        let ahead = Ahead::new(tile, query * self.passes, batch * self.passes);
        // SAFETY: a kernel needs nothing but its instructions, and `best` saw that the CPU has them.
        unsafe { (self.multiply)(tile, operands, sums, ahead) }
    }
}

/// Prefetches for one pass over a tile.
#[derive(Clone, Copy)]
struct Ahead {
    at: *const u8,
    step: usize,
    /// From each step's first prefetch to its second.
    gap: usize,
}

impl Ahead {
    /// Each of several passes fetches its share of the next tile, so memory stays busy through all
    /// of them. A lone pass is a plain stream, which the CPU's own prefetcher reads fastest: it is
    /// only shown the next pages. Asking for every line measures a fifth slower.
    fn new(tile: &[Quad], pass: usize, passes: usize) -> Self {
        const TILE_BYTES: usize = BLOCK_ROWS * TILE_COLUMNS;
        let step = size_of::<Quad>().div_ceil(passes);
        let (distance, gap) = match passes {
            1 => (8 << 10, 0),
            _ => (TILE_BYTES + TILE_BYTES * pass / passes, step / 2),
        };
        Self { at: tile.as_ptr().cast::<u8>().wrapping_add(distance), step, gap }
    }

    /// A pass calls this once for each quad.
    #[inline(always)]
    fn next(&mut self) {
        prefetch(self.at.cast());
        prefetch(self.at.wrapping_add(self.gap).cast());
        self.at = self.at.wrapping_add(self.step);
    }
}

/// Word p of the result has byte p of each word.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[inline(always)]
fn planes(words: Operand) -> Operand {
    let [a, b, c, d] = words.map(u32::to_le_bytes);
    std::array::from_fn(|p| u32::from_le_bytes([a[p], b[p], c[p], d[p]]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_wraps_as_plain_arithmetic_does() {
        let kernels = Simd::available().into_iter().map(Kernel::best);
        #[cfg(target_arch = "aarch64")]
        let kernels = kernels.chain([neon::PLAIN]);
        let mut rng = fastrand::Rng::with_seed(3);
        let edges = [0, u32::MAX, 0x8080_8080, 0x7F7F_7F7F, 0x8000_8000, 0x7FFF_8000];
        for kernel in kernels {
            let fills = || edges.map(Some).into_iter().chain([None]);
            for (data, word) in fills().flat_map(|data| fills().map(move |word| (data, word))) {
                let mut draw = |fill: Option<u32>| fill.unwrap_or_else(|| rng.u32(..));
                let tile: Vec<Quad> =
                    (0..255).map(|_| std::array::from_fn(|_| draw(data))).collect();
                let mut words: Vec<Operand> =
                    (0..256).map(|_| [0; 4].map(|_| draw(word))).collect();
                let expected = std::array::from_fn(|column| {
                    let bytes = tile.iter().flat_map(|quad| quad[column].to_le_bytes());
                    let terms = bytes.zip(words.as_flattened());
                    terms.fold(7u32, |sum, (x, y)| sum.wrapping_add(y.wrapping_mul(x as i8 as u32)))
                });
                let mut sums = [7; TILE_COLUMNS];
                kernel.arrange(&mut words);
                kernel.multiply(&tile, &words, &mut sums, (0, 1));
                assert_eq!(sums, expected, "{} with {data:x?} and {word:x?}", kernel.name);
            }
        }
    }
}
