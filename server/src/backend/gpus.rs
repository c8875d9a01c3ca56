//! The flags for GPUs, and back ends on them.

use clap::ValueEnum;
use gpir_kernels::cuda::{self, Cuda, KernelMode};
use gpir_kernels::one_shot::{self, Backend as _, Packer};
use gpir_kernels::{Backend, Error, Shard};

use super::{Options, check_fit};

#[derive(ValueEnum, Clone, Copy)]
pub(super) enum Strategy {
    /// Split the batch; each GPU holds the whole database
    Replicate,
    /// Split the columns, and merge the partial answers
    Shard,
    /// Split the columns, and ExpandQuery too; needs NCCL
    AllGather,
}

#[derive(ValueEnum, Clone, Copy, Default, PartialEq)]
pub(super) enum Kernels {
    /// A kernel for each operation
    Operation,
    /// One kernel for each stage
    Stage,
    /// By each stage's working set against the L2 cache
    #[default]
    Hybrid,
}

#[derive(ValueEnum, Clone, Copy, Default, PartialEq)]
pub(super) enum Switch {
    #[default]
    On,
    Off,
}

impl Options {
    pub(super) fn onion_on_gpus(&self, shard: Shard, batch: usize) -> Result<Cuda, Error> {
        let cuda = Cuda::new(shard, &self.cuda(batch))?;
        let ((strategy, reason), gpus) = (cuda.strategy(), cuda.devices().len());
        tracing::info!(gpus, %strategy, reason, "using CUDA; the self-check passed");
        Ok(cuda)
    }

    pub(super) fn one_shot_on_gpus(
        &self,
        shard: &one_shot::Shard,
        batch: usize,
    ) -> Result<one_shot::cuda::Cuda, Error> {
        let cuda = one_shot::cuda::Cuda::new(shard.clone(), &self.cuda(batch))?;
        // Hints and packings stay on the host.
        let mut host = one_shot::cpu::memory(shard, 0);
        (host.database, host.working) = (0, Packer::memory(shard));
        check_fit(host, crate::memory::available())?;
        cuda.warnings().for_each(|warning| tracing::warn!("{warning}"));
        let (gpus, tile) = (cuda.devices().len(), cuda.kernel(batch));
        tracing::info!(gpus, tile, "using CUDA for one-shot; the self-check passed");
        Ok(cuda)
    }

    /// Processes of one host whose claims are equal would take the same GPUs.
    #[cfg(feature = "cluster")]
    pub(crate) fn claim(&self) -> u64 {
        use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
        let visible = std::env::var_os("CUDA_VISIBLE_DEVICES");
        let claim = (self.backend == super::Kind::Cpu, visible, &self.devices);
        BuildHasherDefault::<DefaultHasher>::new().hash_one(claim)
    }

    /// The same for one of so many processes that divide the GPUs.
    #[cfg(feature = "cluster")]
    pub(crate) fn sharing(self, own: usize, count: usize) -> Self {
        Self { sharers: Some((own, count)), ..self }
    }

    fn cuda(&self, batch: usize) -> cuda::Options {
        let (mut options, tuning) = (cuda::Options::default(), &self.tuning);
        options.devices.clone_from(&self.devices);
        options.batch = batch;
        options.rehearse_nccl = Some(crate::doctor::rehearse_nccl);
        options.pipelining = tuning.pipelining == Switch::On;
        options.strategy = self.strategy.map(|strategy| match strategy {
            Strategy::Replicate => cuda::Strategy::Replicate,
            Strategy::Shard => cuda::Strategy::Shard,
            Strategy::AllGather => cuda::Strategy::AllGather,
        });
        options.kernels = match tuning.kernels {
            Kernels::Operation => KernelMode::Operation,
            Kernels::Stage => KernelMode::Stage,
            Kernels::Hybrid => KernelMode::Hybrid,
        };
        options.sharers = self.sharers.unwrap_or(options.sharers);
        options
    }
}
