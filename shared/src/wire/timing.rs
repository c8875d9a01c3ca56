//! The server's account of a query's time, which both protocols' replies carry.

use serde::{Deserialize, Serialize};

use super::Error;

/// Where the server says that a query's time went, in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    /// Waiting for its batch to start.
    pub queue_ms: f32,
    /// ExpandQuery, for the whole batch.
    pub expand_ms: f32,
    /// RowSel or the one-shot product, for the whole batch.
    pub rowsel_ms: f32,
    /// ColTor, for the whole batch.
    pub coltor_ms: f32,
    /// Queries in that batch.
    #[serde(with = "postcard::fixint::le")]
    pub batch: u16,
}

impl Timing {
    pub(super) fn checked(self) -> Result<Self, Error> {
        let times = [self.queue_ms, self.expand_ms, self.rowsel_ms, self.coltor_ms];
        if !times.iter().all(|time| (0.0..f32::INFINITY).contains(time)) {
            return Err(Error::Malformed("answer", "a time is out of range"));
        }
        Ok(self)
    }
}
