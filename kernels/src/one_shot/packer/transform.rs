//! The FFT over N polynomials whose roots are powers of X, so that it only adds.

use gpir_shared::one_shot::params::N;

use crate::cpu::simd::Vector;

/// Below so many polynomials, a second thread gains nothing.
const ALONE: usize = 64;

/// The integers of a transform: wide ones for hints, and narrow ones for digits.
pub(super) trait Integer: Copy + Default + Send {
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
}

impl Integer for i64 {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.wrapping_add(other)
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        self.wrapping_sub(other)
    }
}

/// Each half of the input is one chain's 1,023 digits of at most 32, so only the last stage can
/// overflow. Saturating lets the packing's check see that.
impl Integer for i16 {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.saturating_add(other)
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        self.saturating_sub(other)
    }
}

/// Where input `t` goes.
pub(super) fn place(t: usize) -> usize {
    t.reverse_bits() >> (usize::BITS - N.ilog2())
}

/// Writes f·X^by, for `by < N`.
#[inline(always)]
pub(super) fn shift<T: Integer>(f: &[T; N], by: usize, out: &mut [T; N]) {
    let ((kept, wrapped), (low, high)) = (f.split_at(N - by), out.split_at_mut(by));
    high.copy_from_slice(kept);
    for (out, &x) in low.iter_mut().zip(wrapped) {
        *out = T::default().minus(x);
    }
}

/// Output `i` is the sum of input t times X^(2N·i·t / len). The inputs are in their [`place`]s.
pub(super) fn transform<V: Vector, T: Integer>(polys: &mut [[T; N]]) {
    let half = polys.len() / 2;
    let (even, odd) = polys.split_at_mut(half);
    if half >= ALONE {
        rayon::join(|| transform::<V, T>(even), || transform::<V, T>(odd));
    } else if half > 1 {
        transform::<V, T>(even);
        transform::<V, T>(odd);
    }
    let ((even, more_even), (odd, more_odd)) =
        (even.split_at_mut(half / 2), odd.split_at_mut(half / 2));
    let mut first = || butterflies::<V, T>(even, odd, 0, N / half);
    let mut second = || butterflies::<V, T>(more_even, more_odd, half / 2, N / half);
    if half >= ALONE {
        rayon::join(first, second);
    } else {
        first();
        second();
    }
}

fn butterflies<V: Vector, T: Integer>(
    even: &mut [[T; N]],
    odd: &mut [[T; N]],
    first: usize,
    step: usize,
) {
    V::enable(
        #[inline(always)]
        || {
            let mut shifted = [T::default(); N];
            for (i, (even, odd)) in (first..).zip(even.iter_mut().zip(odd)) {
                shift(odd, i * step, &mut shifted);
                for ((even, odd), &y) in even.iter_mut().zip(odd).zip(&shifted) {
                    (*even, *odd) = (even.plus(y), even.minus(y));
                }
            }
        },
    );
}
