//! The messages of an OnionPIRv2 lookup. None holds a number of varying width.

use serde::{Deserialize, Serialize};

use super::{Bytes, ENVELOPE_BYTES, Epoch, Error, Timing, decode, encode};
use crate::scheme::{Answer, EvalKeys, Query, Shape};

/// Names a key upload by its hash, so that nobody can put other keys in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KeyId(pub [u8; 32]);

impl KeyId {
    /// The name of an encoded [`KeyUpload`]: its BLAKE3 hash.
    pub fn of(upload: &[u8]) -> Self {
        Self(blake3::hash(upload).into())
    }
}

/// A client's evaluation keys, sent once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyUpload(pub EvalKeys);

impl KeyUpload {
    /// No upload is longer.
    pub const MAX_BYTES: usize = EvalKeys::BYTES + ENVELOPE_BYTES;

    /// The message as it travels.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(&Bytes(&self.0.to_bytes()))
    }

    /// Checks and reads a message.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        Ok(Self(EvalKeys::from_bytes(decode("key upload", bytes)?)?))
    }
}

/// A query, with the names of the keys and the manifest that it was made for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Question {
    /// The keys that expand it.
    pub keys: KeyId,
    /// The layout that its record number belongs to.
    pub epoch: Epoch,
    /// The encrypted record number.
    pub query: Query,
}

impl Question {
    /// No question is longer.
    pub const MAX_BYTES: usize = Query::BYTES + ENVELOPE_BYTES;

    /// The message as it travels.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(&(self.keys, self.epoch, Bytes(&self.query.to_bytes())))
    }

    /// Checks and reads a message.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let (keys, epoch, query) = decode("query", bytes)?;
        Ok(Self { keys, epoch, query: Query::from_bytes(query)? })
    }
}

/// An answer, and how long it took.
#[derive(Clone, Debug, PartialEq)]
pub struct Reply {
    /// The server's times.
    pub timing: Timing,
    /// The encrypted record.
    pub answer: Answer,
}

impl Reply {
    /// No reply from a database of this shape is longer.
    pub fn max_bytes(shape: Shape) -> usize {
        Answer::bytes(shape) + ENVELOPE_BYTES
    }

    /// The message as it travels.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(&(self.timing, Bytes(self.answer.as_bytes())))
    }

    /// Checks and reads a message from a database of this shape.
    pub fn from_bytes(shape: Shape, bytes: &[u8]) -> Result<Self, Error> {
        let (timing, answer): (Timing, _) = decode("answer", bytes)?;
        Ok(Self { timing: timing.checked()?, answer: Answer::from_bytes(shape, answer)? })
    }
}
