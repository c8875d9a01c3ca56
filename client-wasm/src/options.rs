//! What a client demands of a manifest.

use gpir_shared::wire::{ManifestHash, Offer};

/// Settings that must be known before the first request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// A longer manifest is refused. It takes about as much memory as it is long, which is 256 KiB
    /// for each GiB of a database with keys. The default admits the largest database.
    pub max_manifest_bytes: usize,
    /// A manifest with another [hash](crate::Manifest::hash) is refused. Clients that pin one hash
    /// cannot be told apart by their manifests.
    pub manifest_hash: Option<ManifestHash>,
}

impl Default for Options {
    fn default() -> Self {
        Self { max_manifest_bytes: Offer::MAX_BYTES, manifest_hash: None }
    }
}
