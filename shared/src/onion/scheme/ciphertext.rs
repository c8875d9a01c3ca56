//! BFV ciphertexts.

use std::ops::{Add, Mul, Sub};

use super::bits::{pack_poly, poly_bytes, unpack_poly};
use super::{Invalid, check_length};
use crate::params::{KEPT, LIMBS};
use crate::ring::{Ntt, Poly};

/// A pair with b - a·s = message + noise, modulo the first `L` primes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ciphertext<const L: usize> {
    /// The half that meets the secret.
    pub a: Poly<Ntt, L>,
    /// The half that carries the message.
    pub b: Poly<Ntt, L>,
}

impl<const L: usize> Ciphertext<L> {
    /// The length of [`to_bytes`](Self::to_bytes).
    pub const BYTES: usize = 2 * poly_bytes(L);

    /// The noiseless encryption of zero.
    pub fn zero() -> Self {
        Self { a: Poly::zero(), b: Poly::zero() }
    }

    /// Both halves, packed.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(Self::BYTES);
        pack_poly(&mut bytes, &self.a);
        pack_poly(&mut bytes, &self.b);
        bytes
    }

    /// Checks and reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Invalid> {
        check_length("ciphertext", bytes, Self::BYTES)?;
        let (a, b) = bytes.split_at(poly_bytes(L));
        let half = |bytes| unpack_poly(bytes).ok_or(Invalid::Residue("ciphertext"));
        Ok(Self { a: half(a)?, b: half(b)? })
    }
}

impl Ciphertext<LIMBS> {
    /// The same message modulo Q'. The noise shrinks by the dropped prime.
    pub fn drop_limb(&self) -> Ciphertext<KEPT> {
        Ciphertext { a: self.a.drop_limb(), b: self.b.drop_limb() }
    }
}

impl<const L: usize> Add<&Self> for Ciphertext<L> {
    type Output = Self;
    fn add(self, other: &Self) -> Self {
        Self { a: self.a + &other.a, b: self.b + &other.b }
    }
}

impl<const L: usize> Sub<&Self> for Ciphertext<L> {
    type Output = Self;
    fn sub(self, other: &Self) -> Self {
        Self { a: self.a - &other.a, b: self.b - &other.b }
    }
}

impl<const L: usize> Mul<&Poly<Ntt, L>> for Ciphertext<L> {
    type Output = Self;
    fn mul(self, plain: &Poly<Ntt, L>) -> Self {
        Self { a: self.a * plain, b: self.b * plain }
    }
}
