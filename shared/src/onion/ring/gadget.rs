//! Dcp: digit decomposition, with the RNS reconstruction done in fixed point.
//!
//! x/Q is the fractional part of Σ yᵢ/qᵢ, where yᵢ = xᵢ · (Q/qᵢ)⁻¹ mod qᵢ. Its leading bits cost a few
//! multiply-adds, with no comparison and no reduction modulo Q. They are the digits.

use super::{Coeff, Factor, Poly};
use crate::params::{LIMBS, N, PRIMES, modulus};

/// The map x → x · 2^bits / Q mod 2^bits, rounded, where Q has `L` limbs.
///
/// The result is off by at most 1/2 + 1/10, and every back end computes exactly this one.
#[derive(Clone, Copy, Debug)]
pub struct Fraction<const L: usize> {
    bits: u32,
    cofactors: [Factor; L],
    reciprocals: [u128; L],
}

impl<const L: usize> Fraction<L> {
    /// Bits that the sum carries below the result.
    pub const GUARD: u32 = 32;

    /// The map onto `bits` bits, at most 95.
    pub const fn new(bits: u32) -> Self {
        let (mut cofactors, mut reciprocals, mut l) = ([PRIMES[0].factor(0); L], [0; L], 0);
        while l < L {
            let (p, q) = (PRIMES[l], PRIMES[l].q() as u128);
            cofactors[l] = p.factor(p.invert(modulus(L) / q) as u128);
            reciprocals[l] = ((1 << (bits + Self::GUARD)) + q / 2) / q;
            l += 1;
        }
        Self { bits, cofactors, reciprocals }
    }

    /// (Q/qᵢ)⁻¹ mod qᵢ. Fast back ends fold it into the inverse NTT.
    pub const fn cofactor(&self, limb: usize) -> Factor {
        self.cofactors[limb]
    }

    /// 2^(bits + GUARD) / qᵢ, rounded.
    pub const fn reciprocal(&self, limb: usize) -> u128 {
        self.reciprocals[limb]
    }

    /// The image of coefficient `i`.
    #[inline]
    pub fn of(&self, poly: &Poly<Coeff, L>, i: usize) -> u128 {
        self.of_scaled(std::array::from_fn(|l| {
            PRIMES[l].scale(poly.limbs()[l][i], self.cofactors[l])
        }))
    }

    /// The image of the value whose residues, times their cofactors, are these.
    #[inline]
    pub fn of_scaled(&self, residues: [u32; L]) -> u128 {
        let mut sum = 1u128 << (Self::GUARD - 1);
        for (y, reciprocal) in residues.into_iter().zip(self.reciprocals) {
            sum = sum.wrapping_add(u128::from(y).wrapping_mul(reciprocal));
        }
        (sum >> Self::GUARD) & ((1 << self.bits) - 1)
    }
}

/// ℓ signed digits in base z = 2^bits that cover the top of the modulus; the rest is rounded off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gadget {
    digits: usize,
    bits: u32,
}

impl Gadget {
    pub(crate) const fn new(digits: usize, bits: u32) -> Self {
        Self { digits, bits }
    }

    /// ℓ.
    pub const fn digits(self) -> usize {
        self.digits
    }

    /// log2 z.
    pub const fn bits(self) -> u32 {
        self.bits
    }

    /// The fraction whose digits these are.
    pub const fn fraction<const L: usize>(self) -> Fraction<L> {
        Fraction::new(self.digits as u32 * self.bits)
    }

    /// z/2 in every digit. Adding it first makes digit j simply its bits less z/2, with no carries.
    pub const fn offset(self) -> u128 {
        let (z, all) = (1u128 << self.bits, 1u128 << (self.digits as u32 * self.bits));
        (all - 1) / (z - 1) * (z / 2)
    }

    /// What digit `j` (0 is the lowest) weighs: Q / z^(ℓ - j), rounded.
    pub const fn weight(self, j: usize) -> u128 {
        let shift = (self.digits - j) as u32 * self.bits;
        (modulus(LIMBS) + (1 << (shift - 1))) >> shift
    }

    /// Dcp: ℓ polynomials with coefficients in [-z/2, z/2), lowest digit first.
    pub fn decompose<const L: usize>(self, poly: &Poly<Coeff, L>) -> Vec<Poly<Coeff, L>> {
        let (fraction, offset, z) = (self.fraction(), self.offset(), 1i32 << self.bits);
        let values: Vec<u128> = (0..N).map(|i| fraction.of(poly, i) + offset).collect();
        let digit = |j: u32, i: usize| ((values[i] >> (j * self.bits)) as i32 & (z - 1)) - z / 2;
        (0..self.digits as u32).map(|j| Poly::from_fn(|l, i| PRIMES[l].lift(digit(j, i)))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::params::EXPAND;

    #[test]
    fn digits_recompose_to_nearly_the_value() {
        let (mut rng, q) = (fastrand::Rng::with_seed(5), modulus(LIMBS));
        let mut values = vec![0, 1, q / 2, q / 2 + 1, q - 1];
        values.resize_with(N, || rng.u128(..q));
        let poly = Poly::<Coeff, LIMBS>::from_fn(|l, i| PRIMES[l].factor(values[i]).value());
        for gadget in EXPAND {
            let (digits, half) = (gadget.decompose(&poly), 1i128 << (gadget.bits - 1));
            // The rounding of the value, and of each weight times its digit.
            let limit = gadget.weight(0) as i128 * 6 / 10 + gadget.digits as i128 * half / 2;
            for (i, &value) in values.iter().enumerate() {
                let mut error = -(value as i128);
                for (j, digit) in digits.iter().enumerate() {
                    let digit = i128::from(PRIMES[0].centre(digit.limbs()[0][i]));
                    assert!((-half..half).contains(&digit));
                    error += digit * gadget.weight(j) as i128;
                }
                assert!((error + limit).rem_euclid(q as i128) <= 2 * limit);
            }
        }
    }
}
