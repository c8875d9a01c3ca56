//! A manifest, with the protocols that the server speaks.

use super::{Error, Manifest, Protocol, SECOND_VERSION};

/// What a client that accepts [`MEDIA_TYPE`](Self::MEDIA_TYPE) gets in place of the bare manifest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    /// The server's first choice comes first. Those that this release does not know are left out.
    pub protocols: Vec<Protocol>,
    pub manifest: Manifest,
}

impl Offer {
    /// For the `Accept` header. Release 1.0.0 ignores it, and sends the bare manifest.
    pub const MEDIA_TYPE: &str = "application/x-gpir-offer";
    /// No offer is longer.
    pub const MAX_BYTES: usize = Manifest::MAX_BYTES + 2 + u8::MAX as usize;

    /// The bytes that make an offer of the manifest message that follows them.
    pub fn prefix(protocols: &[Protocol]) -> Vec<u8> {
        let numbers = protocols.iter().map(|&protocol| protocol as u8);
        [SECOND_VERSION, protocols.len() as u8].into_iter().chain(numbers).collect()
    }

    /// Checks and reads a message. A bare manifest offers OnionPIRv2 alone.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let (numbers, manifest) = Self::split(bytes)?;
        let protocols = numbers.iter().copied().filter_map(Protocol::from_number).collect();
        Ok(Self { protocols, manifest: Manifest::from_bytes(manifest)? })
    }

    /// The protocols' numbers, and the manifest message.
    pub(super) fn split(bytes: &[u8]) -> Result<(&[u8], &[u8]), Error> {
        match bytes {
            [SECOND_VERSION, rest @ ..] => (rest.split_first())
                .and_then(|(&count, rest)| rest.split_at_checked(count.into()))
                .ok_or(Error::Malformed("manifest", "it is cut short")),
            bare => Ok((&[Protocol::Onion as u8], bare)),
        }
    }
}
