//! Dcp and the product of its digits with a key's rows: the core of every tree node.

use gpir_shared::params::{LIMBS, N};
use gpir_shared::ring::{Fraction, Gadget, Limb};

use super::modular::Modulus;
use super::ntt::{self, RUN, Scaling};
use crate::cpu::simd::Vector;

/// Most digits in one product.
pub(super) const DIGITS: usize = 5;

/// The sum that defines a gadget's [`Fraction`], as long multiplication: a column of guard bits,
/// then a column for each digit. The top digit is all carry.
pub(super) struct Dcp<const L: usize> {
    gadget: Gadget,
    /// For each column, where its sum starts and its part of each limb's reciprocal.
    columns: Vec<(u64, [u32; L])>,
    scalings: [Scaling; L],
}

impl<const L: usize> Dcp<L> {
    pub(super) fn new(gadget: Gadget) -> Self {
        const { assert!(Fraction::<L>::GUARD == 32 && L <= LIMBS) };
        let fraction = gadget.fraction::<L>();
        // The guard column's factors are signed, so 2^62 is borrowed to keep its sum positive.
        let guard = ((1 << 62) + (1 << 31), std::array::from_fn(|l| fraction.reciprocal(l) as u32));
        let start = gadget.offset().wrapping_sub(1 << 30);
        let digit =
            |x: u128, j: u32| (x >> (j * gadget.bits())) as u32 & ((1 << gadget.bits()) - 1);
        let column = |j| {
            let factor = |l| digit((fraction.reciprocal(l) + (1 << 31)) >> 32, j);
            (digit(start, j).into(), std::array::from_fn(factor))
        };
        let columns: Vec<_> =
            [guard].into_iter().chain((0..gadget.digits() as u32).map(column)).collect();
        debug_assert!(gadget.digits() <= DIGITS && columns[gadget.digits()].1 == [0; L]);
        let scalings = std::array::from_fn(|l| Scaling::new(l, fraction.cofactor(l).value()));
        Self { gadget, columns, scalings }
    }

    pub(super) fn digits(&self) -> usize {
        self.gadget.digits()
    }

    /// Decomposes the polynomial whose points `load(limb, at)` gives, each below 2q in size.
    /// The digits are small signed integers, so one copy of each serves all limbs.
    #[inline(always)]
    pub(super) fn run<V: Vector>(
        &self,
        load: impl Fn(usize, usize) -> V,
        spare: &mut [Limb],
        digits: &mut [Limb],
    ) {
        for (limb, &scaling) in self.scalings.iter().enumerate() {
            ntt::inverse(
                limb,
                #[inline(always)]
                |at| load(limb, at),
                &mut spare[limb],
                scaling,
            );
        }
        self.multiply::<V>(spare, digits);
    }

    fn multiply<V: Vector>(&self, points: &[Limb], digits: &mut [Limb]) {
        let (points, bits) = (&points[..L], self.gadget.bits());
        let (columns, digits) = (&self.columns[..], &mut digits[..self.digits()]);
        V::enable(
            #[inline(always)]
            move || {
                let (mask, half) = (V::splat((1 << bits) - 1), V::splat(1 << (bits - 1)));
                for at in lanes::<V>() {
                    let mut y = [[V::splat(0); 2]; L];
                    for (y, limb) in y.iter_mut().zip(points) {
                        *y = [V::load(limb, at), V::load(limb, at).odd()];
                    }
                    let [mut even, mut odd] = [V::splat(0); 2];
                    for (j, (start, factors)) in columns.iter().enumerate() {
                        let start = V::splat_wide(*start);
                        (even, odd) = (even.add_wide(start), odd.add_wide(start));
                        for (y, &factor) in
                            y.iter().zip(factors).take(if j < digits.len() { L } else { 0 })
                        {
                            even = even.add_wide(y[0].mul_wide(V::splat(factor)));
                            odd = odd.add_wide(y[1].mul_wide(V::splat(factor)));
                        }
                        if j == 0 {
                            (even, odd) = (even.shr_wide(32), odd.shr_wide(32));
                        } else {
                            even.evens(odd).and(mask).sub(half).store(&mut digits[j - 1], at);
                            (even, odd) = (even.shr_wide(bits), odd.shr_wide(bits));
                        }
                    }
                }
            },
        );
    }
}

/// Where each vector of a limb starts.
#[inline(always)]
pub(super) fn lanes<V: Vector>() -> impl Iterator<Item = usize> {
    (0..N / V::LANES).map(|vector| vector * V::LANES)
}

/// One limb of the sum of each digit times its row, divided by 2^32. Rows are at most q in size.
///
/// `emit(modulus, at, a, b)` gets each vector of the result, which is at most 3q in size.
#[inline(always)]
pub(super) fn product<V: Vector>(
    limb: usize,
    digits: &[(&Limb, [&Limb; 2])],
    spare: &mut [Limb],
    mut emit: impl FnMut(Modulus<V>, usize, V, V),
) {
    ntt::forward(
        limb,
        digits,
        spare,
        #[inline(always)]
        move |modulus: Modulus<V>, at, runs| {
            let mut sums = [[V::splat(0); 2]; 2];
            for j in 0..DIGITS {
                let (Some((_, row)), Some(run)) = (digits.get(j), runs.get(j)) else { break };
                let digit = V::load(run, at % RUN);
                for ([even, odd], half) in sums.iter_mut().zip(row) {
                    let half = V::load(*half, at);
                    *even = even.add_wide(digit.mul_wide(half));
                    *odd = odd.add_wide(digit.odd().mul_wide(half.odd()));
                }
            }
            let [a, b] = sums;
            emit(modulus, at, modulus.montgomery(a[0], a[1]), modulus.montgomery(b[0], b[1]));
        },
    );
}
