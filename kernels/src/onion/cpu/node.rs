//! The steps of ExpandQuery on one ciphertext, each fused so that its digits stay in the cache.

use std::sync::LazyLock;

use gpir_shared::params::{CONVERT, EXPAND, KEPT, LIMBS, N, PRIMES};
use gpir_shared::ring::{Limb, Ntt, Poly, substitution};
use gpir_shared::scheme::Ciphertext;

use super::gadget::{DIGITS, Dcp, lanes, product};
use super::modular::{Constant, Modulus, Multiplier};
use super::ntt::{self, RUN, Scaling};
use super::scratch::Scratch;
use crate::cpu::simd::{LINE, Vector};

/// A loose ciphertext modulo Q.
#[repr(align(64))]
pub(super) struct Node {
    pub(super) a: [Limb; LIMBS],
    pub(super) b: [Limb; LIMBS],
}

#[repr(align(64))]
struct Stage {
    /// For each point, the one that the substitution takes it from.
    sources: Limb,
    dcp: Dcp<LIMBS>,
    /// Values and quotients of X^(-2^stage) in each limb: one for each run of 2^stage points.
    shift: [[Vec<u32>; 2]; LIMBS],
}

static STAGES: LazyLock<Vec<Stage>> = LazyLock::new(|| {
    let stage = |stage: usize| {
        let shift = Poly::<Ntt, LIMBS>::inverse_monomial(1 << stage);
        let constants = |l: usize| {
            // A vector may be loaded from the last entry.
            let runs = shift.limbs()[l].iter().step_by(1 << stage).chain(&[0; LINE]);
            let constants = runs.map(|&x| Constant::new(PRIMES[l], x));
            constants.map(|c| (c.value, c.quotient)).unzip().into()
        };
        Stage {
            sources: std::array::from_fn(|i| substitution(stage, i) as u32),
            dcp: Dcp::new(EXPAND[stage]),
            shift: std::array::from_fn(constants),
        }
    };
    (0..EXPAND.len()).map(stage).collect()
});

/// 2^32 over `divisor`, modulo a limb's prime.
const fn radix_over(limb: usize, divisor: u32) -> Constant {
    let p = PRIMES[limb];
    Constant::new(p, p.mul(p.factor(1 << 32).value(), p.invert(divisor as u128)))
}

/// Undoes the division in a gadget [`product`].
const RADIX: [Constant; LIMBS] =
    [radix_over(0, 1), radix_over(1, 1), radix_over(2, 1), radix_over(3, 1)];

/// The points of one vector all come from one vector, as the substitution is a multiplication.
#[inline(always)]
fn substituted<V: Vector>(sources: &Limb, from: &Limb, at: usize) -> V {
    let vector = sources[at] as usize % N / V::LANES * V::LANES;
    V::load(from, vector).permute(V::load(sources, at))
}

/// Each digit with one limb of its row of a key. The last row fills any places left over.
fn with_rows<'a>(
    digits: &'a [Limb],
    key: &'a [Ciphertext<LIMBS>],
    limb: usize,
) -> [(&'a Limb, [&'a Limb; 2]); DIGITS] {
    let row = |j: usize| &key[j.min(key.len() - 1)];
    std::array::from_fn(|j| (&digits[j], [&row(j).a.limbs()[limb], &row(j).b.limbs()[limb]]))
}

impl Node {
    /// Not inlined, or every frame of a recursion would have room for one.
    #[inline(never)]
    pub(super) fn boxed() -> Box<Self> {
        Box::new(Self { a: [[0; N]; LIMBS], b: [[0; N]; LIMBS] })
    }

    /// Subs, then the sum in place and the shifted difference in `odd`.
    pub(super) fn split<V: Vector>(
        &mut self,
        odd: &mut Self,
        stage: usize,
        evk: &[Ciphertext<LIMBS>],
        Scratch { digits, image, spare }: Scratch<'_>,
    ) {
        let Stage { sources, dcp, shift } = &STAGES[stage];
        dcp.run(
            #[inline(always)]
            |l, at| substituted::<V>(sources, &self.a[l], at),
            spare,
            digits,
        );
        let runs: [u32; LINE] = std::array::from_fn(|lane| lane as u32 >> stage);
        for (l, [values, quotients]) in shift.iter().enumerate() {
            // The product writes `b` in place, so its image is taken first.
            let (b, image) = (&self.b[l], &mut *image);
            V::enable(
                #[inline(always)]
                || {
                    for at in lanes::<V>() {
                        substituted::<V>(sources, b, at).store(image, at);
                    }
                },
            );
            let (values, quotients, image_b, radix) =
                (&values[..], &quotients[..], &*image, RADIX[l]);
            let mut halves = [(&mut self.a[l], &mut odd.a[l]), (&mut self.b[l], &mut odd.b[l])];
            product(
                l,
                &with_rows(digits, evk, l)[..dcp.digits()],
                spare,
                #[inline(always)]
                move |m: Modulus<V>, at, a, b| {
                    let runs = V::load(&runs, 0);
                    let value = V::load(values, at >> stage).permute(runs);
                    let quotient = V::load(quotients, at >> stage).permute(runs);
                    let shift = Multiplier { value, quotient, odd_quotient: quotient.odd() };
                    let b = m.scale(b, radix.splat()).add(V::load(image_b, at));
                    for ((even, odd), image) in
                        halves.iter_mut().zip([m.scale(a, radix.splat()), b])
                    {
                        let x = V::load(*even, at);
                        m.tighten(x.add(image)).store(*even, at);
                        m.scale(x.sub(image), shift).store(*odd, at);
                    }
                },
            );
        }
    }

    /// This leaf times -s, the row of an RGSW ciphertext that the query cannot hold.
    pub(super) fn convert<V: Vector>(
        &self,
        row: &mut Self,
        square: &[Ciphertext<LIMBS>],
        Scratch { digits, spare, .. }: Scratch<'_>,
    ) {
        static DCP: LazyLock<Dcp<LIMBS>> = LazyLock::new(|| Dcp::new(CONVERT));
        DCP.run(
            #[inline(always)]
            |l, at| V::load(&self.a[l], at),
            spare,
            digits,
        );
        for (l, radix) in RADIX.into_iter().enumerate() {
            product(
                l,
                &with_rows(digits, square, l)[..DCP.digits()],
                spare,
                #[inline(always)]
                |m: Modulus<V>, at, a, b| {
                    let a = m.scale(a, radix.splat()).add(V::load(&self.b[l], at));
                    m.tighten(a).store(&mut row.a[l], at);
                    m.scale(b, radix.splat()).store(&mut row.b[l], at);
                },
            );
        }
    }
}

/// Takes two ciphertexts from Q to Q', and multiplies them by 2^32.
///
/// `emit(limb, at, [a, b, a, b])` gets each vector of the result, at most 0.51q in size.
#[inline(always)]
pub(super) fn drop_limb<V: Vector>(
    [first, second]: [&Node; 2],
    Scratch { digits: remainders, spare, .. }: Scratch<'_>,
    mut emit: impl FnMut(usize, usize, [V; 4]),
) {
    const LAST: u32 = PRIMES[KEPT].q();
    const OVER_LAST: [Constant; KEPT] =
        [radix_over(0, LAST), radix_over(1, LAST), radix_over(2, LAST)];
    static SCALING: LazyLock<Scaling> = LazyLock::new(|| Scaling::new(KEPT, 1));

    let polys = [&first.a, &first.b, &second.a, &second.b];
    for (poly, remainder) in polys.iter().zip(&mut *remainders) {
        ntt::inverse(
            KEPT,
            #[inline(always)]
            |at| V::load(&poly[KEPT], at),
            remainder,
            *SCALING,
        );
        V::enable(
            #[inline(always)]
            move || {
                let m = Modulus::of(KEPT);
                for at in lanes::<V>() {
                    m.nearest(V::load(remainder, at)).store(remainder, at);
                }
            },
        );
    }
    for (l, over_last) in OVER_LAST.into_iter().enumerate() {
        let (kept, emit) = (polys.map(|poly| &poly[l]), &mut emit);
        ntt::forward(
            l,
            &[0, 1, 2, 3].map(|i| (&remainders[i], [kept[i]; 2])),
            spare,
            #[inline(always)]
            move |m: Modulus<V>, at, runs| {
                let mut x = [V::splat(0); 4];
                for (i, x) in x.iter_mut().enumerate() {
                    let multiple = V::load(kept[i], at).sub(m.tighten(V::load(&runs[i], at % RUN)));
                    *x = m.centre(m.scale(multiple, over_last.splat()));
                }
                emit(l, at, x);
            },
        );
    }
}
