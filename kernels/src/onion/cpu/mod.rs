//! OnionPIRv2 on a CPU. [`layout`] has a picture of how its data lies in memory.

mod batch;
mod coltor;
mod database;
mod expand;
mod gadget;
mod layout;
mod modular;
mod node;
mod ntt;
mod rowsel;
mod scratch;
mod strip;

use gpir_shared::scheme::{Answer, Plaintext};

use crate::cpu::memory::Threads;
use crate::cpu::simd::dispatch;
use crate::cpu::{Options, Simd};
use crate::{Backend, Device, Error, Memory, Partial, Phases, Request, Shard, StagePlan};
use batch::Batch;
use database::Database;

/// What a [`Cpu`] needs to hold `shard` and answer batches of `batch` queries, besides the
/// clients' keys, 12 MiB for encoding and 4 MiB or so for each thread.
pub fn memory(shard: &Shard, batch: usize) -> Memory {
    let residue = size_of::<u32>() as u64;
    Memory {
        database: Database::len(shard) * residue,
        working: Batch::len(shard, batch) as u64 * residue,
    }
}

/// A shard in main memory.
pub struct Cpu {
    shard: Shard,
    simd: Simd,
    threads: Threads,
    database: Database,
    batch: Batch,
}

impl Cpu {
    /// An all-zero shard.
    pub fn new(shard: Shard, options: &Options) -> Result<Self, Error> {
        Ok(Self {
            simd: options.simd.unwrap_or_default(),
            threads: Threads::new(options.threads)?,
            database: Database::new(&shard)?,
            batch: Batch::default(),
            shard,
        })
    }
}

impl Backend for Cpu {
    fn shard(&self) -> &Shard {
        &self.shard
    }

    fn store(&mut self, plaintexts: &[Plaintext]) -> Result<(), Error> {
        let Self { shard, simd, threads, database, .. } = self;
        threads
            .pool
            .install(|| dispatch!(simd, V => database.store::<V>(threads, shard, plaintexts)))
    }

    fn evaluate(&mut self, requests: &[Request<'_>]) -> Result<Vec<Vec<Partial>>, Error> {
        let Self { shard, simd, threads, database, batch } = self;
        threads.pool.install(
            || dispatch!(simd, V => batch.evaluate::<V>(threads, shard, database, requests)),
        )
    }

    fn merge(&mut self, partials: Vec<Vec<Partial>>) -> Result<Vec<Answer>, Error> {
        let Self { shard, simd, threads, batch, .. } = self;
        threads
            .pool
            .install(|| dispatch!(simd, V => batch.merge::<V>(threads, shard.shape(), partials)))
    }

    fn phases(&self) -> Phases {
        self.batch.phases
    }

    fn devices(&self) -> Vec<Device> {
        let database_bytes = memory(&self.shard, 0).database;
        vec![Device {
            name: self.threads.describe(self.simd),
            columns: self.shard.columns(),
            database_bytes,
            used_bytes: database_bytes + (self.batch.allocated() * size_of::<u32>()) as u64,
            total_bytes: None,
        }]
    }

    fn plan(&self, _: usize) -> Vec<StagePlan> {
        self.shard.plan(|phase, _, _| match phase {
            "RowSel" => format!("tiled product, {}", self.simd),
            _ => format!("fused node, {}", self.simd),
        })
    }
}
