//! The two protocols side by side, for `gpir plan` and the summary of a database.

use bytesize::ByteSize;
use gpir_shared::layout::Layout;
use gpir_shared::scheme::Mask;
use gpir_shared::wire::Protocol;

use crate::backend::Processor;
use crate::engine::DEFAULT_BATCH;
use crate::protocol::Encoding;

/// From this many records on, one-shot's scan outweighs its packing rows enough to answer sooner.
const MANY_RECORDS: usize = 8192;

pub(super) struct Both {
    pub(super) onion: Encoding,
    pub(super) one_shot: Encoding,
    records: usize,
}

impl Both {
    pub(super) fn of(layout: &Layout) -> anyhow::Result<Self> {
        let of = |protocol| Encoding::new(protocol, layout, Mask::new([0; 32]));
        Ok(Self {
            onion: of(Protocol::Onion)?,
            one_shot: of(Protocol::OneShot)?,
            records: layout.records(),
        })
    }

    /// Which suits the database better, and what speaks for the other.
    pub(super) fn verdict(&self) -> (Protocol, String) {
        let (onion, one_shot) = (self.onion.figures(), self.one_shot.figures());
        let [small, large] = [onion, one_shot].map(|each| each.query_bytes + each.response_bytes);
        let even = onion.key_bytes.div_ceil(large.saturating_sub(small).max(1));
        if self.records >= MANY_RECORDS {
            let why = format!(
                "it answers sooner and stores no keys. onion updates faster, and has less traffic for \
                 a client that looks up {even} or more"
            );
            return (Protocol::OneShot, why);
        }
        let why = format!(
            "with so few records it is about as fast, and updates faster. one-shot spares each \
             client {} of keys, and takes {} of memory",
            ByteSize(onion.key_bytes as u64),
            ByteSize(memory(self.one_shot)),
        );
        (Protocol::Onion, why)
    }
}

/// What a protocol needs on one machine's CPU, besides any key cache.
pub(super) fn memory(encoding: Encoding) -> u64 {
    encoding.needs(Processor::Cpu, 1, DEFAULT_BATCH).memory.total()
}

/// A line of a table with a column for each protocol.
pub(super) fn row([onion, one_shot]: [&str; 2], note: &str) -> String {
    format!("{onion:<32}{one_shot:<32}{note}").trim_end().into()
}
