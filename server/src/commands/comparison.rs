//! The two protocols side by side, for `gpir plan` and the summary of a database.

use bytesize::ByteSize;
use gpir_shared::layout::Layout;
use gpir_shared::scheme::Mask;
use gpir_shared::wire::Protocol;

use crate::backend::Processor;
use crate::engine::DEFAULT_BATCH;
use crate::protocol::Encoding;

pub(super) struct Both {
    pub(super) onion: Encoding,
    pub(super) one_shot: Encoding,
}

impl Both {
    pub(super) fn of(layout: &Layout) -> anyhow::Result<Self> {
        let of = |protocol| Encoding::new(protocol, layout, Mask::new([0; 32]));
        Ok(Self { onion: of(Protocol::Onion)?, one_shot: of(Protocol::OneShot)? })
    }

    /// Which suits the database better, and what speaks for the other. One-shot does once the data
    /// outweighs its packing rows.
    pub(super) fn verdict(&self) -> (Protocol, String) {
        let (onion, one_shot) = (self.onion.figures(), self.one_shot.figures());
        if memory(self.one_shot) > memory(self.onion) {
            let keys = ByteSize(onion.key_bytes as u64);
            let why =
                format!("less memory, faster updates. one-shot spares each client {keys} of keys");
            return (Protocol::Onion, why);
        }
        let [small, large] = [onion, one_shot].map(|each| each.query_bytes + each.response_bytes);
        let even = onion.key_bytes.div_ceil(large.saturating_sub(small).max(1));
        let why =
            format!("faster, and no stored keys. onion has less traffic from lookup {even} on");
        (Protocol::OneShot, why)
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
