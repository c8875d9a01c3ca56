//! The values of OnionPIRv2: database shape, plaintexts, ciphertexts, keys, queries and answers.

mod answer;
mod bits;
mod ciphertext;
mod noise;
mod plaintext;
mod seeded;
mod shape;

pub use answer::Answer;
pub use ciphertext::Ciphertext;
pub use noise::Noise;
pub use plaintext::{Mask, Plaintext};
pub use seeded::{EvalKeys, Query, Seed};
pub use shape::Shape;

/// Why bytes or counts from outside are not a valid value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Invalid {
    /// A message has the wrong length.
    #[error("the {what} has {found} bytes, not {expected}")]
    Length {
        /// The kind of message.
        what: &'static str,
        /// The length that it has.
        found: usize,
        /// The length that it should have.
        expected: usize,
    },
    /// A residue is not below its prime.
    #[error("the {0} holds a residue that is not below its prime")]
    Residue(&'static str),
    /// The parameters do not cover a database of this shape.
    #[error("unsupported database shape: {0}")]
    Shape(String),
}

pub(crate) fn check_length(
    what: &'static str,
    bytes: &[u8],
    expected: usize,
) -> Result<(), Invalid> {
    let found = bytes.len();
    if found == expected { Ok(()) } else { Err(Invalid::Length { what, found, expected }) }
}
