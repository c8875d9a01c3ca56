//! What a back end says of its processors, in either protocol.

use std::ops::Range;

/// A processor that holds some columns.
#[derive(Clone, Debug)]
pub struct Device {
    /// What it is.
    pub name: String,
    /// The columns that it holds; in the one-shot protocol, the bands.
    pub columns: Range<usize>,
    /// Bytes of encoded database on it.
    pub database_bytes: u64,
    /// All bytes that the back end has allocated on it.
    pub used_bytes: u64,
    /// The size of its memory, if known.
    pub total_bytes: Option<u64>,
}

/// The bytes that one device needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Memory {
    /// For the encoded shard.
    pub database: u64,
    /// For a batch.
    pub working: u64,
}

impl Memory {
    /// Both together.
    pub fn total(self) -> u64 {
        self.database + self.working
    }
}
