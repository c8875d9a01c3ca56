//! Ring products of public polynomials, by a floating-point FFT of half their length.
//!
//! One factor is small. The other is split into two halves of 16 bits, which keeps every sum below
//! 2^43 and so makes the result exact. Unsplit, it would pass on random data and fail on other data.

use std::f64::consts::PI;
use std::sync::{Arc, LazyLock};

use gpir_shared::one_shot::params::N;
use gpir_shared::one_shot::ring::Poly;
use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

const POINTS: usize = N / 2;
/// Adding this leaves a number's nearest integer in the low bits of its mantissa.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// A polynomial's values at the roots of X^(N/2) = i.
#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Spectrum([Complex64; POINTS]);

/// The spectra of the low and the high half of a polynomial modulo q, or of a sum of products.
#[derive(Clone)]
pub(super) struct Halves([Spectrum; 2]);

struct Plan {
    forward: Arc<dyn rustfft::Fft<f64>>,
    inverse: Arc<dyn rustfft::Fft<f64>>,
    twist: Spectrum,
}

static PLAN: LazyLock<Plan> = LazyLock::new(|| {
    let mut planner = FftPlanner::new();
    Plan {
        forward: planner.plan_fft_forward(POINTS),
        inverse: planner.plan_fft_inverse(POINTS),
        twist: Spectrum(std::array::from_fn(|j| Complex64::cis(PI * j as f64 / N as f64))),
    }
});

impl Spectrum {
    pub(super) const ZERO: Self = Self([Complex64::ZERO; POINTS]);
}

/// One thread's room to work in, with a sum of products that starts at zero.
pub(super) struct Products {
    plan: &'static Plan,
    scratch: Vec<Complex64>,
    factor: Box<Spectrum>,
    sum: Box<Halves>,
}

impl Products {
    pub(super) fn new() -> Self {
        let plan = &*PLAN;
        let len =
            plan.forward.get_inplace_scratch_len().max(plan.inverse.get_inplace_scratch_len());
        let (factor, sum) = (Spectrum::ZERO.into(), Halves([Spectrum::ZERO; 2]).into());
        Self { plan, scratch: vec![Complex64::ZERO; len], factor, sum }
    }

    /// The spectrum of the polynomial with these coefficients. It lasts until the next one.
    #[inline(always)]
    pub(super) fn small(&mut self, f: &[i16; N]) -> &Spectrum {
        let (low, high) = f.split_at(POINTS);
        let terms = low.iter().zip(high).zip(&self.plan.twist.0);
        for (point, ((&re, &im), twist)) in self.factor.0.iter_mut().zip(terms) {
            *point = Complex64::new(re.into(), im.into()) * twist;
        }
        self.plan.forward.process_with_scratch(&mut self.factor.0, &mut self.scratch);
        &self.factor
    }

    #[inline(always)]
    pub(super) fn large(&mut self, f: &Poly) -> Halves {
        let low = self.small(&f.map(|x| x as i16)).clone();
        Halves([low, self.small(&f.map(|x| (x.wrapping_add(1 << 15) >> 16) as i16)).clone()])
    }

    /// Adds a product to the sum.
    #[inline(always)]
    pub(super) fn add(&mut self, small: &[i16; N], large: &Halves) {
        self.small(small);
        accumulate(&mut self.sum, &self.factor, large);
    }

    /// The same, where the small factor's spectrum is at hand.
    #[inline(always)]
    pub(super) fn add_spectrum(&mut self, small: &Spectrum, large: &Halves) {
        accumulate(&mut self.sum, small, large);
    }

    /// Adds the sum to `to`, and starts a new one.
    #[inline(always)]
    pub(super) fn finish(&mut self, to: &mut Poly) {
        let (low, high) = to.split_at_mut(POINTS);
        for (half, shift) in self.sum.0.iter_mut().zip([0, 16]) {
            self.plan.inverse.process_with_scratch(&mut half.0, &mut self.scratch);
            let integer = |x: f64| ((x / POINTS as f64 + ROUNDER).to_bits() as u32) << shift;
            let points = half.0.iter().zip(&self.plan.twist.0);
            for ((low, high), (point, twist)) in low.iter_mut().zip(&mut *high).zip(points) {
                let value = point * twist.conj();
                *low = low.wrapping_add(integer(value.re));
                *high = high.wrapping_add(integer(value.im));
            }
            half.0.fill(Complex64::ZERO);
        }
    }
}

#[inline(always)]
fn accumulate(sum: &mut Halves, small: &Spectrum, large: &Halves) {
    for (sum, large) in sum.0.iter_mut().zip(&large.0) {
        for (sum, (x, y)) in sum.0.iter_mut().zip(small.0.iter().zip(&large.0)) {
            *sum += x * y;
        }
    }
}
