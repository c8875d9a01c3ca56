//! What GPIR's client and server agree on. No I/O, secrets or threads live here.
//!
//! Each protocol has a folder. OnionPIRv2's is [`ring`] for the arithmetic, [`params`] for the one
//! parameter set, and [`scheme`] for its values and their noise; `one_shot` has the same parts. They
//! share [`layout`], which is how keys and values sit in records, and [`wire`], the messages.

#![forbid(unsafe_code)]

mod bits;
pub mod layout;
#[doc(hidden)]
pub mod one_shot;
mod onion;
pub mod wire;

pub use onion::{params, ring, scheme};

/// How likely a Gaussian is to lie past `z` standard deviations, by Mills' inequality.
fn gaussian_tails(z: f64) -> f64 {
    (2.0 / std::f64::consts::PI).sqrt() / z * (-z * z / 2.0).exp()
}
