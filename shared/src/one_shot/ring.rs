//! Portable arithmetic in Z_q\[X\]/(X^N + 1). Nothing here branches or indexes on a coefficient.

use zeroize::Zeroizing;

use super::params::N;
use crate::params::PRIMES;
use crate::ring::{self, Ntt};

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

/// A polynomial with coefficients below 2^12 in size, ready to multiply others. It is wiped on drop.
///
/// Its products stay below 2^54, so two primes of OnionPIRv2's NTT hold them exactly. That ring has
/// twice the degree: this one is its even powers, and the odd ones carry a second product for free.
pub struct Small(Zeroizing<ring::Poly<Ntt, 2>>);

impl Small {
    pub fn new(f: &Poly) -> Self {
        debug_assert!(f.iter().all(|&x| (x as i32).unsigned_abs() < 1 << 12));
        Self(Zeroizing::new(transform(std::slice::from_ref(f))))
    }

    /// Multiplies each polynomial by this one, in place.
    pub fn multiply(&self, polys: &mut [Poly]) {
        const OVER_FIRST: u32 = PRIMES[1].invert(PRIMES[0].q() as u128);
        let [first, second, ..] = PRIMES;
        for pair in polys.chunks_mut(2) {
            let product = Zeroizing::new((transform(pair) * &*self.0).intt());
            let limbs = product.limbs();
            for (side, poly) in pair.iter_mut().enumerate() {
                for (i, x) in poly.iter_mut().enumerate() {
                    let (low, other) = (limbs[0][2 * i + side], limbs[1][2 * i + side]);
                    let high =
                        second.sub(second.mul(other, OVER_FIRST), second.mul(low, OVER_FIRST));
                    *x = (second.centre(high) as u32).wrapping_mul(first.q()).wrapping_add(low);
                }
            }
        }
    }
}

/// The NTT of f(X²) + X·g(X²), for one polynomial or two.
fn transform(pair: &[Poly]) -> ring::Poly<Ntt, 2> {
    let mut spread = Zeroizing::new([0; 2 * N]);
    for (side, poly) in pair.iter().enumerate() {
        poly.iter().enumerate().for_each(|(i, &x)| spread[2 * i + side] = x as i32);
    }
    ring::Poly::from_signed(&spread).ntt()
}

#[cfg(test)]
mod tests {
    use super::super::params::{CHAIN, JOIN};
    use super::*;

    fn schoolbook(f: &Poly, g: &Poly) -> Poly {
        let mut product: Poly = [0; N];
        for (i, j) in (0..N).flat_map(|i| (0..N).map(move |j| (i, j))) {
            let (term, to) = (f[i].wrapping_mul(g[j]), &mut product[(i + j) % N]);
            *to = if i + j < N { to.wrapping_add(term) } else { to.wrapping_sub(term) };
        }
        product
    }

    #[test]
    fn products_are_exact_up_to_the_extremes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let large = [std::array::from_fn(|_| rng.u32(..)), [1 << 31; N], [u32::MAX >> 1; N]];
        for small in
            [[4095; N], [-4095i32 as u32; N], std::array::from_fn(|_| rng.i32(-1..=1) as u32)]
        {
            let mut products = large;
            Small::new(&small).multiply(&mut products);
            assert!(products == large.map(|g| schoolbook(&small, &g)));
        }
    }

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
