//! Shrinks the limits to the memory that is left once the database is loaded.

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use gpir_shared::scheme::EvalKeys;

use super::Limits;

/// A connection's buffers, with an OnionPIRv2 query half read.
const CONNECTION_BYTES: u64 = 160 << 10;
/// The threads that serve, and two uploads being unpacked.
const BASE_BYTES: u64 = 32 << 20;
const BYTES_PER_CORE: u64 = 2 << 20;
const KEYS: u64 = EvalKeys::MEMORY as u64;

/// What answering takes besides the database, for the protocols on offer.
#[derive(Clone, Copy, Default)]
pub(crate) struct Costs {
    /// The buffers of a full batch, which the first such batch allocates.
    pub(crate) batch: u64,
    /// A query in the queue, and then its answer.
    pub(crate) waiting: u64,
    /// An answer that a connection holds until its client has read it.
    pub(crate) answer: u64,
    /// A key upload being read, or 0 if there are none.
    pub(crate) upload: u64,
    /// A query that carries its own keys being read, or 0 if there are none.
    pub(crate) question: u64,
}

impl Limits {
    /// Limits that `free` bytes can honour all at once. The queues get up to half, and the key
    /// cache three quarters of the rest, which leaves some for updates.
    pub(crate) fn fitted(&self, free: u64, costs: Costs) -> Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from) as u64;
        let fixed = BASE_BYTES + cores * BYTES_PER_CORE + costs.batch;
        let keys = if costs.upload > 0 { self.key_cache.as_u64() } else { 0 };
        let least = self.scaled(0.0).queue_bytes(costs) + keys.min(2 * KEYS);
        ensure!(
            free >= fixed + least,
            "there is too little memory to serve: {} is left once the database is loaded, and {} \
             is needed, {} of it for a batch. Allow the process more, or use a smaller --batch",
            ByteSize(free),
            ByteSize(fixed + least),
            ByteSize(costs.batch)
        );
        let spare = free - fixed - least;
        let mut fitted = self.scaled((spare / 2) as f64 / self.queue_bytes(costs) as f64);
        let rest = (free - fixed).saturating_sub(fitted.queue_bytes(costs));
        if keys > 0 {
            fitted.key_cache = ByteSize(keys.min((rest / 4 * 3).max(2 * KEYS)));
        }
        Ok(fitted)
    }

    /// What the queues take when all are full.
    pub(crate) fn queue_bytes(&self, costs: Costs) -> u64 {
        self.max_connections as u64 * (CONNECTION_BYTES + costs.answer)
            + self.max_queue as u64 * costs.waiting
            + self.max_uploads as u64 * costs.upload
            + self.max_questions as u64 * costs.question
    }

    fn scaled(&self, share: f64) -> Self {
        let scale = |most: usize, least| most.min(((most as f64 * share) as usize).max(least));
        Self {
            max_connections: scale(self.max_connections, 32),
            max_queue: scale(self.max_queue, 8),
            max_uploads: scale(self.max_uploads, 2),
            max_questions: scale(self.max_questions, 8),
            ..self.clone()
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args, FromArgMatches};

    use super::*;

    #[test]
    fn the_limits_together_never_exceed_what_is_free() {
        let command = Limits::augment_args(clap::Command::new("serve"));
        let limits = Limits::from_arg_matches(&command.get_matches_from(["serve"])).unwrap();
        let costs = Costs {
            batch: 90 << 20,
            waiting: 400_000,
            answer: 90_000,
            upload: 2_500_000,
            question: 70_000,
        };
        let total = |limits: &Limits| limits.queue_bytes(costs) + limits.key_cache.as_u64();
        let fitted: Vec<_> = (1..600)
            .filter_map(|step| Some((step << 24, limits.fitted(step << 24, costs).ok()?)))
            .collect();
        for (free, limits) in &fitted {
            assert!(total(limits) > limits.max_connections as u64 * 250_000, "{free}");
            assert!(BASE_BYTES + costs.batch + total(limits) <= *free, "{free}");
        }
        assert!(fitted.len() > 550 && total(&fitted[fitted.len() - 1].1) == total(&limits));
        let refusal = limits.fitted(100 << 20, costs).err().unwrap().to_string();
        assert!(refusal.contains("100.0 MiB is left") && refusal.contains("90.0 MiB of it"));
    }
}
