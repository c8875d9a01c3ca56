//! Lazy arithmetic modulo one prime, on signed lanes.
//!
//! A lane holds any representative of its residue. Since q < 2^28, up to 8q in size fits. Between
//! kernels a value is *loose*: from -q/4 to 5q/4.

use gpir_shared::params::PRIMES;
use gpir_shared::ring::Prime;

use crate::cpu::simd::Vector;

/// A constant for Shoup's multiplication: the representative nearest zero, and value · 2^32 / q.
#[derive(Clone, Copy)]
pub(super) struct Constant {
    pub(super) value: u32,
    pub(super) quotient: u32,
}

impl Constant {
    pub(super) const fn new(prime: Prime, residue: u32) -> Self {
        let (value, q) = (prime.centre(residue), prime.q() as i64);
        let quotient = (((value as i64) << 32) + q / 2).div_euclid(q);
        Self { value: value as u32, quotient: quotient as u32 }
    }

    #[inline(always)]
    pub(super) fn splat<V: Vector>(self) -> Multiplier<V> {
        let quotient = V::splat(self.quotient);
        Multiplier { value: V::splat(self.value), quotient, odd_quotient: quotient }
    }
}

/// A [`Constant`] in each lane.
#[derive(Clone, Copy)]
pub(super) struct Multiplier<V> {
    pub(super) value: V,
    pub(super) quotient: V,
    /// The quotients of the odd lanes, in the even ones.
    pub(super) odd_quotient: V,
}

#[derive(Clone, Copy)]
pub(super) struct Modulus<V> {
    q: V,
    q_inverse: V,
    bits: u32,
}

impl<V: Vector> Modulus<V> {
    #[inline(always)]
    pub(super) fn of(limb: usize) -> Self {
        let p = PRIMES[limb];
        Self { q: V::splat(p.q()), q_inverse: V::splat(p.q_inverse()), bits: p.q().ilog2() + 1 }
    }

    /// Any `x` times a constant. The result is within |x|/2^33 · q of 0..=q, so it is loose.
    #[inline(always)]
    pub(super) fn scale(self, x: V, by: Multiplier<V>) -> V {
        let estimate = x.mul_wide(by.quotient).odds(x.odd().mul_wide(by.odd_quotient));
        x.mul(by.value).sub(estimate.mul(self.q))
    }

    /// From up to 8q in size to within q/100 of 0..=q, as q is that close to a power of two.
    #[inline(always)]
    pub(super) fn tighten(self, x: V) -> V {
        x.sub(x.shr(self.bits).mul(self.q))
    }

    /// From up to 7q in size to at most 0.51q.
    #[inline(always)]
    pub(super) fn centre(self, x: V) -> V {
        x.sub(x.add(V::splat(1 << (self.bits - 1))).shr(self.bits).mul(self.q))
    }

    /// From -q..2q to 0..q.
    #[inline(always)]
    pub(super) fn reduce(self, x: V) -> V {
        let x = x.min(x.add(self.q));
        x.min(x.sub(self.q))
    }

    /// From -q/2..3q/2 to the representative nearest zero.
    #[inline(always)]
    pub(super) fn nearest(self, x: V) -> V {
        let half = self.q.shr(1);
        self.reduce(x.add(half)).sub(half)
    }

    /// Montgomery's reduction of two wide vectors, into the even and the odd lanes: each sum / 2^32.
    /// The result is at most |sum| / 2^32 + q/2 in size.
    #[inline(always)]
    pub(super) fn montgomery(self, even: V, odd: V) -> V {
        let even = even.sub_wide(even.mul_wide(self.q_inverse).mul_wide(self.q));
        even.odds(odd.sub_wide(odd.mul_wide(self.q_inverse).mul_wide(self.q)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cpu::simd::{Simd, dispatch};

    /// Checks an operation on the ends of its domain, in units of q/100, and on random values.
    fn check<V: Vector>(
        limb: usize,
        (from, to): ([i64; 2], [i64; 2]),
        factor: u32,
        op: impl Fn(V) -> V,
    ) {
        let (q, mut rng) = (i64::from(PRIMES[limb].q()), fastrand::Rng::with_seed(6));
        let (low, high) = (from[0] * q / 100, from[1] * q / 100 - 1);
        let random = std::iter::repeat_with(|| rng.i64(low..=high));
        for x in [low, high, -1, 0, q / 2, q - 1, q].into_iter().chain(random.take(2000)) {
            let mut lanes = [0; 16];
            op(V::splat(x as u32)).store(&mut lanes, 0);
            for &y in &lanes[..V::LANES] {
                let y = i64::from(y as i32);
                assert_eq!((x * i64::from(factor) - y) % q, 0, "{x} became {y}");
                assert!((to[0] * q..to[1] * q).contains(&(100 * y)), "{x} became {y}");
            }
        }
    }

    #[test]
    fn each_reduction_keeps_the_residue_and_its_stated_range() {
        for simd in Simd::available() {
            for (limb, p) in PRIMES.into_iter().enumerate() {
                dispatch!(simd, V => {
                    let m = Modulus::<V>::of(limb);
                    check(limb, ([-800, 800], [-1, 101]), 1, |x| m.tighten(x));
                    check(limb, ([-700, 700], [-51, 51]), 1, |x| m.centre(x));
                    check(limb, ([-100, 200], [0, 100]), 1, |x| m.reduce(x));
                    check(limb, ([-50, 150], [-50, 50]), 1, |x| m.nearest(x));
                    for w in [1, 12345, p.q() / 2, p.q() / 2 + 1, p.q() - 1] {
                        let by = Constant::new(p, w).splat();
                        check(limb, ([-800, 800], [-25, 125]), w, |x| m.scale(x, by));
                        let (by, factor) = (V::splat(w), p.mul(w, p.invert(1 << 32)));
                        let product = |x: V| m.montgomery(x.mul_wide(by), x.odd().mul_wide(by));
                        check(limb, ([-800, 800], [-100, 100]), factor, product);
                    }
                });
            }
        }
    }
}
