//! The hash of a manifest.

use std::fmt;
use std::str::FromStr;

use postcard::ser_flavors::Flavor;
use serde::Serialize;

/// Names all of a manifest that can shape a request: its layout, shape and mask. As text, it is 64
/// hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ManifestHash(pub(super) blake3::Hash);

impl ManifestHash {
    /// The hash of the message of these fields, which is never held whole.
    pub(super) fn of(fields: &impl Serialize) -> Self {
        let hashing = Hashing { hasher: blake3::Hasher::new(), pending: vec![super::VERSION] };
        let hash = postcard::serialize_with_flavor(fields, hashing);
        #[expect(clippy::expect_used, reason = "only a sequence of unknown length can fail")]
        Self(hash.expect("every field has a known length"))
    }
}

impl fmt::Display for ManifestHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for ManifestHash {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse().map(Self).map_err(|_| "a manifest's hash is 64 hexadecimal digits".into())
    }
}

struct Hashing {
    hasher: blake3::Hasher,
    pending: Vec<u8>,
}

impl Flavor for Hashing {
    type Output = blake3::Hash;

    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.pending.push(byte);
        if self.pending.len() == 16 << 10 {
            self.hasher.update(&self.pending);
            self.pending.clear();
        }
        Ok(())
    }

    fn finalize(mut self) -> postcard::Result<blake3::Hash> {
        Ok(self.hasher.update(&self.pending).finalize())
    }
}
