//! Portable arithmetic in Z_q\[X\]/(X^N + 1). Nothing here branches or indexes on a coefficient.

use super::params::N;

/// Coefficients modulo 2^32.
pub type Poly = [u32; N];

/// The top `bits` of `x`, rounded to nearest. Ties go to even: a bias would add up over a column.
#[inline(always)]
pub const fn round(x: u32, bits: u32) -> u32 {
    let shift = u32::BITS - bits;
    x.wrapping_add((1 << (shift - 1)) - 1 + (x >> shift & 1)) >> shift
}

/// f(X^power), for an odd and public power.
pub fn substitute(f: &Poly, power: usize) -> Poly {
    let mut image = [0; N];
    for (i, &x) in f.iter().enumerate() {
        let to = i * power % (2 * N);
        image[to % N] = if to < N { x } else { x.wrapping_neg() };
    }
    image
}

/// `DIGITS` digits of equal width, from the top of q.
#[derive(Clone, Copy, Debug)]
pub struct Gadget<const DIGITS: usize> {
    bits: u32,
}

impl<const DIGITS: usize> Gadget<DIGITS> {
    pub(super) const fn new(bits: u32) -> Self {
        Self { bits }
    }

    pub const fn digits(self) -> usize {
        DIGITS
    }

    pub const fn bits(self) -> u32 {
        self.bits
    }

    /// What a digit counts. Digit 0 is the top one.
    pub const fn weight(self, digit: usize) -> u32 {
        1 << (u32::BITS - self.bits * (digit as u32 + 1))
    }

    /// Digits from -2^(bits-1) to 2^(bits-1), both included. With only one of the ends they would
    /// have a mean of 1/2, and the packing would gather all of that noise in a band's first column.
    #[inline(always)]
    pub fn decompose(self, x: u32) -> [i32; DIGITS] {
        let (mut rest, mut digits) = (x as i32, [0; DIGITS]);
        for (index, digit) in digits.iter_mut().enumerate() {
            let shift = self.weight(index).ilog2();
            *digit = ((rest >> (shift - 1)) + 1) >> 1;
            rest = rest.wrapping_sub(*digit << shift);
        }
        digits
    }
}

#[cfg(test)]
mod tests {
    use super::super::params::{CHAIN, JOIN};
    use super::*;

    #[test]
    fn ties_round_to_even_and_wrap() {
        let rounded = [7, 8, 9, 23, 24, 25, u32::MAX - 7].map(|x| round(x, 28));
        assert_eq!(rounded, [0, 0, 1, 1, 2, 2, 0]);
    }

    #[test]
    fn digits_are_small_and_unbiased_and_add_up() {
        fn check<const DIGITS: usize>(gadget: Gadget<DIGITS>) {
            let (mut rng, mut sums) = (fastrand::Rng::with_seed(2), [0; DIGITS]);
            let edges = [0, 1 << 31, u32::MAX >> 1, u32::MAX];
            for x in (0..1 << 20).map(|_| rng.u32(..)).chain(edges) {
                let mut rest = x;
                for (index, digit) in gadget.decompose(x).into_iter().enumerate() {
                    assert!(digit.abs() <= 1 << (gadget.bits - 1));
                    rest = rest.wrapping_sub((digit as u32).wrapping_mul(gadget.weight(index)));
                    sums[index] += digit;
                }
                assert!((rest as i32).unsigned_abs() <= gadget.weight(DIGITS - 1) / 2);
            }
            assert!(sums.iter().all(|sum| sum.abs() < 1 << 17), "{sums:?}");
        }
        check(CHAIN);
        check(JOIN);
    }
}
