//! Polynomials in RNS form, with their domain and limb count in the type.

use std::marker::PhantomData;
use std::ops::{Add, Mul, Sub};

use zeroize::Zeroize;

use super::{Prime, Twiddles, substitution};
use crate::params::{KEPT, LIMBS, N, PRIMES};

/// A polynomial modulo one prime.
pub type Limb = [u32; N];

/// The domain of coefficients.
#[derive(Clone, PartialEq, Eq)]
pub enum Coeff {}

/// The domain of NTT points.
#[derive(Clone, PartialEq, Eq)]
pub enum Ntt {}

/// A polynomial in domain `D`, modulo the first `L` primes. Every residue is reduced.
#[derive(Clone, PartialEq, Eq)]
pub struct Poly<D, const L: usize> {
    residues: Box<Residues<L>>,
    domain: PhantomData<D>,
}

/// Aligned so that no vector load spans two cache lines. `Copy`, so that a clone goes from heap to
/// heap and leaves no secret on the stack.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(align(64))]
struct Residues<const L: usize>([Limb; L]);

impl<D, const L: usize> Poly<D, L> {
    /// The zero polynomial.
    pub fn zero() -> Self {
        Self { residues: Box::new(Residues([[0; N]; L])), domain: PhantomData }
    }

    /// Builds a polynomial from `residue(limb, position)`, called in order. Each must be reduced.
    pub fn from_fn(mut residue: impl FnMut(usize, usize) -> u32) -> Self {
        let mut poly = Self::zero();
        for (l, limb) in poly.limbs_mut().iter_mut().enumerate() {
            limb.iter_mut().enumerate().for_each(|(i, x)| *x = residue(l, i));
            debug_assert!(limb.iter().all(|&x| x < PRIMES[l].q()));
        }
        poly
    }

    /// Takes `L * N` residues, limb after limb; `None` for another count or one out of range.
    pub fn from_residues(residues: Vec<u32>) -> Option<Self> {
        let reduced = |(limb, p): (&[u32], Prime)| limb.iter().fold(0, |m, &x| x.max(m)) < p.q();
        (residues.len() == L * N && residues.chunks(N).zip(PRIMES).all(reduced))
            .then(|| Self::from_fn(|l, i| residues[l * N + i]))
    }

    /// The `L` limbs.
    pub fn limbs(&self) -> &[Limb] {
        &self.residues.0
    }

    fn limbs_mut(&mut self) -> &mut [Limb] {
        &mut self.residues.0
    }

    /// The product with a public integer.
    pub fn scale(mut self, by: u128) -> Self {
        for (limb, p) in self.limbs_mut().iter_mut().zip(PRIMES) {
            let factor = p.factor(by);
            limb.iter_mut().for_each(|x| *x = p.scale(*x, factor));
        }
        self
    }

    fn zip_with(mut self, other: &Self, op: impl Fn(Prime, u32, u32) -> u32) -> Self {
        for ((limb, other), p) in self.limbs_mut().iter_mut().zip(other.limbs()).zip(PRIMES) {
            limb.iter_mut().zip(other).for_each(|(x, &y)| *x = op(p, *x, y));
        }
        self
    }

    fn transform<E>(mut self, step: fn(&Twiddles, &mut Limb)) -> Poly<E, L> {
        self.limbs_mut().iter_mut().enumerate().for_each(|(l, limb)| step(Twiddles::of(l), limb));
        Poly { residues: self.residues, domain: PhantomData }
    }
}

impl<const L: usize> Poly<Coeff, L> {
    /// The polynomial with these coefficients.
    pub fn from_signed(coefficients: &[i32; N]) -> Self {
        // Shifted by 2^31 to be unsigned, reduced, and shifted back.
        let constants = PRIMES.map(|p| (p.factor(1), p.factor(1 << 31).value()));
        Self::from_fn(|l, i| {
            let (p, (one, shift)) = (PRIMES[l], constants[l]);
            p.sub(p.scale(coefficients[i] as u32 ^ 1 << 31, one), shift)
        })
    }

    /// The forward transform.
    pub fn ntt(self) -> Poly<Ntt, L> {
        self.transform(Twiddles::ntt)
    }
}

impl<const L: usize> Poly<Ntt, L> {
    /// The inverse transform.
    pub fn intt(self) -> Poly<Coeff, L> {
        self.transform(Twiddles::intt)
    }

    /// X^-power, for `0 < power <= N`.
    pub fn inverse_monomial(power: usize) -> Self {
        Poly::from_signed(&std::array::from_fn(|i| -i32::from(i + power == N))).ntt()
    }

    /// Applies the [`substitution`] of an ExpandQuery stage.
    pub fn substitute(&self, stage: usize) -> Self {
        let limbs = self.limbs();
        Self::from_fn(|l, i| limbs[l][substitution(stage, i)])
    }
}

impl Poly<Ntt, LIMBS> {
    /// Divides by the last prime and rounds to the nearest integer: from Q to Q'.
    pub fn drop_limb(&self) -> Poly<Ntt, KEPT> {
        let (last, mut remainder) = (PRIMES[KEPT], self.limbs()[KEPT]);
        Twiddles::of(KEPT).intt(&mut remainder);
        let remainder = Poly::from_signed(&remainder.map(|x| last.centre(x))).ntt();
        let kept = Poly::from_fn(|l, i| self.limbs()[l][i]);
        (kept - &remainder)
            * &{
                let inverses = PRIMES.map(|p| p.invert(last.q().into()));
                Poly::from_fn(|l, _| inverses[l])
            }
    }
}

impl<D, const L: usize> Add<&Self> for Poly<D, L> {
    type Output = Self;
    fn add(self, other: &Self) -> Self {
        self.zip_with(other, Prime::add)
    }
}

impl<D, const L: usize> Sub<&Self> for Poly<D, L> {
    type Output = Self;
    fn sub(self, other: &Self) -> Self {
        self.zip_with(other, Prime::sub)
    }
}

impl<const L: usize> Mul<&Self> for Poly<Ntt, L> {
    type Output = Self;
    fn mul(self, other: &Self) -> Self {
        self.zip_with(other, Prime::mul)
    }
}

impl<D, const L: usize> Zeroize for Poly<D, L> {
    fn zeroize(&mut self) {
        self.residues.0.iter_mut().zeroize();
    }
}

impl<D, const L: usize> std::fmt::Debug for Poly<D, L> {
    /// Shows no residues: they are many, and may be secret.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Poly({L} limbs)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::params::{EXPAND, modulus};

    fn random(rng: &mut fastrand::Rng, bound: i32) -> [i32; N] {
        std::array::from_fn(|_| rng.i32(-bound..=bound))
    }

    fn ntt(coefficients: &[i32; N]) -> Poly<Ntt, LIMBS> {
        Poly::from_signed(coefficients).ntt()
    }

    /// Adds `value * X^power`, where X^N = -1.
    fn add_term(sum: &mut [i32; N], power: usize, value: i32) {
        sum[power % N] += if power % (2 * N) < N { value } else { -value };
    }

    #[test]
    fn the_product_is_the_negacyclic_convolution() {
        let mut rng = fastrand::Rng::with_seed(2);
        let (a, b, mut product) = (random(&mut rng, 500), random(&mut rng, 500), [0; N]);
        for (i, j) in (0..N).flat_map(|i| (0..N).map(move |j| (i, j))) {
            add_term(&mut product, i + j, a[i] * b[j]);
        }
        assert_eq!((ntt(&a) * &ntt(&b)).intt(), Poly::from_signed(&product));
    }

    #[test]
    fn permuting_points_substitutes_the_variable() {
        let a = random(&mut fastrand::Rng::with_seed(3), i32::MAX);
        for stage in 0..EXPAND.len() {
            let mut image = [0; N];
            (0..N).for_each(|i| add_term(&mut image, i * ((N >> stage) + 1), a[i]));
            assert_eq!(ntt(&a).substitute(stage), ntt(&image));
            assert!((0..N).all(|i| (substitution(stage, i) ^ i) >> (stage + 1) == 0));
        }
    }

    #[test]
    fn dropping_a_limb_rounds_to_nearest() {
        let mut rng = fastrand::Rng::with_seed(4);
        let values: Vec<u128> = (0..N).map(|_| rng.u128(..modulus(LIMBS))).collect();
        let last = u128::from(PRIMES[KEPT].q());
        let full = Poly::<Coeff, LIMBS>::from_fn(|l, i| PRIMES[l].factor(values[i]).value());
        let rounded = Poly::from_fn(|l, i| PRIMES[l].factor((values[i] + last / 2) / last).value());
        assert_eq!(full.ntt().drop_limb().intt(), rounded);
    }
}
