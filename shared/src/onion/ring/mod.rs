//! Portable arithmetic in Z_Q\[X\]/(X^N + 1). Nothing here branches or indexes on a coefficient.

mod gadget;
mod ntt;
mod poly;
mod prime;

pub use gadget::{Fraction, Gadget};
pub use ntt::{Twiddles, substitution};
pub use poly::{Coeff, Limb, Ntt, Poly};
pub use prime::{Factor, Prime};
