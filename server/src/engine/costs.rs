//! The memory that answering takes besides the database.

use anyhow::ensure;
use bytesize::ByteSize;

use super::Engine;
use crate::backend::Processor;
use crate::limits::Costs;
use crate::memory;
use crate::protocol::Figures;

/// A query and its answer each take this many times their bytes on the wire, once unpacked.
const UNPACKED: u64 = 3;

impl Engine {
    /// For batches of a size, beyond what has been allocated.
    pub(crate) fn costs(&self, batch: usize) -> Costs {
        let mut costs = Costs::default();
        for (encoding, survey) in self.survey.lock().iter() {
            let Figures { query_bytes, response_bytes, key_bytes, .. } = encoding.figures();
            let waiting = UNPACKED * (query_bytes + response_bytes) as u64;
            costs.waiting = costs.waiting.max(waiting);
            costs.answer = costs.answer.max(response_bytes as u64);
            costs.batch += batch as u64 * waiting;
            match key_bytes {
                0 => costs.question = query_bytes as u64,
                _ => costs.upload = key_bytes as u64,
            }
            // A GPU has memory of its own, and so has every other rank.
            if let Some(own) = survey.devices.first().filter(|own| own.memory_total.is_none()) {
                let needs = encoding.needs(Processor::Cpu, survey.devices.len(), batch);
                costs.batch += needs.memory.total().saturating_sub(own.memory_used);
            }
        }
        costs
    }

    /// What stays free once a full batch has its buffers, which grow with the database.
    pub(crate) fn unclaimed_memory(&self) -> u64 {
        let claimed = self.costs(self.queue.settings().batch).batch;
        memory::available().map_or(u64::MAX, |free| free.saturating_sub(claimed))
    }

    /// Refuses a larger batch than there is memory for.
    pub(crate) fn check_room(&self, batch: usize) -> anyhow::Result<()> {
        let (needed, free) = (self.costs(batch).batch, memory::available().unwrap_or(u64::MAX));
        ensure!(
            batch <= self.queue.settings().batch || needed <= free,
            "a batch of {batch} needs {} more memory, and {} is free",
            ByteSize(needed),
            ByteSize(free)
        );
        Ok(())
    }
}
