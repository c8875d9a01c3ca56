//! The limits of this machine that a pass over the database runs against.

use std::hint::black_box;
use std::time::Instant;

use rayon::prelude::*;

use super::memory::{Buffer, Threads};
use super::simd::{LINE, Vector, dispatch, prefetch};
use super::{Options, Simd};
use crate::Error;

/// Far more than any cache holds.
const READ_BYTES: usize = 1 << 30;
const ROUNDS: usize = 1 << 22;
/// Chains of sums: enough to hide the latency, and few enough for 16 registers.
const SUMS: usize = 12;
/// Rows and columns in a tile of sums that leaves 16 registers room for its operands.
const SIDE: usize = 3;

/// What all threads together can do in a second, at best of several tries.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Rates {
    /// Bytes read from memory in order, with or without prefetching, whichever is faster.
    pub read: f64,
    /// Multiplications of 32 by 32 bits, each added to a sum of 64 bits, in the faster of two loops.
    pub multiply_add: f64,
    /// Products of two bytes, each added to a sum, by AVX-512 VNNI. `None` where that is not used.
    pub byte_product: Option<f64>,
}

impl Rates {
    /// Measures them, with these threads and instructions. It takes 1 GiB for a moment.
    pub fn measure(options: &Options) -> Result<Self, Error> {
        let threads = Threads::new(options.threads)?;
        let count = threads.pool.current_num_threads();
        let mut buffer = Buffer::new(READ_BYTES / size_of::<u32>(), "measuring the read rate")?;
        let best = |amount: usize, work: &(dyn Fn() + Sync)| {
            let rate = |_| {
                let start = Instant::now();
                threads.pool.install(work);
                amount as f64 / start.elapsed().as_secs_f64()
            };
            (0..5).map(rate).fold(0.0, f64::max)
        };
        buffer.fill(1);
        let simd = options.simd.unwrap_or_default();
        let byte_product = byte_products(simd)
            .map(|(amount, work)| best(count * amount, &|| drop(rayon::broadcast(|_| work()))));
        Ok(dispatch!(simd, V => {
            let runs = || buffer.par_chunks(1 << 22);
            let plain = best(READ_BYTES, &|| runs().for_each(read::<V, false>));
            let prefetching = best(READ_BYTES, &|| runs().for_each(read::<V, true>));
            let products = count * ROUNDS * V::LANES / 2;
            let chained = best(products * SUMS, &|| drop(rayon::broadcast(|_| chains::<V>())));
            let tiled = best(products * SIDE * SIDE, &|| drop(rayon::broadcast(|_| tile::<V>())));
            Self { read: plain.max(prefetching), multiply_add: chained.max(tiled), byte_product }
        }))
    }
}

fn read<V: Vector, const PREFETCH: bool>(run: &[u32]) {
    V::enable(
        #[inline(always)]
        move || {
            let mut sum = V::splat(0);
            for line in run.chunks_exact(LINE) {
                if PREFETCH {
                    prefetch(line.as_ptr().wrapping_add(128 * LINE));
                }
                for lane in (0..LINE).step_by(V::LANES) {
                    sum = sum.add(V::load(line, lane));
                }
            }
            black_box(sum);
        },
    );
}

/// Each product depends on its own sum, so that none can be shared or hoisted, and nothing is loaded.
fn chains<V: Vector>() {
    V::enable(
        #[inline(always)]
        || {
            let (mut sums, factor) = black_box(([V::splat(3); SUMS], V::splat(5)));
            for _ in 0..ROUNDS {
                for sum in &mut sums {
                    *sum = sum.add_wide(sum.mul_wide(factor));
                }
            }
            black_box(sums);
        },
    );
}

/// A loop of VNNI's instruction with nothing loaded, and how many byte products it makes.
fn byte_products(simd: Simd) -> Option<(usize, fn())> {
    #[cfg(target_arch = "x86_64")]
    if simd.level() == super::simd::Level::Avx512 && is_x86_feature_detected!("avx512vnni") {
        use std::arch::x86_64::{_mm512_dpbusd_epi32, _mm512_set1_epi32};

        #[target_feature(enable = "avx512f,avx512vnni")]
        fn run() {
            let (mut sums, factor) =
                black_box(([_mm512_set1_epi32(3); SUMS], _mm512_set1_epi32(5)));
            for _ in 0..ROUNDS {
                for sum in &mut sums {
                    *sum = _mm512_dpbusd_epi32(*sum, factor, factor);
                }
            }
            black_box(sums);
        }
        // SAFETY: the CPU has the instructions.
        return Some((ROUNDS * SUMS * 64, || unsafe { run() }));
    }
    let _ = simd;
    None
}

/// The inner loop of a matrix product, on a few operands that stay in the first-level cache.
fn tile<V: Vector>() {
    V::enable(
        #[inline(always)]
        || {
            let mut sums = [[V::splat(0); SIDE]; SIDE];
            let operands = [V::splat(3); 2 * SIDE];
            for _ in 0..ROUNDS {
                let (rows, columns) = black_box(&operands).split_at(SIDE);
                for (sums, row) in sums.iter_mut().zip(rows) {
                    for (sum, column) in sums.iter_mut().zip(columns) {
                        *sum = sum.add_wide(row.mul_wide(*column));
                    }
                }
            }
            black_box(sums);
        },
    );
}
