//! What client and server say to each other. A message is a version byte, then postcard.
//!
//! For one database, every key upload, every question and every reply has the same length.

pub mod admin;
mod hash;
mod manifest;
mod offer;
mod offer_reader;
#[doc(hidden)]
pub mod one_shot;
mod onion;
mod protocol;
mod timing;

pub use hash::ManifestHash;
pub use manifest::{Epoch, Manifest};
#[doc(hidden)]
pub use offer::Offer;
#[doc(hidden)]
pub use offer_reader::OfferReader;
pub use onion::{KeyId, KeyUpload, Question, Reply};
pub use protocol::Protocol;
pub use timing::Timing;

use serde::{Deserialize, Serialize};

use crate::scheme::Invalid;

/// The first byte of the manifest and of OnionPIRv2's messages. It also stands for its parameter set.
pub const VERSION: u8 = 1;
/// The same for the offer and the one-shot protocol.
const SECOND_VERSION: u8 = 2;

/// `GET`: a [`Manifest`].
pub const MANIFEST: &str = "/v1/manifest";
/// `POST` a [`KeyUpload`]: no body.
pub const KEYS: &str = "/v1/keys";
/// `POST` a [`Question`]: a [`Reply`].
pub const QUERY: &str = "/v1/query";

/// The status of a question that was made for another [`Epoch`], or in a protocol that is not offered.
pub const STALE_MANIFEST: u16 = 409;
/// The status of a question whose keys the server does not hold.
pub const UNKNOWN_KEYS: u16 = 410;

/// Why bytes are not the message that they should be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The other side speaks another version.
    #[error("the {0} is in wire format {1}, and this release speaks {VERSION}")]
    Version(&'static str, u8),
    /// The message is cut short, too long or out of range.
    #[error("the {0} is malformed: {1}")]
    Malformed(&'static str, &'static str),
    /// A ciphertext or a shape in it is not valid.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// Room for the fields around a message's ciphertexts.
const ENVELOPE_BYTES: usize = 64;

/// Bytes that are copied whole, where serde would take a slice one byte at a time.
struct Bytes<'a>(&'a [u8]);

impl Serialize for Bytes<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

fn encode(fields: &impl Serialize) -> Vec<u8> {
    encode_in(VERSION, fields)
}

fn encode_in(version: u8, fields: &impl Serialize) -> Vec<u8> {
    #[expect(clippy::expect_used, reason = "only a sequence of unknown length can fail")]
    postcard::to_extend(fields, vec![version]).expect("every field has a known length")
}

fn decode<'a, T: Deserialize<'a>>(what: &'static str, bytes: &'a [u8]) -> Result<T, Error> {
    decode_in(VERSION, what, bytes)
}

fn decode_in<'a, T: Deserialize<'a>>(
    version: u8,
    what: &'static str,
    bytes: &'a [u8],
) -> Result<T, Error> {
    let malformed = |why| Err(Error::Malformed(what, why));
    match bytes {
        [] => malformed("it is empty"),
        [first, fields @ ..] if *first == version => match postcard::take_from_bytes(fields) {
            Ok((fields, [])) => Ok(fields),
            Ok(_) => malformed("bytes follow its end"),
            Err(postcard::Error::DeserializeUnexpectedEnd) => malformed("it is cut short"),
            Err(_) => malformed("a field is out of range"),
        },
        _ if version != VERSION => malformed("it is not of the one-shot protocol"),
        [other, ..] => Err(Error::Version(what, *other)),
    }
}

#[cfg(test)]
mod tests;
