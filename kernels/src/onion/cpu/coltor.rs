//! ColTor, depth first and in place, so that a winner plays again while it is in the cache.

use std::sync::LazyLock;

use gpir_shared::params::{ANSWER_BITS, KEPT, N, PRIMES, SELECT};
use gpir_shared::ring::{Fraction, Poly};
use gpir_shared::scheme::{Answer, Ciphertext};
use rayon::prelude::*;

use super::gadget::{DIGITS, Dcp, product};
use super::layout::{COLUMN_LEN, Column, Selector, group_of};
use super::modular::Modulus;
use super::ntt::{self, Scaling};
use super::scratch::Scratch;
use crate::cpu::memory::Threads;
use crate::cpu::simd::{LINE, Vector};

const ROWS: usize = 2 * SELECT.digits();
const _: () = assert!(ROWS <= DIGITS);

/// Plays the tournament of a block's columns. The first of them ends up as the winner.
pub(super) fn tournament<V: Vector>(
    threads: &Threads,
    selectors: &[Selector],
    columns: &mut [Column],
) {
    if columns.len() < 2 {
        return;
    }
    let stage = (columns.len() - 1).ilog2() as usize;
    let (left, right) = columns.split_at_mut(1 << stage);
    rayon::join(
        || tournament::<V>(threads, selectors, left),
        || tournament::<V>(threads, selectors, right),
    );
    node::<V>(threads, selectors, stage, &mut left[0], &right[0]);
}

/// left + bit ⊡ (right - left), in place.
pub(super) fn node<V: Vector>(
    threads: &Threads,
    selectors: &[Selector],
    stage: usize,
    left: &mut Column,
    right: &Column,
) {
    static DCP: LazyLock<Dcp<KEPT>> = LazyLock::new(|| Dcp::new(SELECT));
    let bit = &selectors[stage * SELECT.digits()..][..SELECT.digits()];
    threads.with_scratch(|Scratch { digits, spare, .. }| {
        for (half, digits) in digits.chunks_exact_mut(SELECT.digits()).take(2).enumerate() {
            DCP.run(
                #[inline(always)]
                |limb, at| {
                    deinterleave::<V>(right, half, limb, at).sub(deinterleave(left, half, limb, at))
                },
                spare,
                digits,
            );
        }
        for limb in 0..KEPT {
            let rows: [_; ROWS] = std::array::from_fn(|row| {
                let (limbs, half) = (bit[row % bit.len()].as_chunks().0, 2 * (row / bit.len()));
                (&digits[row], [&limbs[half * KEPT + limb], &limbs[(half + 1) * KEPT + limb]])
            });
            let left = &mut *left;
            product(
                limb,
                &rows,
                spare,
                #[inline(always)]
                move |m: Modulus<V>, at, a, b| {
                    let at = place(limb, at);
                    m.tighten(V::load(left, at).add(a.evens(b))).store(left, at);
                    m.tighten(V::load(left, at + LINE).add(a.odds(b))).store(left, at + LINE);
                },
            );
        }
    });
}

/// Where a column has `a` of an even point. `b` is next, and the odd point is a line further.
#[inline(always)]
fn place(limb: usize, point: usize) -> usize {
    let (group, lane) = group_of(limb, point);
    group * LINE + lane
}

/// A vector of the points of `a` (half 0) or `b`.
#[inline(always)]
fn deinterleave<V: Vector>(column: &Column, half: usize, limb: usize, point: usize) -> V {
    let at = place(limb, point);
    V::load(column, at + half).evens(V::load(column, at + half + LINE))
}

fn index(limb: usize, point: usize, half: usize) -> usize {
    place(limb, point & !1) + point % 2 * LINE + half
}

/// Not inlined, or every frame of a recursion would have room for a column.
#[inline(never)]
pub(super) fn boxed(column: &Column) -> Box<Column> {
    Box::new(*column)
}

pub(super) fn to_column(ciphertext: &Ciphertext<KEPT>) -> Box<Column> {
    let mut column = boxed(&[0; COLUMN_LEN]);
    for (half, poly) in [&ciphertext.a, &ciphertext.b].into_iter().enumerate() {
        for (l, limb) in poly.limbs().iter().enumerate() {
            limb.iter().enumerate().for_each(|(i, &x)| column[index(l, i, half)] = x);
        }
    }
    column
}

pub(super) fn to_ciphertext(column: &Column) -> Ciphertext<KEPT> {
    let [a, b] = [0, 1].map(|half| {
        Poly::from_fn(|l, i| {
            let (x, p) = (column[index(l, i, half)], PRIMES[l]);
            p.add(x.min(x.wrapping_add(p.q())), 0)
        })
    });
    Ciphertext { a, b }
}

/// [`Answer::compress`], with the fast inverse transform.
pub(super) fn compress<V: Vector>(threads: &Threads, planes: &[Box<Column>]) -> Answer {
    const FRACTIONS: [Fraction<KEPT>; 2] =
        [Fraction::new(ANSWER_BITS[0]), Fraction::new(ANSWER_BITS[1])];
    let mut fractions = vec![[[0; N]; 2]; planes.len()];
    fractions.par_iter_mut().zip(planes).for_each(|(halves, column)| {
        for (half, (values, fraction)) in halves.iter_mut().zip(&FRACTIONS).enumerate() {
            threads.with_scratch(|Scratch { spare, .. }| {
                for (l, limb) in spare[..KEPT].iter_mut().enumerate() {
                    let scaling = Scaling::new(l, fraction.cofactor(l).value());
                    ntt::inverse(
                        l,
                        #[inline(always)]
                        |at| deinterleave::<V>(column, half, l, at),
                        limb,
                        scaling,
                    );
                }
                for (i, value) in values.iter_mut().enumerate() {
                    *value = fraction.of_scaled(std::array::from_fn(|l| spare[l][i])) as u64;
                }
            });
        }
    });
    Answer::from_fractions(&fractions)
}
