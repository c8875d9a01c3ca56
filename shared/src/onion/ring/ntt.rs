//! The negacyclic NTT. Point `i` is the value at ψ^(2·rev(i) + 1), where `rev` reverses 12 bits.

use std::sync::LazyLock;

use super::{Factor, Limb, Prime};
use crate::params::{LIMBS, N, PRIMES};

fn reverse(i: usize) -> usize {
    i.reverse_bits() >> (usize::BITS - N.ilog2())
}

/// The roots of unity of one prime. The layer with `m` groups uses entries `m..2m`.
pub struct Twiddles {
    prime: Prime,
    forward: Vec<Factor>,
    inverse: Vec<Factor>,
    n_inverse: Factor,
}

impl Twiddles {
    /// The table of a limb, which must be below [`LIMBS`].
    pub fn of(limb: usize) -> &'static Self {
        static TABLES: LazyLock<[Twiddles; LIMBS]> = LazyLock::new(|| PRIMES.map(Twiddles::new));
        &TABLES[limb]
    }

    fn new(prime: Prime) -> Self {
        let table = |root: u32| {
            let powers = std::iter::successors(Some(1), |&w| Some(prime.mul(w, root)));
            let powers: Vec<u32> = powers.take(N).collect();
            (0..N).map(|i| prime.factor(powers[reverse(i)].into())).collect()
        };
        Self {
            prime,
            forward: table(prime.root()),
            inverse: table(prime.invert(prime.root().into())),
            n_inverse: prime.factor(prime.invert(N as u128).into()),
        }
    }

    /// ψ^rev(i) for each `i`.
    pub fn forward(&self) -> &[Factor] {
        &self.forward
    }

    /// ψ^-rev(i) for each `i`.
    pub fn inverse(&self) -> &[Factor] {
        &self.inverse
    }

    pub(super) fn ntt(&self, limb: &mut Limb) {
        let p = self.prime;
        for layer in 0..N.ilog2() {
            butterflies(limb, &self.forward, 1 << layer, |x, y, w| {
                let y = p.scale(y, w);
                (p.add(x, y), p.sub(x, y))
            });
        }
    }

    pub(super) fn intt(&self, limb: &mut Limb) {
        let p = self.prime;
        for layer in (0..N.ilog2()).rev() {
            butterflies(limb, &self.inverse, 1 << layer, |x, y, w| {
                (p.add(x, y), p.scale(p.sub(x, y), w))
            });
        }
        limb.iter_mut().for_each(|x| *x = p.scale(*x, self.n_inverse));
    }
}

fn butterflies(
    limb: &mut Limb,
    roots: &[Factor],
    groups: usize,
    butterfly: impl Fn(u32, u32, Factor) -> (u32, u32),
) {
    for (group, &w) in limb.chunks_exact_mut(N / groups).zip(&roots[groups..]) {
        let (low, high) = group.split_at_mut(N / groups / 2);
        for (x, y) in low.iter_mut().zip(high) {
            (*x, *y) = butterfly(*x, *y, w);
        }
    }
}

/// The substitution X → X^(N/2^stage + 1) of an ExpandQuery stage, as a permutation of NTT points:
/// point `i` of the result is this point of the input. Only the low `stage + 1` bits of `i` change.
pub fn substitution(stage: usize, i: usize) -> usize {
    let power = (N >> stage) + 1;
    reverse((2 * reverse(i) + 1) * power % (2 * N) / 2)
}
