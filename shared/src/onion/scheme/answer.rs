//! What the server returns: a ciphertext per plane, rescaled to the bits that decoding needs.

use super::{Ciphertext, Invalid, Shape, check_length};
use crate::bits::{pack, packed_bytes, unpack};
use crate::params::{ANSWER_BITS, KEPT, N};
use crate::ring::Fraction;

const A_BYTES: usize = packed_bytes(N, ANSWER_BITS[0]);
const PLANE_BYTES: usize = A_BYTES + packed_bytes(N, ANSWER_BITS[1]);

/// A compressed answer. Its size depends on the database's shape alone.
#[derive(Clone, PartialEq, Eq)]
pub struct Answer(Vec<u8>);

impl Answer {
    /// The length of every answer from a database of this shape.
    pub fn bytes(shape: Shape) -> usize {
        shape.planes() * PLANE_BYTES
    }

    /// Compresses ColTor's result: each coefficient becomes its [`Fraction`] of [`ANSWER_BITS`].
    pub fn compress(planes: &[Ciphertext<KEPT>]) -> Self {
        let mut bytes = Vec::with_capacity(planes.len() * PLANE_BYTES);
        for plane in planes {
            for (half, bits) in [&plane.a, &plane.b].into_iter().zip(ANSWER_BITS) {
                let (half, fraction) = (half.clone().intt(), Fraction::new(bits));
                pack(&mut bytes, bits, (0..N).map(|i| fraction.of(&half, i) as u64));
            }
        }
        Self(bytes)
    }

    /// Packs fractions that a back end has already taken: `a` and `b` of each plane.
    pub fn from_fractions(planes: &[[[u64; N]; 2]]) -> Self {
        let mut bytes = Vec::with_capacity(planes.len() * PLANE_BYTES);
        for (half, bits) in planes.iter().flat_map(|plane| plane.iter().zip(ANSWER_BITS)) {
            pack(&mut bytes, bits, half.iter().map(|x| x & ((1 << bits) - 1)));
        }
        Self(bytes)
    }

    /// The coefficients of `a` and `b` in each plane.
    pub fn planes(&self) -> impl ExactSizeIterator<Item = [Vec<u64>; 2]> {
        self.0.chunks(PLANE_BYTES).map(|plane| {
            let (a, b) = plane.split_at(A_BYTES);
            [unpack(a, N, ANSWER_BITS[0]).collect(), unpack(b, N, ANSWER_BITS[1]).collect()]
        })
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
