//! What turns a band's column sums into one ciphertext.

use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use gpir_shared::one_shot::params::{CHAIN, JOIN, N};
use gpir_shared::one_shot::ring::Poly;
use gpir_shared::scheme::Seed;

use crate::Error;
use crate::cpu::memory::Buffer;

/// Rows of P that meet the chain's key.
pub(super) const CHAIN_ROWS: usize = CHAIN.digits() * N;
/// The same as rows of bytes: all low bytes, and then all high ones, which meet the key times 256.
pub const PACKING_ROWS: usize = 2 * CHAIN_ROWS;
/// Rows that meet the join's key. They are shifts of three polynomials, so a back end may multiply
/// by those instead of storing them.
pub const JOIN_ROWS: usize = JOIN.digits() * N;
/// The largest entry whose high byte is still a signed one.
const LARGEST: i16 = 127 * 256 + 127;

/// One band's packing, which depends on its data.
pub struct Packing {
    band: usize,
    a: Poly,
    /// [`CHAIN_ROWS`] rows of `i16`.
    chain: Buffer,
    join: [Poly; JOIN.digits()],
}

impl Packing {
    pub(super) fn new(
        band: usize,
        a: Poly,
        chain: Buffer,
        join: [Poly; JOIN.digits()],
    ) -> Result<Self, Error> {
        // That is 39 standard deviations away, whatever the data.
        let entries = bytemuck::cast_slice::<_, i16>(&chain).iter();
        if entries.fold(0, |most, x| x.saturating_abs().max(most)) > LARGEST {
            return Err(Error::Device(format!(
                "the packing of band {band} does not fit two bytes"
            )));
        }
        Ok(Self { band, a, chain, join })
    }

    pub fn band(&self) -> usize {
        self.band
    }

    /// The `a` of every answer from this band.
    pub fn a(&self) -> &Poly {
        &self.a
    }

    /// The signed bytes from column `start` on, of one of the [`PACKING_ROWS`].
    #[inline(always)]
    pub fn bytes<const LEN: usize>(&self, row: usize, start: usize) -> [u8; LEN] {
        let (carry, shift) = if row < CHAIN_ROWS { (0, 0) } else { (128, 8) };
        let entries: &[i16] = &bytemuck::cast_slice(&self.chain)[row % CHAIN_ROWS * N..][..N];
        let mut bytes = [0; LEN];
        for (byte, x) in bytes.iter_mut().zip(&entries[start..start + LEN]) {
            *byte = (x.wrapping_add(carry) >> shift) as u8;
        }
        bytes
    }

    /// What each digit of the join's key is multiplied by. The coefficients fit a signed byte.
    pub fn join(&self) -> &[Poly; JOIN.digits()] {
        &self.join
    }

    /// One of the [`JOIN_ROWS`], as signed bytes: row `d * N + i` is X^i times polynomial `d`.
    pub fn join_row(&self, row: usize) -> [u8; N] {
        let (poly, power) = (&self.join[row / N], row % N);
        let at =
            |j: usize| if j < power { poly[N + j - power].wrapping_neg() } else { poly[j - power] };
        std::array::from_fn(|j| at(j) as u8)
    }
}

/// A bit for each coefficient of each column's hint, which says whether q is added to it. That
/// changes nothing modulo q, and leaves no data a way to make the two chains equal.
pub(super) fn lifts(seed: &Seed, band: usize) -> Vec<[u32; N / 32]> {
    let mut rng = ChaCha20Rng::from_seed(*seed);
    rng.set_stream(band as u64);
    (0..N).map(|_| std::array::from_fn(|_| rng.next_u32())).collect()
}
