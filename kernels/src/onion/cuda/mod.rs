//! OnionPIRv2 on one GPU or several.
//!
//! [`Cuda`] takes a call to the device thread, where it is `split` among the GPUs by the chosen
//! `strategy`. Each GPU has a `pipeline`, which queues the `kernels`. Clients' `keys` travel
//! apart from the batches.

mod check;
mod kernels;
mod keys;
mod pipeline;
mod split;
mod strategy;

use gpir_shared::scheme::{Answer, Plaintext};

pub(crate) use kernels::Kernel;
pub use pipeline::memory::memory;

use crate::cuda::gpu::Gpu;
use crate::cuda::options::{KernelMode, Options, Strategy};
use crate::cuda::thread::DeviceThread;
use crate::{Backend, Device, Error, KeyPreparer, Partial, Phases, Request, Shard, StagePlan};
use kernels::shapes::{Node, TILE_DEPTH, Tile};
use pipeline::memory::{Area, Dimensions};
use pipeline::{plaintexts, queries, tree};
use split::batch::Replicas;

/// Plaintexts that are copied for the device thread at once.
const STORE_CALL: usize = 4096;

/// A shard on one or more GPUs.
pub struct Cuda {
    shard: Shard,
    thread: DeviceThread<Replicas>,
    gpus: Vec<Gpu>,
    sizes: Vec<Dimensions>,
    kernels: KernelMode,
    strategy: Strategy,
    reason: String,
    preparer: KeyPreparer,
    phases: Phases,
}

impl Cuda {
    /// Compiles the kernels, checks each GPU against the CPU, and allocates all that batches need.
    /// The shard starts as zeros.
    pub fn new(shard: Shard, options: &Options) -> Result<Self, Error> {
        let open = {
            let (shard, options) = (shard.clone(), options.clone());
            move || {
                let (gpus, strategy, reason) = strategy::choose(&shard, &options)?;
                let mut sizes = Dimensions::of_devices(&shard, gpus.len(), strategy, &options);
                Dimensions::use_spare(&mut sizes, &gpus);
                let replicas = Replicas::new(&shard, &gpus, &sizes, strategy, options.kernels)?;
                let preparer = replicas.keys.preparer();
                Ok((replicas, (gpus, sizes, strategy, reason, preparer)))
            }
        };
        let (thread, (gpus, sizes, strategy, reason, preparer)) =
            DeviceThread::start(options.timeout, open)?;
        let (kernels, phases) = (options.kernels, Phases::default());
        Ok(Self { shard, thread, gpus, sizes, kernels, strategy, reason, preparer, phases })
    }

    /// The strategy in use, and why.
    pub fn strategy(&self) -> (Strategy, &str) {
        (self.strategy, &self.reason)
    }

    fn timed<T: Send + 'static>(
        &mut self,
        task: impl FnOnce(&mut Replicas) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (result, phases) =
            self.thread.call(|replicas| Ok((task(replicas)?, replicas.phases)))?;
        self.phases = phases;
        Ok(result)
    }
}

impl Backend for Cuda {
    fn shard(&self) -> &Shard {
        &self.shard
    }

    fn store(&mut self, plaintexts: &[Plaintext]) -> Result<(), Error> {
        plaintexts.iter().try_for_each(|plaintext| self.shard.locate(plaintext).map(drop))?;
        for part in plaintexts.chunks(STORE_CALL) {
            let runs = plaintexts::runs(&self.sizes, part);
            // After half an update, any answer could mix two versions.
            self.thread
                .call(move |replicas| replicas.store(&runs))
                .inspect_err(|e| self.thread.give_up(e))?;
        }
        Ok(())
    }

    fn evaluate(&mut self, batch: &[Request<'_>]) -> Result<Vec<Vec<Partial>>, Error> {
        let jobs = queries::jobs(batch);
        self.timed(|replicas| replicas.evaluate(jobs))
    }

    fn merge(&mut self, partials: Vec<Vec<Partial>>) -> Result<Vec<Answer>, Error> {
        self.timed(|replicas| replicas.merge(partials))
    }

    fn answer(&mut self, batch: &[Request<'_>]) -> Result<Vec<Answer>, Error> {
        let jobs = queries::jobs(batch);
        self.timed(|replicas| replicas.answer(jobs))
    }

    fn key_preparer(&self) -> Option<KeyPreparer> {
        Some(self.preparer.clone())
    }

    fn phases(&self) -> Phases {
        self.phases
    }

    fn devices(&self) -> Vec<Device> {
        let describe = |(gpu, size): (&Gpu, &Dimensions)| Device {
            name: format!("GPU {}: {}", gpu.ordinal, gpu.name),
            columns: size.shard.columns(),
            database_bytes: 4 * size.words(Area::Database) as u64,
            used_bytes: size.bytes(),
            total_bytes: Some(gpu.total_bytes),
        };
        self.gpus.iter().zip(&self.sizes).map(describe).collect()
    }

    /// The plan of the first GPU.
    fn plan(&self, batch: usize) -> Vec<StagePlan> {
        let size = &self.sizes[0];
        let replicas = if self.strategy == Strategy::Replicate { self.gpus.len() } else { 1 };
        let batch = batch.div_ceil(replicas).clamp(1, size.batch);
        size.shard.plan(|phase, stage, nodes| {
            let (node, queries) = match phase {
                "ExpandQuery" => (Node::Expand, batch.div_ceil(size.expanders)),
                "ColTor" => (Node::ColTor, batch),
                _ => {
                    let Tile { m, n, .. } = Tile::covering(2 * batch, size.width());
                    let pipelined = if size.pipelining { ", pipelined" } else { "" };
                    return format!("{m}×{n}×{TILE_DEPTH} GEMM tiles{pipelined}");
                }
            };
            let fused =
                tree::Rule::new(self.kernels, &self.gpus[0]).fuses(node, stage, queries * nodes);
            if fused { "stage-level" } else { "operation-level" }.into()
        })
    }
}
