//! The noise bound: how likely an answer is to decode wrongly.
//!
//! It follows variances through each phase and takes the final sum of millions of terms as
//! Gaussian. Digits, rounding errors and masked records count as uniform and independent.

use super::Shape;
use crate::params::{
    ANSWER_BITS, CONVERT, EXPAND, KEPT, LIMBS, N, PLAIN_BITS, SELECT, SIGMA, modulus,
};
use crate::ring::Gadget;

const DEGREE: f64 = N as f64;
/// A unit of Q, squared. All variances here are of noise divided by its modulus.
const UNIT: f64 = 1.0 / (modulus(LIMBS) as f64 * modulus(LIMBS) as f64);
const FRESH: f64 = SIGMA * SIGMA * UNIT;
/// The squared norm of the secret.
const SECRET: f64 = DEGREE * SIGMA * SIGMA;
/// Rounding by a `Fraction`: uniform, plus the most that its fixed point can be off.
const ROUNDING: f64 = 1.0 / 12.0 + 0.01;
/// What dropping a limb adds: both halves are rounded, and `a` meets the secret.
const DROP: f64 = (SECRET + 1.0) / 12.0 / (modulus(KEPT) as f64 * modulus(KEPT) as f64);
/// Room for an unlucky client: its secret and key errors exceed their expected squared norms by
/// this factor with a probability below 2^-70.
const SLACK: f64 = 1.25;

/// The variance of a uniform integer of so many bits.
fn uniform(bits: u32) -> f64 {
    4f64.powi(bits as i32) / 12.0
}

/// What a gadget product adds: digits times the rows' noise, and the rounded-off rest times the
/// rows' message.
fn product(gadget: Gadget, row_variance: f64, message_norm: f64) -> f64 {
    let digits = gadget.digits() as f64 * uniform(gadget.bits());
    let rest = ROUNDING / 4f64.powi(gadget.digits() as i32 * gadget.bits() as i32);
    // Each weight is itself rounded, by at most 1/2.
    DEGREE * digits * row_variance + (rest + digits * UNIT / 4.0) * message_norm
}

/// The variance of a leaf at `depth`: each split doubles it and adds a key switch.
fn leaf(depth: usize) -> f64 {
    EXPAND[..depth].iter().fold(FRESH, |v, &gadget| 2.0 * v + product(gadget, FRESH, SECRET))
}

/// Upper bounds on the noise's standard deviation after each phase, as fractions of the modulus.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Noise {
    /// In the row selectors after the limb is dropped, as a root mean square over the rows.
    pub expand: f64,
    /// After RowSel.
    pub rowsel: f64,
    /// After ColTor.
    pub coltor: f64,
    /// In the compressed answer.
    pub answer: f64,
    coefficients: usize,
}

impl Noise {
    /// The client refuses an answer in which any noise reaches this. Rounding would go wrong only
    /// at 8/7 of it.
    pub const LIMIT: f64 = 7.0 / 16.0 / (1u64 << PLAIN_BITS) as f64;

    /// The bounds for a database of this shape, whatever its records hold.
    pub fn of(shape: Shape) -> Self {
        let rows: f64 = (0..shape.rows()).map(|row| leaf(shape.depth(row)) + DROP).sum();
        let rowsel = rows * DEGREE * uniform(PLAIN_BITS);

        // An `a` row is a leaf times the secret. s² has twice the norm of an independent product.
        let deepest = leaf(shape.expand_stages());
        let a_row = deepest * SECRET + product(CONVERT, FRESH, 2.0 * SECRET * SECRET) + DROP;
        let node = product(SELECT, a_row, SECRET) + product(SELECT, deepest + DROP, 1.0);
        let coltor = rowsel + shape.coltor_stages() as f64 * node;

        let [a, b] = ANSWER_BITS.map(|bits| ROUNDING / 4f64.powi(bits as i32));
        let bound = |variance: f64| (SLACK * variance).sqrt();
        Self {
            expand: bound(rows / shape.rows() as f64),
            rowsel: bound(rowsel),
            coltor: bound(coltor),
            answer: bound(coltor + a * SECRET + b),
            coefficients: shape.planes() * N,
        }
    }

    /// log2 of the probability that any coefficient of an answer reaches [`LIMIT`](Self::LIMIT).
    pub fn log2_failure(&self) -> f64 {
        let tails = crate::gaussian_tails(Self::LIMIT / self.answer);
        (self.coefficients as f64 * tails + 2f64.powi(-70)).log2()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::params::MAX_PLANES;

    #[test]
    fn every_shape_fails_less_often_than_two_to_the_minus_forty() {
        for rows in [16, 32, 64, 128, 256] {
            // The bound depends on the columns only through the count of stages.
            for stages in 0..=Shape::MAX_COLUMNS.ilog2() {
                let noise = Noise::of(Shape::new(rows, 1 << stages, MAX_PLANES).unwrap());
                assert!(noise.log2_failure() <= -40.0, "{rows} rows, {stages} stages: {noise:?}");
            }
        }
    }
}
