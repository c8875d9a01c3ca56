//! The one parameter set. It is compiled into the client, so a server cannot weaken it.
//!
//! The modulus q is 2^32, so arithmetic is wrapping `u32`. With a ternary secret, the 2024 guidelines
//! of Bossuat et al. allow log q up to 53 at this N, for 128 bits against classical attacks.

use super::ring::Gadget;

/// Coefficients in a polynomial, and byte columns in a *band*.
pub const N: usize = 2048;
/// Standard deviation of each fresh error.
pub const SIGMA: f64 = crate::params::SIGMA;
/// A signed byte of data stands at this bit.
pub const PLAIN_SHIFT: u32 = 24;

/// The substitution X → X^5, which the two chains of key switches repeat.
pub const CHAIN_POWER: usize = 5;
/// The gadget of its key.
pub const CHAIN: Gadget<4> = Gadget::new(6);
/// The substitution X → X^-1, which joins the chains.
pub const JOIN_POWER: usize = 2 * N - 1;
/// The gadget of its key. That is used once, so it can be coarser.
pub const JOIN: Gadget<3> = Gadget::new(7);
/// Polynomials in both keys: the chain's, then the join's.
pub const KEY_POLYS: usize = CHAIN.digits() + JOIN.digits();

/// Bits of a selector's word that travel.
pub const SELECTOR_BITS: u32 = 28;
/// Bits that travel of each coefficient of an answer's `a` and `b`.
pub const ANSWER_BITS: [u32; 2] = [18, 13];
/// Most rows. The selector's noise grows with their count.
pub const MAX_ROWS: usize = 1 << 19;

const _: () = assert!(N == 2048 && SIGMA >= 3.19, "128-bit security");
