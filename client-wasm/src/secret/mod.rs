//! Each protocol's secret: it makes keys and queries, and decodes answers.
//!
//! Nothing here branches or indexes on a secret or on the record number, and whatever is derived
//! from them is wiped on drop.

pub mod one_shot;
mod onion;
mod sample;
#[cfg(test)]
mod vectors;

use gpir_shared::scheme::Invalid;

pub use onion::SecretKey;
#[cfg(any(test, feature = "testing"))]
pub use onion::testing;

/// Whether an answer's noise was in range. Its bytes count only if so.
pub(crate) type Verdict = Result<(), SecretError>;

/// Why the secret key could not do its work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SecretError {
    /// The operating system gave no randomness.
    #[error("the operating system gave no randomness: {0}")]
    Randomness(String),
    /// The record or the answer does not fit the shape.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The answer does not decrypt.
    #[error("the answer's noise is out of range: it is damaged, or was made for other keys")]
    Noise,
}
