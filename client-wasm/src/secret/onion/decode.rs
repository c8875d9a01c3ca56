//! From an answer back to a record.

use gpir_shared::params::{ANSWER_BITS, KEPT, N, PLAIN_BITS, PRIMES};
use gpir_shared::ring::{Ntt, Poly};
use gpir_shared::scheme::{Answer, Invalid, Mask, Noise, Shape};
use zeroize::Zeroizing;

use super::SecretKey;
use crate::secret::{SecretError, Verdict};

const A_BITS: u32 = ANSWER_BITS[0];
/// Bits of the phase below the message.
const NOISE_BITS: u32 = A_BITS - PLAIN_BITS;
const NOISE_LIMIT: u64 = (Noise::LIMIT * (1u64 << A_BITS) as f64) as u64;

impl SecretKey {
    /// Decrypts the answer to a query for `record`, and returns that record's bytes.
    pub fn decode(
        &self,
        shape: Shape,
        mask: &Mask,
        record: u64,
        answer: &Answer,
    ) -> Result<Zeroizing<Vec<u8>>, SecretError> {
        let (bytes, verdict) = self.decrypt(shape, mask, record, answer)?;
        verdict.map(|()| bytes)
    }

    /// The same work whatever the noise is, since a server can time a client. The bytes count only
    /// if the verdict beside them is `Ok`.
    pub(crate) fn decrypt(
        &self,
        shape: Shape,
        mask: &Mask,
        record: u64,
        answer: &Answer,
    ) -> Result<(Zeroizing<Vec<u8>>, Verdict), SecretError> {
        let (found, expected) = (answer.as_bytes().len(), Answer::bytes(shape));
        if found != expected {
            return Err(Invalid::Length { what: "answer", found, expected }.into());
        }
        let mut bytes = Zeroizing::new(Vec::with_capacity(shape.record_bytes()));
        let mut out_of_range = 0;
        for [a, b] in answer.planes() {
            for &phase in self.answer_phase(&a, &b).iter() {
                // With the limit added, noise in range leaves the message bits as they are.
                let shifted = phase.wrapping_add(NOISE_LIMIT);
                let noise = shifted & ((1 << NOISE_BITS) - 1);
                out_of_range |= (2 * NOISE_LIMIT).wrapping_sub(noise) >> 63;
                bytes.extend_from_slice(&((shifted >> NOISE_BITS) as u32).to_le_bytes());
            }
        }
        mask.apply(record, &mut bytes);
        Ok((bytes, if out_of_range == 0 { Ok(()) } else { Err(SecretError::Noise) }))
    }

    /// b - a·s, right in its low `A_BITS` bits.
    pub(super) fn answer_phase(&self, a: &[u64], b: &[u64]) -> Zeroizing<Vec<u64>> {
        // |a·s| < 2^45 · 29 · N is far below Q'/2, so the product modulo Q' is the exact one.
        let shifts = PRIMES.map(|p| (p.factor(1), p.factor(1 << 32)));
        let a = Poly::from_fn(|l, i| {
            let (p, (low, high)) = (PRIMES[l], shifts[l]);
            p.add(p.scale(a[i] as u32, low), p.scale((a[i] >> 32) as u32, high))
        });
        let s = Zeroizing::new(Poly::<Ntt, KEPT>::from_fn(|l, i| self.s.limbs()[l][i]));
        let product = Zeroizing::new((a.ntt() * &*s).intt());
        let limbs = product.limbs();
        let phase = |i: usize| {
            let product = small_integer([limbs[0][i], limbs[1][i], limbs[2][i]]);
            (b[i] << (A_BITS - ANSWER_BITS[1])).wrapping_sub(product)
        };
        Zeroizing::new((0..N).map(phase).collect())
    }
}

/// The low 64 bits of the integer near zero with these residues, by Garner's algorithm.
fn small_integer([x0, x1, x2]: [u32; KEPT]) -> u64 {
    let [p0, p1, p2, _] = PRIMES;
    const Q0: u128 = PRIMES[0].q() as u128;
    const Q01: u128 = Q0 * PRIMES[1].q() as u128;
    let over_q0 = const { PRIMES[1].invert(Q0) };
    let over_q01 = const { PRIMES[2].invert(Q01) };
    let middle = p1.sub(p1.mul(x1, over_q0), p1.mul(x0, over_q0));
    let so_far = p2.add(p2.mul(x0, 1), p2.mul(middle, const { PRIMES[2].factor(Q0).value() }));
    let top = i64::from(p2.centre(p2.mul(p2.sub(x2, so_far), over_q01))) as u64;
    let low = u64::from(middle).wrapping_mul(p0.q().into()).wrapping_add(x0.into());
    low.wrapping_add(top.wrapping_mul(Q01 as u64))
}

#[cfg(test)]
mod tests {
    use super::super::testing::{key, trivial_answer};
    use super::*;

    #[test]
    fn an_answer_decodes_under_its_own_key_alone() {
        let (shape, mask) = (Shape::new(16, 3, 2).unwrap(), Mask::new([1; 32]));
        let record: Vec<u8> = (0..shape.record_bytes()).map(|i| (i % 251) as u8).collect();
        let answer = trivial_answer(&key(1), shape, &mask, 40, &record).unwrap();
        assert_eq!(*key(1).decode(shape, &mask, 40, &answer).unwrap(), record);
        assert_eq!(key(2).decode(shape, &mask, 40, &answer), Err(SecretError::Noise));
        let narrower = Shape::new(16, 3, 1).unwrap();
        let error = key(1).decode(narrower, &mask, 40, &answer).unwrap_err();
        assert_eq!(error.to_string(), "the answer has 83968 bytes, not 41984");
    }

    #[test]
    fn one_coefficient_out_of_range_is_an_error() {
        let (shape, mask) = (Shape::new(16, 1, 1).unwrap(), Mask::new([1; 32]));
        // b has 32 steps per message step, and the limit is 14 of them.
        for (noise, in_range) in [(14, true), (-14, true), (15, false), (-15, false), (16, false)] {
            let mut planes = vec![[[0; N]; 2]];
            planes[0][1][77] = noise as u64;
            let decoded = key(1).decode(shape, &mask, 0, &Answer::from_fractions(&planes));
            assert_eq!(decoded.is_ok(), in_range, "noise {noise}");
        }
    }
}
