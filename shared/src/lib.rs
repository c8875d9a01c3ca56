//! What GPIR's client and server agree on. No I/O, secrets or threads live here.
//!
//! From the bottom up: [`ring`] is the arithmetic, [`params`] the one parameter set, [`scheme`] the
//! values of OnionPIRv2 and their noise, [`layout`] how keys and values sit in records, and
//! [`wire`] the messages.

#![forbid(unsafe_code)]

pub mod layout;
mod onion;
pub mod wire;

pub use onion::{params, ring, scheme};
