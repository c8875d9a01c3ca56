//! Why a lookup failed.

use gpir_shared::{layout, wire};

use crate::secret::SecretError;

/// Why a lookup failed. A key that is not there is no error.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No response came, even after waiting.
    #[error("cannot reach the server: {0}")]
    Unreachable(String),
    /// The server asked to wait for longer than the client's patience.
    #[error("the server is busy: {0}")]
    Busy(String),
    /// The server refused or failed, and waiting would not help.
    #[error("the server answered {status}: {reason}")]
    Refused {
        /// The HTTP status.
        status: u16,
        /// What the server said.
        reason: String,
    },
    /// The server's message is not valid.
    #[error("this is not a GPIR server that the client understands: {0}")]
    Protocol(#[from] wire::Error),
    /// The lookup does not suit the database, or the decrypted record is malformed.
    #[error(transparent)]
    Layout(#[from] layout::Error),
    /// There is no randomness, or the answer does not decrypt.
    #[error(transparent)]
    Secret(#[from] SecretError),
    /// The bytes given to restore keys are not ones that this release saved.
    #[error("the saved keys are damaged, or from another version")]
    SavedKeys,
    /// The server does not offer the protocol that was asked for, or any that this release knows.
    #[error("the server does not offer {}", match .0 {
        Some(protocol) => format!("the {protocol} protocol"),
        None => "any protocol that this client knows".into(),
    })]
    NotOffered(Option<wire::Protocol>),
    /// The manifest is longer than this limit, in bytes.
    #[error("the database's manifest is over the client's limit of {0} bytes")]
    ManifestTooLarge(usize),
    /// The manifest has this hash, and another is pinned.
    #[error("the database's manifest is not the pinned one: its hash is {0}")]
    ManifestNotPinned(wire::ManifestHash),
}

impl Error {
    /// Whether the error showed only once the answer was decrypted. Such an error must not change
    /// what is sent next, or the server learns something about the key.
    pub fn is_private(&self) -> bool {
        matches!(self, Self::Secret(SecretError::Noise) | Self::Layout(layout::Error::Record(_)))
    }
}
