//! The parameter set in the forms that the kernels read: a generated header, tables, and the order
//! of points in memory.

use std::fmt::Display;
use std::sync::LazyLock;

use gpir_shared::params::{ANSWER_BITS, CONVERT, EXPAND, KEPT, LIMBS, N, PRIMES, SELECT};
use gpir_shared::ring::{Factor, Fraction, Gadget, Ntt, Poly, Prime, Twiddles, substitution};
use gpir_shared::scheme::Ciphertext;

use super::shapes::{
    DCP_THREADS, LIMB_THREADS, NTT_SHARED_BYTES, Node, SQUARE, SQUARE_THREADS, STASH_BYTES,
    TILE_DEPTH,
};
use crate::cuda::kernel;

fn braces<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    format!("{{{}}}", items.join(", "))
}

fn word(value: u32) -> String {
    format!("{value}u")
}

fn factor(prime: Prime, value: u128) -> String {
    braces(pair(&prime.factor(value)).map(word))
}

fn pair(factor: &Factor) -> [u32; 2] {
    [factor.value(), factor.quotient()]
}

fn wide(value: u128) -> String {
    braces((0..4).map(|i| word((value >> (32 * i)) as u32)))
}

/// `Prime` of `modular.cuh`.
fn prime(p: Prime) -> String {
    let last = PRIMES[KEPT].q();
    let last_inverse = if p.q() == last { 0 } else { p.invert(last.into()) };
    braces([
        word(p.q()),
        word(p.q_inverse()),
        word(p.factor(1).quotient()),
        factor(p, 1 << 32),
        word(p.q() - p.factor(1 << 31).value()),
        factor(p, p.invert(N as u128).into()),
        factor(p, last_inverse.into()),
    ])
}

/// `Gadget` of `gadget.cuh`.
fn fraction<const L: usize>(digits: usize, bits: u32, offset: u128) -> String {
    const { assert!(Fraction::<L>::GUARD == 32, "the kernels' guard is one word") };
    let fraction = Fraction::<L>::new(digits as u32 * bits);
    let cofactor = |l: usize| {
        let n_inverse = u128::from(PRIMES[l].invert(N as u128));
        factor(PRIMES[l], n_inverse * u128::from(fraction.cofactor(l).value()))
    };
    braces([
        digits.to_string(),
        bits.to_string(),
        braces((0..L).map(cofactor)),
        braces((0..L).map(|l| wide(fraction.reciprocal(l)))),
        wide(offset << 32 | 1 << 31),
    ])
}

fn gadget<const L: usize>(gadget: Gadget) -> String {
    fraction::<L>(gadget.digits(), gadget.bits(), gadget.offset())
}

/// The text of `params.cuh`.
pub(crate) fn header() -> String {
    let numbers = [
        ("N", N),
        ("LIMBS", LIMBS),
        ("KEPT", KEPT),
        ("EXPAND_STAGES", EXPAND.len()),
        ("SELECT_DIGITS", SELECT.digits()),
        ("SELECT_WIDTH", SELECT.digits() * SELECT.bits() as usize),
        ("ANSWER_GADGETS", Node::ColTor.gadget(0) + 1),
        ("LIMB_THREADS", LIMB_THREADS),
        ("NTT_SHARED_BYTES", NTT_SHARED_BYTES),
        ("STASH_BYTES", STASH_BYTES),
        ("DCP_THREADS", DCP_THREADS),
        ("SQUARE", SQUARE),
        ("SQUARE_THREADS", SQUARE_THREADS),
        ("TILE_DEPTH", TILE_DEPTH),
    ];
    let gadgets = (EXPAND.into_iter().chain([CONVERT]).map(gadget::<LIMBS>))
        .chain([gadget::<KEPT>(SELECT)])
        .chain(ANSWER_BITS.map(|bits| fraction::<KEPT>(1, bits, 0)));
    format!(
        "{}#define PRIME_TABLE {}\n#define GADGET_TABLE {}\n",
        kernel::header(&numbers),
        braces(PRIMES.map(prime)),
        braces(gadgets),
    )
}

/// `Tables` of `ntt.cuh`.
pub(crate) static TABLES: LazyLock<Vec<u32>> = LazyLock::new(|| {
    let mut words = Vec::new();
    for direction in [Twiddles::forward, Twiddles::inverse] {
        for roots in (0..LIMBS).map(|limb| direction(Twiddles::of(limb))) {
            let third = |at| roots.chunks(4).flat_map(move |group| &group[at..at + 2]);
            let parts =
                roots[..N / 4].iter().chain(&roots[..N / 2]).chain(third(0)).chain(third(2));
            words.extend(parts.flat_map(pair));
        }
    }
    for stage in 0..EXPAND.len() {
        write_poly(
            append(&mut words, LIMBS * N),
            &Poly::<Ntt, LIMBS>::inverse_monomial(1 << stage).scale(1 << 32),
        );
    }
    for stage in 0..EXPAND.len() {
        words.extend((0..LIMB_THREADS).map(|thread| substitution_plan(stage, thread)));
    }
    words
});

/// A thread's plan for `load_substituted` of `limb.cuh`.
fn substitution_plan(stage: usize, thread: usize) -> u32 {
    let source = |i| substitution(stage, 8 * thread + i);
    let swaps = [4, 2, 1].into_iter().flat_map(|width| {
        let swapped = (0..8).step_by(2 * width).filter(move |&i| source(i) & width != 0);
        swapped.map(move |i| 1 << ((8 + i) / (2 * width)))
    });
    ((source(0) / 8) << 8 | swaps.sum::<usize>()) as u32
}

/// Writes a polynomial with its points in the order that `limb.cuh` describes.
fn write_poly<const L: usize>(words: &mut [u32], poly: &Poly<Ntt, L>) {
    for (words, limb) in words.chunks_mut(N).zip(poly.limbs()) {
        let (low, high) = words.as_chunks_mut::<4>().0.split_at_mut(N / 8);
        let eights = limb.as_chunks::<4>().0.as_chunks::<2>().0;
        for ((low, high), eight) in low.iter_mut().zip(high).zip(eights) {
            [*low, *high] = *eight;
        }
    }
}

/// Writes a ciphertext as a device holds it.
pub(crate) fn write_ciphertext<const L: usize>(words: &mut [u32], ciphertext: &Ciphertext<L>) {
    let (a, b) = words.split_at_mut(L * N);
    write_poly(a, &ciphertext.a);
    write_poly(b, &ciphertext.b);
}

fn append(words: &mut Vec<u32>, count: usize) -> &mut [u32] {
    let start = words.len();
    words.resize(start + count, 0);
    &mut words[start..]
}

/// Appends one.
pub(crate) fn push_ciphertext<const L: usize>(words: &mut Vec<u32>, ciphertext: &Ciphertext<L>) {
    write_ciphertext(append(words, 2 * L * N), ciphertext);
}

/// Undoes [`push_ciphertext`]; `None` if a residue is out of range.
pub(crate) fn read_ciphertext(words: &[u32]) -> Option<Ciphertext<KEPT>> {
    let poly = |words: &[u32]| {
        let mut residues = Vec::with_capacity(words.len());
        for limb in words.chunks(N) {
            let (low, high) = limb.as_chunks::<4>().0.split_at(N / 8);
            low.iter().zip(high).for_each(|(low, high)| residues.extend(low.iter().chain(high)));
        }
        Poly::from_residues(residues)
    };
    let (a, b) = words.split_at(KEPT * N);
    Some(Ciphertext { a: poly(a)?, b: poly(b)? })
}
