//! Failures of a back end, in either protocol.

use gpir_shared::scheme::Invalid;

/// Why a back end could not do its work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A shape or a record number is not valid.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The arguments of a call do not fit the back end's shard or its last batch.
    #[error("{0}")]
    Mismatch(String),
    /// The back end cannot run here. The text gives the cause and the remedy.
    #[error("{0}")]
    Unavailable(String),
    /// The database or a batch does not fit in memory.
    #[error("{0}")]
    Memory(String),
    /// A device failed while it worked.
    #[error("{0}")]
    Device(String),
    /// A device failed for good: this back end will never answer again.
    #[error("{0}")]
    Lost(String),
}
