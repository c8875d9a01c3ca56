//! The two messages of a one-shot lookup.
//!
//! A question names no epoch, which a server could make unique to one client. The reply names it
//! instead, and a client whose manifest has another throws the answer away unread.

use serde::{Deserialize, Serialize};

use super::{Bytes, ENVELOPE_BYTES, Epoch, Error, SECOND_VERSION, Timing, decode_in, encode_in};
use crate::one_shot::params::MAX_ROWS;
use crate::one_shot::{Answer, Query, Shape};

/// `POST` a [`Question`]: a [`Reply`].
pub const QUERY: &str = "/v1/one-shot";

#[derive(Serialize, Deserialize)]
struct Bands(#[serde(with = "postcard::fixint::le")] u16);

/// A query, and the width of the answer that it expects.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Question {
    bands: u16,
    query: Query,
}

impl Question {
    /// No question is longer.
    pub const MAX_BYTES: usize = Query::bytes(MAX_ROWS) + ENVELOPE_BYTES;

    /// No question for a database of this shape is longer.
    pub fn max_bytes(shape: Shape) -> usize {
        Query::bytes(shape.rows()) + ENVELOPE_BYTES
    }

    pub fn new(shape: Shape, query: Query) -> Self {
        Self { bands: shape.bands() as u16, query }
    }

    /// Whether it was made for a matrix of this height and width.
    pub fn fits(&self, shape: Shape) -> bool {
        (self.query.selector().len(), self.bands.into()) == (shape.rows(), shape.bands())
    }

    pub fn into_query(self) -> Query {
        self.query
    }

    /// The message as it travels.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode_in(SECOND_VERSION, &(Bands(self.bands), Bytes(&self.query.to_bytes())))
    }

    /// Checks and reads a message.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let (Bands(bands), query) = decode_in(SECOND_VERSION, "query", bytes)?;
        Ok(Self { bands, query: Query::from_bytes(query)? })
    }
}

/// An answer, the layout that it comes from, and how long it took.
#[derive(Clone, Debug, PartialEq)]
pub struct Reply {
    /// The whole product counts as RowSel.
    pub timing: Timing,
    pub epoch: Epoch,
    pub answer: Answer,
}

impl Reply {
    /// No reply from a database of this shape is longer.
    pub fn max_bytes(shape: Shape) -> usize {
        Answer::bytes(shape) + ENVELOPE_BYTES
    }

    /// The message as it travels.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode_in(SECOND_VERSION, &(self.timing, self.epoch, Bytes(self.answer.as_bytes())))
    }

    /// Checks and reads a message from a database of this shape.
    pub fn from_bytes(shape: Shape, bytes: &[u8]) -> Result<Self, Error> {
        let (timing, epoch, answer): (Timing, _, _) = decode_in(SECOND_VERSION, "answer", bytes)?;
        Ok(Self { timing: timing.checked()?, epoch, answer: Answer::from_bytes(shape, answer)? })
    }
}
