//! The one parameter set. It is compiled into the client, so a server cannot weaken it.
//!
//! N = 4096 and log Q < 108 with a Gaussian secret give 128-bit security by the 2024 guidelines of
//! Bossuat et al. [`Noise`](crate::scheme::Noise) shows that the gadgets leave room to decrypt.

use crate::ring::{Gadget, Prime};

/// Coefficients in a polynomial.
pub const N: usize = 4096;
/// Limbs of Q, the modulus of keys, queries and ExpandQuery.
pub const LIMBS: usize = 4;
/// Limbs of Q', the modulus of RowSel and ColTor: the last prime is dropped after ExpandQuery.
pub const KEPT: usize = 3;
/// The RNS primes. 256 products of 28-bit residues fit a `u64`, so RowSel reduces only once.
pub const PRIMES: [Prime; LIMBS] = [
    Prime::new(0xfff_0001, 62736),
    Prime::new(0xffe_e001, 58939),
    Prime::new(0xffd_8001, 38543),
    Prime::new(0xff_c001, 3689),
];
/// Standard deviation of the secret and of each fresh error.
pub const SIGMA: f64 = 3.2;

/// log2 of the plaintext modulus P.
pub const PLAIN_BITS: u32 = 32;
/// Bytes of data in one plaintext.
pub const PLAINTEXT_BYTES: usize = N * PLAIN_BITS as usize / 8;
/// Most plaintexts in one record.
pub const MAX_PLANES: usize = 128;

const LONG: Gadget = Gadget::new(5, 18);
const SHORT: Gadget = Gadget::new(4, 22);
/// The gadget of each ExpandQuery stage. Early stages have few nodes and their noise grows most.
pub const EXPAND: [Gadget; 9] = [LONG, LONG, LONG, LONG, LONG, SHORT, SHORT, SHORT, SHORT];
/// The gadget of the key that completes an RGSW ciphertext.
pub const CONVERT: Gadget = SHORT;
/// The gadget of ColTor's external product. Its digits are below the kept primes only.
pub const SELECT: Gadget = Gadget::new(2, 24);

/// Bits kept of each coefficient of an answer's `a` and `b`. `a` meets the secret, so it needs more.
pub const ANSWER_BITS: [u32; 2] = [45, 37];

/// The product of the first `limbs` primes: Q for [`LIMBS`], Q' for [`KEPT`].
pub const fn modulus(limbs: usize) -> u128 {
    if limbs == 0 { 1 } else { modulus(limbs - 1) * PRIMES[limbs - 1].q() as u128 }
}

const _: () = assert!(N == 4096 && modulus(LIMBS) < 1 << 108 && SIGMA >= 3.19, "128-bit security");
