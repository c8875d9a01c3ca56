//! The NTT of one limb, in a few passes that each keep several layers in registers.
//!
//! The pass over neighbouring vectors also does the layers within a vector. Before each of those,
//! two vectors are zipped. That brings the partners of a butterfly into the same lane, and makes the
//! roots repeat along the lanes. One zip more restores the order of the points.

use std::sync::LazyLock;

use gpir_shared::params::{LIMBS, N, PRIMES};
use gpir_shared::ring::{Factor, Limb, Twiddles};

use super::modular::{Constant, Modulus, Multiplier};
use crate::cpu::simd::{LINE, Vector, prefetch_near};

/// Points that the last pass of a forward transform finishes together.
pub(super) const RUN: usize = 256;
pub(super) type Run = [u32; RUN];

/// Roots as a binary tree: node 1 serves the first layer, and nodes 2n and 2n + 1 the halves of n.
#[repr(align(64))]
struct Roots {
    values: Limb,
    /// With one to spare, for a load that starts at the second lane.
    quotients: [u32; N + 1],
}

/// Forward and inverse, for each limb.
static ROOTS: LazyLock<Vec<[Roots; 2]>> = LazyLock::new(|| {
    let roots = |limb: usize, table: &[Factor]| {
        let constant = |i: usize| Constant::new(PRIMES[limb], table[i].value());
        Roots {
            values: std::array::from_fn(|i| constant(i).value),
            quotients: std::array::from_fn(|i| constant(i % N).quotient),
        }
    };
    let both = |l| [roots(l, Twiddles::of(l).forward()), roots(l, Twiddles::of(l).inverse())];
    (0..LIMBS).map(both).collect()
});

impl Roots {
    #[inline(always)]
    fn at<V: Vector>(&self, node: usize) -> Multiplier<V> {
        Constant { value: self.values[node % N], quotient: self.quotients[node % N] }.splat()
    }

    /// The `count` descendants of `node` that share a layer, repeated along the lanes.
    #[inline(always)]
    fn across<V: Vector>(&self, node: usize, count: usize) -> Multiplier<V> {
        let at = node * count % N;
        Multiplier {
            value: V::repeat(&self.values[at..at + count]),
            quotient: V::repeat(&self.quotients[at..at + count]),
            odd_quotient: V::repeat(&self.quotients[at + 1..at + 1 + count]),
        }
    }
}

/// The last layer of an inverse transform, which also multiplies by a constant.
#[derive(Clone, Copy)]
pub(super) struct Scaling([Constant; 2]);

impl Scaling {
    pub(super) fn new(limb: usize, by: u32) -> Self {
        let (p, root) = (PRIMES[limb], Twiddles::of(limb).inverse()[1]);
        let by = p.mul(by, p.invert(N as u128));
        Self([Constant::new(p, by), Constant::new(p, p.scale(by, root))])
    }
}

/// One direction of the transform, on one limb.
#[derive(Clone, Copy)]
struct Transform<'a, V, const FORWARD: bool> {
    modulus: Modulus<V>,
    roots: &'a Roots,
    scaling: Option<Scaling>,
}

impl<V: Vector, const FORWARD: bool> Transform<'_, V, FORWARD> {
    /// Forward, a layer takes the size from B·q to (1 + 33B/32)·q: from 0.51q to 7.2q in six
    /// layers, and to 7.95q in the six that start with a tightening. Inverse, sums double, and are
    /// tightened in every second layer.
    #[inline(always)]
    fn butterfly(self, layer: u32, (x, y): (V, V), root: Multiplier<V>) -> (V, V) {
        let m = self.modulus;
        if FORWARD {
            let (x, y) = (if layer == 6 { m.tighten(x) } else { x }, m.scale(y, root));
            return (x.add(y), x.sub(y));
        }
        let (sum, difference) = (x.add(y), x.sub(y));
        match (layer, self.scaling) {
            (0, Some(Scaling([by, root]))) => {
                (m.reduce(m.scale(sum, by.splat())), m.reduce(m.scale(difference, root.splat())))
            }
            _ if layer.is_multiple_of(2) => (m.tighten(sum), m.scale(difference, root)),
            _ => (sum, m.scale(difference, root)),
        }
    }

    /// Layer `first + depth`, between whole vectors, if `R` of them reach that deep.
    #[inline(always)]
    fn between<const R: usize>(self, x: &mut [V; R], node: usize, first: u32, depth: u32) {
        let half = R >> (depth + 1);
        for pair in 0..if half > 0 { R / 2 } else { 0 } {
            let (i, root) =
                (pair + pair / half * half, self.roots.at((node << depth) + pair / half));
            (x[i], x[i + half]) = self.butterfly(first + depth, (x[i], x[i + half]), root);
        }
    }

    /// The layer with `count` roots for each two vectors, if they have that many lanes.
    #[inline(always)]
    fn within<const R: usize>(self, x: &mut [V; R], node: usize, count: usize) {
        let layer = (N * count / (2 * V::LANES)).ilog2();
        for pair in 0..if count <= V::LANES { R / 2 } else { 0 } {
            let (a, b) = (x[2 * pair], x[2 * pair + 1]);
            let root = self.roots.across(node * R / 2 + pair, count);
            (x[2 * pair], x[2 * pair + 1]) = if FORWARD {
                let (a, b) = self.butterfly(layer, a.zip(b), root);
                if count == V::LANES { a.zip(b) } else { (a, b) }
            } else {
                let pair = if count == V::LANES { a.unzip(b) } else { (a, b) };
                let (a, b) = self.butterfly(layer, pair, root);
                a.unzip(b)
            };
        }
    }

    /// The layers from `FIRST` that `R` vectors hold, for the vectors from `at` on.
    #[inline(always)]
    fn layers<const FIRST: u32, const R: usize>(self, at: usize, mut x: [V; R]) -> [V; R] {
        let node = (1 << FIRST) + at / (N >> FIRST);
        if FORWARD {
            self.between(&mut x, node, FIRST, 0);
            self.between(&mut x, node, FIRST, 1);
            self.between(&mut x, node, FIRST, 2);
            self.between(&mut x, node, FIRST, 3);
        }
        if N >> FIRST == R * V::LANES {
            self.within(&mut x, node, if FORWARD { 2 } else { 16 });
            self.within(&mut x, node, if FORWARD { 4 } else { 8 });
            self.within(&mut x, node, if FORWARD { 8 } else { 4 });
            self.within(&mut x, node, if FORWARD { 16 } else { 2 });
        }
        if !FORWARD {
            self.between(&mut x, node, FIRST, 3);
            self.between(&mut x, node, FIRST, 2);
            self.between(&mut x, node, FIRST, 1);
            self.between(&mut x, node, FIRST, 0);
        }
        x
    }

    /// Those layers on the part of a limb from `start`. `load(to, at)` gives a vector of that part.
    #[inline(always)]
    fn pass<const FIRST: u32, const R: usize, const LEN: usize>(
        self,
        start: usize,
        to: &mut [u32; LEN],
        load: impl Fn(&[u32], usize) -> V,
    ) {
        let (span, stride) = (N >> FIRST, (N >> FIRST) / R);
        for group in 0..LEN / span {
            for step in 0..stride / V::LANES {
                let at = group * span + step * V::LANES;
                let mut x = [V::splat(0); R];
                for (r, x) in x.iter_mut().enumerate() {
                    *x = load(to, at + r * stride);
                }
                for (r, x) in
                    self.layers::<FIRST, R>(start + group * span, x).into_iter().enumerate()
                {
                    x.store(to, at + r * stride);
                }
            }
        }
    }

    /// The pass over neighbouring vectors: the last one forward, and the first one back.
    #[inline(always)]
    fn inner_pass<const LEN: usize>(
        self,
        start: usize,
        to: &mut [u32; LEN],
        load: impl Fn(&[u32], usize) -> V,
    ) {
        match V::LANES {
            16 => self.pass::<4, 16, LEN>(start, to, load),
            8 => self.pass::<6, 8, LEN>(start, to, load),
            _ => self.pass::<8, 4, LEN>(start, to, load),
        }
    }
}

/// All forward passes but the last.
fn begin<V: Vector>(limb: usize, from: &Limb, to: &mut Limb) {
    let roots = &ROOTS[limb][0];
    V::enable(
        #[inline(always)]
        move || {
            let t = Transform::<V, true> { modulus: Modulus::of(limb), roots, scaling: None };
            if V::LANES == 16 {
                t.pass::<0, 16, N>(
                    0,
                    to,
                    #[inline(always)]
                    |_, at| V::load(from, at),
                );
            } else {
                t.pass::<0, 8, N>(
                    0,
                    to,
                    #[inline(always)]
                    |_, at| V::load(from, at),
                );
                t.pass::<3, 8, N>(0, to, V::load);
            }
            if V::LANES == 4 {
                t.pass::<6, 4, N>(0, to, V::load);
            }
        },
    );
}

/// The last pass, on the run from `start`. Meanwhile it fetches that run of the limbs `ahead`.
fn finish<V: Vector>(limb: usize, from: &Limb, start: usize, to: &mut Run, ahead: &[&Limb; 2]) {
    let roots = &ROOTS[limb][0];
    V::enable(
        #[inline(always)]
        move || {
            let t = Transform::<V, true> { modulus: Modulus::of(limb), roots, scaling: None };
            let start = start % N / RUN * RUN;
            t.inner_pass(
                start,
                to,
                #[inline(always)]
                |_, at| {
                    if at.is_multiple_of(LINE) {
                        prefetch_near(&ahead[0][start + at]);
                        prefetch_near(&ahead[1][start + at]);
                    }
                    V::load(from, start + at)
                },
            );
        },
    );
}

/// Transforms one limb of several polynomials, from coefficients of at most 0.51q in size to points
/// of at most 7.95q. They take turns run by run, so that roots and points stay in the nearest cache.
///
/// `emit(modulus, at, runs)` is called for each vector, which is at `at % RUN` of each polynomial's
/// run. With each polynomial come two limbs that `emit` reads, to be fetched ahead.
#[inline(always)]
pub(super) fn forward<V: Vector>(
    limb: usize,
    polynomials: &[(&Limb, [&Limb; 2])],
    spare: &mut [Limb],
    mut emit: impl FnMut(Modulus<V>, usize, &[Run]),
) {
    let (halfway, runs) = spare.split_at_mut(polynomials.len());
    let runs = &mut runs[0].as_chunks_mut().0[..polynomials.len()];
    for ((from, _), to) in polynomials.iter().zip(&mut *halfway) {
        begin::<V>(limb, from, to);
    }
    V::enable(
        #[inline(always)]
        move || {
            for start in (0..N / RUN).map(|run| run * RUN) {
                for (((_, ahead), from), to) in polynomials.iter().zip(&*halfway).zip(&mut *runs) {
                    finish::<V>(limb, from, start, to, ahead);
                }
                let modulus = Modulus::of(limb);
                for vector in 0..RUN / V::LANES {
                    emit(modulus, start + vector * V::LANES, runs);
                }
            }
        },
    );
}

/// From points of less than 2q in size to scaled coefficients in 0..q. `load(at)` gives the points.
#[inline(always)]
pub(super) fn inverse<V: Vector>(
    limb: usize,
    load: impl Fn(usize) -> V,
    to: &mut Limb,
    scaling: Scaling,
) {
    let (roots, points) = (&ROOTS[limb][1], &mut *to);
    V::enable(
        #[inline(always)]
        move || {
            let t = Transform::<V, false> { modulus: Modulus::of(limb), roots, scaling: None };
            t.inner_pass(
                0,
                points,
                #[inline(always)]
                |_, at| load(at),
            );
        },
    );
    finish_inverse::<V>(limb, to, scaling);
}

/// The passes after the first, which are the same whatever the points came from.
fn finish_inverse<V: Vector>(limb: usize, points: &mut Limb, scaling: Scaling) {
    let (roots, scaling) = (&ROOTS[limb][1], Some(scaling));
    V::enable(
        #[inline(always)]
        move || {
            let t = Transform::<V, false> { modulus: Modulus::of(limb), roots, scaling };
            if V::LANES == 16 {
                return t.pass::<0, 16, N>(0, points, V::load);
            } else if V::LANES == 4 {
                t.pass::<6, 4, N>(0, points, V::load);
            }
            t.pass::<3, 8, N>(0, points, V::load);
            t.pass::<0, 8, N>(0, points, V::load);
        },
    );
}

#[cfg(test)]
mod tests {
    use gpir_shared::ring::{Coeff, Ntt, Poly};

    use super::*;
    use crate::cpu::simd::{Simd, dispatch};

    /// Signed values up to `percent` of q in size: all at one end, at both ends, or anywhere.
    fn inputs(limb: usize, percent: i64) -> [[i32; N]; 4] {
        let (end, mut rng) =
            (i64::from(PRIMES[limb].q()) * percent / 100, fastrand::Rng::with_seed(7));
        let end = end as i32;
        let signs = std::array::from_fn(|_| if rng.bool() { end } else { -end });
        [[end; N], [-end; N], signs, std::array::from_fn(|_| rng.i32(-end..=end))]
    }

    #[test]
    fn both_directions_match_the_plain_transform_over_their_whole_domain() {
        for (simd, limb) in
            Simd::available().into_iter().flat_map(|s| (0..LIMBS).map(move |l| (s, l)))
        {
            let q = PRIMES[limb].q() as i32;
            for input in inputs(limb, 51) {
                let mut points = [0; N];
                let (from, spare) = (&input.map(|x| x as u32), &mut [[0; N]; 2]);
                dispatch!(simd, V => forward::<V>(limb, &[(from, [from; 2])], spare, |_, at, runs| {
                    V::load(&runs[0], at % RUN).store(&mut points, at);
                }));
                let expected = Poly::<Coeff, LIMBS>::from_signed(&input).ntt();
                assert!(
                    points.map(|x| (x as i32).rem_euclid(q) as u32) == expected.limbs()[limb],
                    "{simd}"
                );
            }
            for input in inputs(limb, 199) {
                let (from, mut values) = (input.map(|x| x as u32), [0; N]);
                let scaling = Scaling::new(limb, 5);
                dispatch!(simd, V => inverse(limb, |at| V::load(&from, at), &mut values, scaling));
                let points = Poly::<Ntt, LIMBS>::from_fn(|l, i| {
                    input[i].rem_euclid(PRIMES[l].q() as i32) as u32
                });
                assert!(values == points.intt().scale(5).limbs()[limb], "{simd}");
            }
        }
    }
}
