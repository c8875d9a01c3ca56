//! The noise bound: how likely an answer is to decode wrongly, for the worst data and secret.
//!
//! It adds variances and takes their sum as Gaussian. Digits and rounding errors count as uniform
//! and independent; the packing's random multiples of q keep any choice of data from lining them up.

use super::Shape;
use super::params::{ANSWER_BITS, CHAIN, JOIN, N, PLAIN_SHIFT, SELECTOR_BITS, SIGMA};
use super::ring::Gadget;

const DEGREE: f64 = N as f64;
/// The most that a ternary secret's squared norm can be.
const SECRET: f64 = DEGREE;
/// Room for an unlucky packing: a column's thousands of entries exceed their expected squared norm
/// by this factor with a probability below 2^-140.
const SLACK: f64 = 1.25;

/// The variance of an integer that is uniform over a range of 2^bits, with half weight at both ends.
fn uniform(bits: u32) -> f64 {
    (4f64.powi(bits as i32) + 2.0) / 12.0
}

/// What rounding to the top bits of q adds.
fn rounding(bits: u32) -> f64 {
    uniform(u32::BITS - bits)
}

/// What one key switch adds: its digits times the key's errors, and what they leave out times s.
fn switch<const DIGITS: usize>(gadget: Gadget<DIGITS>) -> f64 {
    let digits = SLACK * DIGITS as f64 * DEGREE * uniform(gadget.bits());
    digits * SIGMA * SIGMA + rounding(DIGITS as u32 * gadget.bits()) * SECRET
}

/// An upper bound on the standard deviation of any coefficient's noise, in units of 1 modulo q.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Noise {
    /// In the rounded answer.
    pub answer: f64,
    coefficients: usize,
}

impl Noise {
    /// The client refuses an answer in which any noise passes this. Rounding would go wrong only at
    /// 8/7 of it.
    pub const LIMIT: u32 = 7 << (PLAIN_SHIFT - 4);

    /// The bound for a database of this shape, whatever its records hold.
    pub fn of(shape: Shape) -> Self {
        let selector = SIGMA * SIGMA + rounding(SELECTOR_BITS);
        let scan = shape.rows() as f64 * 128.0 * 128.0 * selector;
        // Dividing by N rounds each of N parts, and regular data can round them all alike.
        let division = DEGREE * DEGREE * SECRET / 4.0;
        let packing = (DEGREE - 2.0) * switch(CHAIN) + switch(JOIN) + division;
        let wire = rounding(ANSWER_BITS[0]) * SECRET + rounding(ANSWER_BITS[1]);
        Self { answer: (scan + packing + wire).sqrt(), coefficients: shape.record_bytes() }
    }

    /// log2 of the probability that any byte of a record has noise past [`LIMIT`](Self::LIMIT).
    pub fn log2_failure(&self) -> f64 {
        let tails = crate::gaussian_tails(f64::from(Self::LIMIT) / self.answer);
        (self.coefficients as f64 * (tails + 2f64.powi(-140))).log2()
    }
}

#[cfg(test)]
mod tests {
    use super::super::params::MAX_ROWS;
    use super::*;
    use crate::params::MAX_PLANES;

    #[test]
    fn the_largest_shape_fails_less_often_than_two_to_the_minus_forty() {
        let noise = Noise::of(Shape::new(MAX_ROWS, 1, MAX_PLANES).unwrap());
        assert!(noise.log2_failure() <= -40.0, "{noise:?}");
    }
}
