//! What the server returns: a ciphertext for each band, rounded to the bits that decoding needs.

use super::Shape;
use super::params::{ANSWER_BITS, N};
use super::ring::{Poly, round};
use crate::bits::{pack, packed_bytes, unpack};
use crate::scheme::{Invalid, check_length};

const A_BYTES: usize = packed_bytes(N, ANSWER_BITS[0]);

/// A rounded answer. Its size depends on the database's shape alone.
#[derive(Clone, PartialEq, Eq)]
pub struct Answer(Vec<u8>);

impl Answer {
    /// The bytes of one band: its `a`, then its `b`.
    pub const BAND_BYTES: usize = A_BYTES + packed_bytes(N, ANSWER_BITS[1]);

    /// The length of every answer from a database of this shape.
    pub fn bytes(shape: Shape) -> usize {
        shape.bands() * Self::BAND_BYTES
    }

    /// Rounds and packs the `a` and the `b` of each band.
    pub fn compress(a: &[Poly], b: &[Poly]) -> Self {
        let mut bytes = Vec::with_capacity(a.len() * Self::BAND_BYTES);
        for (a, b) in a.iter().zip(b) {
            for (half, bits) in [a, b].into_iter().zip(ANSWER_BITS) {
                pack(&mut bytes, bits, half.iter().map(|&x| round(x, bits).into()));
            }
        }
        Self(bytes)
    }

    /// Unpacks one band's bytes into its `a` and its `b`, modulo q again.
    pub fn expand(band: &[u8; Self::BAND_BYTES], a: &mut Poly, b: &mut Poly) {
        let (a_bytes, b_bytes) = band.split_at(A_BYTES);
        for ((half, bytes), bits) in [(a, a_bytes), (b, b_bytes)].into_iter().zip(ANSWER_BITS) {
            for (x, value) in half.iter_mut().zip(unpack(bytes, N, bits)) {
                *x = (value as u32) << (u32::BITS - bits);
            }
        }
    }

    /// The answer as it travels.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Checks and reads an answer from a database of this shape.
    pub fn from_bytes(shape: Shape, bytes: &[u8]) -> Result<Self, Invalid> {
        check_length("answer", bytes, Self::bytes(shape))?;
        Ok(Self(bytes.to_vec()))
    }
}

impl std::fmt::Debug for Answer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Answer({} bytes, {:.16})", self.0.len(), blake3::hash(&self.0).to_hex().as_str())
    }
}
