//! The public polynomials. They are the same in every request, and a server has no say in them.

use std::sync::OnceLock;

use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};

use super::ntt::{Large, Small};
use super::params::{KEY_POLYS, MAX_ROWS, N};
use super::ring::Poly;

const SEED: [u8; 32] = *b"GPIR one-shot public polynomials";

/// The `w` of each digit of each key: streams 0 to 6.
pub fn w() -> [Poly; KEY_POLYS] {
    std::array::from_fn(stream)
}

/// The `a` of the N rows from `N * block`: the streams that follow.
pub fn a(block: usize) -> Poly {
    stream(KEY_POLYS + block)
}

/// Writes w·s for each `w`, and then a·s for as many blocks as `out` has room for.
pub fn times(s: &Small, out: &mut [Poly]) {
    // Each is 16 KiB, and saves half of the work of every query after the first.
    static TRANSFORMS: [OnceLock<Large>; KEY_POLYS + MAX_ROWS / N] = [const { OnceLock::new() }; _];
    let large = TRANSFORMS.iter().enumerate();
    s.multiply_into(
        large.map(|(number, kept)| kept.get_or_init(|| Large::new(&stream(number)))),
        out,
    );
}

fn stream(number: usize) -> Poly {
    let mut rng = ChaCha20Rng::from_seed(SEED);
    rng.set_stream(number as u64);
    std::array::from_fn(|_| rng.next_u32())
}
