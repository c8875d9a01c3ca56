//! Exact ring products, by an NTT modulo one prime that is larger than any of them.
//!
//! The prime leaves seven spare bits in an `i64`, so butterflies reduce nothing and compare nothing.

use std::sync::LazyLock;

use zeroize::Zeroizing;

use super::params::N;
use super::ring::Poly;

const P: i64 = (1 << 56) - 286719;
/// Of order 2N.
const ROOT: i64 = 29782219177327556;

/// A polynomial with coefficients below 2^12 in size, ready to multiply others. It is wiped on drop.
pub struct Small(Zeroizing<Vec<i64>>);

impl Small {
    pub fn new(f: &Poly) -> Self {
        debug_assert!(f.iter().all(|&x| (x as i32).unsigned_abs() < 1 << 12));
        let mut points = Zeroizing::new(vec![0; N]);
        forward(f, &mut points);
        points.iter_mut().for_each(|x| *x = TABLES.scale.times(*x));
        Self(points)
    }

    /// Multiplies each polynomial by this one, in place.
    pub fn multiply(&self, polys: &mut [Poly]) {
        let mut points = Zeroizing::new(vec![0; N]);
        for poly in polys {
            forward(poly, &mut points);
            self.product(&mut points, poly);
        }
    }

    /// Writes its products with polynomials whose transforms are at hand.
    pub(super) fn multiply_into<'a>(
        &self,
        large: impl Iterator<Item = &'a Large>,
        out: &mut [Poly],
    ) {
        let mut points = Zeroizing::new(vec![0; N]);
        for (out, large) in out.iter_mut().zip(large) {
            points.copy_from_slice(&large.0);
            self.product(&mut points, out);
        }
    }

    /// Products stay below 2^54, which is P/4, so their residues tell them.
    fn product(&self, points: &mut [i64], out: &mut Poly) {
        let p_inverse = TABLES.p_inverse;
        for (x, &y) in points.iter_mut().zip(self.0.iter()) {
            // Montgomery's product, x·y / 2^64.
            let multiple = x.wrapping_mul(y).wrapping_mul(p_inverse);
            *x = high(*x, y).wrapping_sub(high(multiple, P));
        }
        inverse(points);
        out.iter_mut().zip(points).for_each(|(to, x)| *to = reduce(*x) as u32);
    }
}

/// The transform of a public polynomial.
pub(super) struct Large(Vec<i64>);

impl Large {
    pub(super) fn new(f: &Poly) -> Self {
        let mut points = vec![0; N];
        forward(f, &mut points);
        Self(points)
    }
}

/// The points come out below 14P in size.
fn forward(f: &Poly, points: &mut [i64]) {
    points.iter_mut().zip(f).for_each(|(to, &x)| *to = (x as i32).into());
    for layer in 0..N.ilog2() {
        butterflies(points, &TABLES.forward, 1 << layer, |x, y, w| {
            let y = w.times(y);
            (x.wrapping_add(y), x.wrapping_sub(y))
        });
    }
}

/// Sums double in each layer: from below P in size, they may do so six times.
fn inverse(points: &mut [i64]) {
    for layer in (0..N.ilog2()).rev() {
        if layer == 5 {
            points.iter_mut().for_each(|x| *x = reduce(*x));
        }
        butterflies(points, &TABLES.inverse, 1 << layer, |x, y, w| {
            (x.wrapping_add(y), w.times(x.wrapping_sub(y)))
        });
    }
}

#[inline(always)]
fn butterflies(
    points: &mut [i64],
    roots: &[Factor],
    groups: usize,
    butterfly: impl Fn(i64, i64, Factor) -> (i64, i64),
) {
    if groups == N / 2 {
        for ([x, y], &w) in points.as_chunks_mut().0.iter_mut().zip(&roots[groups..]) {
            (*x, *y) = butterfly(*x, *y, w);
        }
        return;
    }
    for (group, &w) in points.chunks_exact_mut(N / groups).zip(&roots[groups..]) {
        let (low, high) = group.split_at_mut(group.len() / 2);
        for (x, y) in low.iter_mut().zip(high) {
            (*x, *y) = butterfly(*x, *y, w);
        }
    }
}

/// A residue of `x` that is hardly more than P/2 in size.
#[inline(always)]
fn reduce(x: i64) -> i64 {
    x.wrapping_sub(P.wrapping_mul(x.wrapping_add(1 << 55) >> 56))
}

/// The top half of a product.
#[inline(always)]
fn high(x: i64, y: i64) -> i64 {
    // WebAssembly has no such instruction, and would call a slow routine.
    if cfg!(target_pointer_width = "64") {
        (i128::from(x).wrapping_mul(y.into()) >> 64) as i64
    } else {
        high_by_halves(x, y)
    }
}

#[inline(always)]
fn high_by_halves(x: i64, y: i64) -> i64 {
    let [(x1, x0), (y1, y0)] = [x, y].map(|word| (word >> 32, word & 0xFFFF_FFFF));
    let middle = x1.wrapping_mul(y0).wrapping_add((x0.wrapping_mul(y0) as u64 >> 32) as i64);
    let other = x0.wrapping_mul(y1).wrapping_add(middle & 0xFFFF_FFFF);
    x1.wrapping_mul(y1).wrapping_add(middle >> 32).wrapping_add(other >> 32)
}

/// A public constant with the quotient that Shoup's multiplication needs.
#[derive(Clone, Copy)]
struct Factor {
    value: i64,
    quotient: i64,
}

impl Factor {
    fn new(residue: i64) -> Self {
        let value = if residue > P / 2 { residue - P } else { residue };
        Self { value, quotient: ((i128::from(value) << 64) / i128::from(P)) as i64 }
    }

    /// A residue of the product, from -P/2 to 3P/2; for `x` below 2^62, from -P/4 to 5P/4.
    #[inline(always)]
    fn times(self, x: i64) -> i64 {
        x.wrapping_mul(self.value).wrapping_sub(high(x, self.quotient).wrapping_mul(P))
    }
}

struct Tables {
    /// The layer with `m` groups uses entries `m..2m`.
    forward: Vec<Factor>,
    inverse: Vec<Factor>,
    /// 2^64 / N, which undoes Montgomery's product and the two transforms.
    scale: Factor,
    /// 1/P modulo 2^64.
    p_inverse: i64,
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let next = |&x: &i64| Some((i128::from(x) * i128::from(ROOT) % i128::from(P)) as i64);
    let powers: Vec<_> = std::iter::successors(Some(1), next).take(2 * N + 1).collect();
    let reversed = || (0..N).map(|i| i.reverse_bits() >> (usize::BITS - N.ilog2()));
    // Newton's iteration doubles the correct low bits each time.
    let refine = |x: i64, _| x.wrapping_mul(2i64.wrapping_sub(P.wrapping_mul(x)));
    Tables {
        forward: reversed().map(|i| Factor::new(powers[i])).collect(),
        inverse: reversed().map(|i| Factor::new(powers[2 * N - i])).collect(),
        scale: Factor::new(1 << (64 - N.ilog2())),
        p_inverse: (0..5).fold(P, refine),
    }
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_to_a_products_top_half_agree() {
        let mut rng = fastrand::Rng::with_seed(3);
        let edges = [0, 1, -1, i64::MIN, i64::MAX, 0xFFFF_FFFF, -0xFFFF_FFFF, 1 << 32];
        let values: Vec<_> = (0..200).map(|_| rng.i64(..)).chain(edges).collect();
        for (&x, &y) in values.iter().flat_map(|x| values.iter().map(move |y| (x, y))) {
            assert_eq!(i128::from(high_by_halves(x, y)), (i128::from(x) * i128::from(y)) >> 64);
        }
    }

    fn schoolbook(f: &Poly, g: &Poly) -> Poly {
        let mut product: Poly = [0; N];
        for (i, j) in (0..N).flat_map(|i| (0..N).map(move |j| (i, j))) {
            let (term, to) = (f[i].wrapping_mul(g[j]), &mut product[(i + j) % N]);
            *to = if i + j < N { to.wrapping_add(term) } else { to.wrapping_sub(term) };
        }
        product
    }

    #[test]
    fn products_are_exact_up_to_the_extremes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let large = [std::array::from_fn(|_| rng.u32(..)), [1 << 31; N], [u32::MAX >> 1; N]];
        for small in
            [[4095; N], [-4095i32 as u32; N], std::array::from_fn(|_| rng.i32(-1..=1) as u32)]
        {
            let mut products = large;
            Small::new(&small).multiply(&mut products);
            assert!(products == large.map(|g| schoolbook(&small, &g)));
        }
    }
}
