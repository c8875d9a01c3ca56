//! From a band's hint to its packing, as in [`reference::pack`](super::super::reference::pack).

use gpir_shared::one_shot::params::{CHAIN, CHAIN_POWER, JOIN, JOIN_POWER, N};
use gpir_shared::one_shot::public;
use gpir_shared::one_shot::ring::{Gadget, Poly, substitute};
use gpir_shared::scheme::Seed;
use rayon::prelude::*;

use super::super::Packing;
use super::super::fft::{Halves, Products};
use super::super::packing::{CHAIN_ROWS, lifts};
use super::transform::{place, shift, transform};
use crate::Error;
use crate::cpu::memory::Buffer;
use crate::cpu::simd::Vector;

/// The inverse of [`CHAIN_POWER`] modulo 2N.
const BACK: usize = 3277;
const _: () = assert!(BACK * CHAIN_POWER % (2 * N) == 1);

type Digit = [i16; N];

pub(super) fn pack<V: Vector>(band: usize, hint: &[Poly], seed: &Seed) -> Result<Packing, Error> {
    let mut sums = Buffer::new(2 * N * N, "a packing")?;
    let sums: &mut [[i64; N]] = bytemuck::cast_slice_mut(&mut sums).as_chunks_mut().0;
    let lifts = lifts(seed, band);
    sums.par_iter_mut().enumerate().for_each(|(at, sum)| {
        let j = place(at);
        V::enable(
            #[inline(always)]
            || lift(&hint[j], &lifts[j], j, sum),
        );
    });
    transform::<V, i64>(sums);

    let mut products = Products::new();
    let w: Vec<_> = public::w().iter().map(|w| products.large(w)).collect();
    // Powers of 5 are 1 modulo 4, and their negatives are 3, so each chain fills one half.
    let mut rows = Buffer::new(CHAIN_ROWS * N / 2, "a packing")?;
    let digits: &mut [Digit] = bytemuck::cast_slice_mut(&mut rows).as_chunks_mut().0;
    let halves = digits.chunks_exact_mut(N).map(|digit| digit.split_at_mut(N / 2));
    let (first, second): (Vec<_>, Vec<_>) = halves.unzip();
    let run = |sign, digits| {
        V::enable(
            #[inline(always)]
            || chain(sign, sums, &w, digits),
        )
    };
    let (mut a, other) = rayon::join(|| run(1, first), || run(JOIN_POWER, second));

    let mut join = [[0; N]; JOIN.digits()];
    switch(JOIN, &substitute(&other, JOIN_POWER), &w[CHAIN.digits()..], &mut join, &mut products);
    products.finish(&mut a);

    digits.par_chunks_exact_mut(N).for_each(|digit| {
        transform::<V, i16>(digit);
        digit.iter_mut().enumerate().for_each(|(i, row)| shift(&{ *row }, i, row));
    });
    Packing::new(band, a, rows, join.map(|digit| digit.map(|x| x as u32)))
}

/// Writes X^j·(h + q·bits).
#[inline(always)]
fn lift(h: &Poly, bits: &[u32; N / 32], j: usize, out: &mut [i64; N]) {
    let mut lifted = [0; N];
    for ((lifted, h), &bits) in lifted.chunks_exact_mut(32).zip(h.chunks_exact(32)).zip(bits) {
        for i in 0..32 {
            lifted[i] = i64::from(h[i]) | i64::from(bits >> i & 1) << 32;
        }
    }
    shift(&lifted, j, out);
}

/// The switches of the substitutions sign·5^i, from the last down. Returns the `a` that is left.
#[inline(always)]
fn chain(sign: usize, sums: &[[i64; N]], w: &[Halves], mut digits: Vec<&mut [Digit]>) -> Poly {
    let (mut products, mut step) = (Products::new(), [[0; N]; CHAIN.digits()]);
    let (mut total, mut g, mut inverse) = ([0; N], sign, sign);
    for position in 0..N / 2 {
        (g, inverse) = (g * BACK % (2 * N), inverse * CHAIN_POWER % (2 * N));
        if position > 0 {
            switch(CHAIN, &substitute(&total, CHAIN_POWER), w, &mut step, &mut products);
            for (digits, step) in digits.iter_mut().zip(&step) {
                substitute_digit(step, g, &mut digits[place(g / 2) % (N / 2)]);
            }
        }
        for (x, sum) in total.iter_mut().zip(&sums[inverse / 2]) {
            *x = (sum.wrapping_add(N as i64 / 2) >> N.ilog2()) as u32;
        }
        products.finish(&mut total);
    }
    total
}

/// Leaves the negated digits of `f` in `digits`, and their products with `w` in the sum.
#[inline(always)]
fn switch<const DIGITS: usize>(
    gadget: Gadget<DIGITS>,
    f: &Poly,
    w: &[Halves],
    digits: &mut [Digit; DIGITS],
    products: &mut Products,
) {
    for (i, &x) in f.iter().enumerate() {
        for (digit, value) in digits.iter_mut().zip(gadget.decompose(x)) {
            digit[i] = value.wrapping_neg() as i16;
        }
    }
    for (digit, w) in digits.iter().zip(w) {
        products.add(digit, w);
    }
}

#[inline(always)]
fn substitute_digit(f: &Digit, g: usize, out: &mut Digit) {
    let mut to = 0;
    for &x in f {
        out[to % N] = if to & N == 0 { x } else { x.wrapping_neg() };
        to = to.wrapping_add(g);
    }
}
