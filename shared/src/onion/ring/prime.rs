//! Arithmetic modulo one RNS prime, with no division: its time would depend on secrets.

use crate::params::N;

/// A prime below 2^28 that has a root of unity of order 2N.
#[derive(Clone, Copy, Debug)]
pub struct Prime {
    q: u32,
    root: u32,
    q_inverse: u32,
    r_squared: u32,
}

/// A public constant with the quotient that Shoup's multiplication needs.
#[derive(Clone, Copy, Debug)]
pub struct Factor {
    value: u32,
    quotient: u32,
}

impl Factor {
    /// The constant, below q.
    #[inline]
    pub const fn value(self) -> u32 {
        self.value
    }

    /// ⌊value · 2^32 / q⌋.
    #[inline]
    pub const fn quotient(self) -> u32 {
        self.quotient
    }
}

impl Prime {
    pub(crate) const fn new(q: u32, root: u32) -> Self {
        // Newton's iteration doubles the correct low bits each time.
        let (mut q_inverse, mut round) = (q, 0);
        while round < 4 {
            q_inverse = q_inverse.wrapping_mul(2u32.wrapping_sub(q.wrapping_mul(q_inverse)));
            round += 1;
        }
        let prime = Self { q, root, q_inverse, r_squared: ((1u128 << 64) % q as u128) as u32 };
        assert!(q < 1 << 28 && prime.pow(root, N as u32) == q - 1);
        prime
    }

    /// The prime itself.
    #[inline]
    pub const fn q(self) -> u32 {
        self.q
    }

    /// 1/q modulo 2^32, for Montgomery reduction.
    #[inline]
    pub const fn q_inverse(self) -> u32 {
        self.q_inverse
    }

    pub(crate) const fn root(self) -> u32 {
        self.root
    }

    pub(crate) const fn bits(self) -> u32 {
        self.q.ilog2() + 1
    }

    /// The residue of `x`, for -q <= x < q.
    #[inline]
    pub const fn lift(self, x: i32) -> u32 {
        debug_assert!(x.unsigned_abs() <= self.q);
        (x as u32).wrapping_add((x >> 31) as u32 & self.q)
    }

    /// The representative of a residue that is nearest to zero.
    #[inline]
    pub const fn centre(self, x: u32) -> i32 {
        let above = ((self.q / 2).wrapping_sub(x) as i32 >> 31) as u32;
        x.wrapping_sub(above & self.q) as i32
    }

    /// The sum of two residues.
    #[inline]
    pub const fn add(self, a: u32, b: u32) -> u32 {
        self.sub(a.wrapping_add(b), self.q)
    }

    /// The difference of two residues.
    #[inline]
    pub const fn sub(self, a: u32, b: u32) -> u32 {
        self.lift(a.wrapping_sub(b) as i32)
    }

    /// The residue of `a * b`, for any `a` and a residue `b`.
    #[inline]
    pub const fn mul(self, a: u32, b: u32) -> u32 {
        self.montgomery(self.montgomery(a, b), self.r_squared)
    }

    /// a · b / 2^32, for a · b < q · 2^32.
    #[inline]
    const fn montgomery(self, a: u32, b: u32) -> u32 {
        let product = (a as u64).wrapping_mul(b as u64);
        let multiple = (product as u32).wrapping_mul(self.q_inverse) as u64;
        self.sub((product >> 32) as u32, (multiple.wrapping_mul(self.q as u64) >> 32) as u32)
    }

    /// The residue of `x * factor`, for any `x`.
    #[inline]
    pub const fn scale(self, x: u32, factor: Factor) -> u32 {
        let estimate = ((x as u64).wrapping_mul(factor.quotient as u64) >> 32) as u32;
        self.sub(x.wrapping_mul(factor.value).wrapping_sub(estimate.wrapping_mul(self.q)), self.q)
    }

    /// Prepares a public constant for [`scale`](Self::scale), reducing it first.
    pub const fn factor(self, value: u128) -> Factor {
        let value = (value % self.q as u128) as u32;
        Factor { value, quotient: (((value as u64) << 32) / self.q as u64) as u32 }
    }

    /// A residue to a public power.
    pub const fn pow(self, mut base: u32, mut exponent: u32) -> u32 {
        let mut result = 1;
        while exponent > 0 {
            if exponent & 1 == 1 {
                result = self.mul(result, base);
            }
            base = self.mul(base, base);
            exponent >>= 1;
        }
        result
    }

    /// The inverse of a public value that q does not divide.
    pub const fn invert(self, value: u128) -> u32 {
        self.pow(self.factor(value).value, self.q - 2)
    }
}

#[cfg(test)]
mod tests {
    use crate::params::PRIMES;

    #[test]
    fn agrees_with_plain_remainders() {
        let mut rng = fastrand::Rng::with_seed(1);
        for p in PRIMES {
            let q = p.q();
            assert!((2..=q.isqrt()).all(|d| q % d != 0));
            let mut values = vec![0, 1, q / 2, q / 2 + 1, q - 1];
            values.extend((0..100).map(|_| rng.u32(..q)));
            for (&a, &b) in values.iter().flat_map(|a| values.iter().map(move |b| (a, b))) {
                assert_eq!(p.add(a, b), (a + b) % q);
                assert_eq!(p.sub(a, b), (a + q - b) % q);
                for x in [a, !a] {
                    let product = (u64::from(x) * u64::from(b) % u64::from(q)) as u32;
                    assert_eq!(p.mul(x, b), product);
                    assert_eq!(p.scale(x, p.factor(b.into())), product);
                }
                assert!(p.centre(a).unsigned_abs() <= q / 2 && p.lift(p.centre(a)) == a);
            }
            assert_eq!(p.mul(p.invert(12345), 12345), 1);
        }
    }
}
