//! Turns command-line flags into a back end.

mod gpus;

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use anyhow::ensure;
use clap::ValueEnum;
use gpir_kernels::cpu::{self, Cpu, Simd};
use gpir_kernels::cuda;
use gpir_kernels::one_shot::{self, Packer};
use gpir_kernels::{Backend, Error, Memory, Shard};
use gpir_shared::wire::Protocol;
use parking_lot::Mutex;

use gpus::{Kernels, Strategy, Switch};

/// Where queries are answered.
#[derive(clap::Args, Clone, Default)]
#[group(id = "backend_options")]
pub(crate) struct Options {
    /// What answers queries
    #[arg(long, value_enum, default_value_t)]
    backend: Kind,
    /// CPU threads [default: one per core]
    #[arg(long, value_name = "COUNT")]
    threads: Option<NonZeroUsize>,
    /// GPUs to use, by CUDA's numbers, such as 0,2 [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    devices: Vec<usize>,
    /// How several GPUs share the work [default: by database size, free memory and NCCL]
    #[arg(long, value_enum)]
    strategy: Option<Strategy>,
    #[arg(skip)]
    tuning: Tuning,
    /// What `auto` came to for each protocol. A running server never changes back end.
    #[arg(skip)]
    chosen: Arc<Mutex<HashMap<Protocol, Kind>>>,
    /// This rank's number among those that would take the same GPUs, and their count.
    #[arg(skip)]
    sharers: Option<(usize, usize)>,
}

/// Switches that turn optimisations off, for `gpir bench` to measure what each is worth.
#[derive(clap::Args, Clone, Default)]
pub(crate) struct Tuning {
    /// CPU instructions to use: avx512, avx2, neon or portable [default: the best here]
    #[arg(long, value_name = "LEVEL")]
    simd: Option<Simd>,
    /// GPU kernels for ExpandQuery and ColTor
    #[arg(long, value_enum, default_value_t)]
    kernels: Kernels,
    /// Whether RowSel on a GPU overlaps its transposes with its GEMMs
    #[arg(long, value_enum, default_value_t)]
    pipelining: Switch,
}

#[derive(ValueEnum, Clone, Copy, Default, PartialEq)]
enum Kind {
    /// GPUs if they work and the database fits, else the CPU
    #[default]
    Auto,
    /// The CPU
    Cpu,
    /// NVIDIA GPUs, or an error
    Cuda,
}

/// What holds a shard.
#[derive(ValueEnum, Clone, Copy, Default)]
pub(crate) enum Processor {
    /// A machine's CPU and main memory
    #[default]
    Cpu,
    /// An NVIDIA GPU
    Cuda,
}

impl Processor {
    pub(crate) fn onion_memory(self, shard: &Shard, batch: usize) -> Memory {
        match self {
            Self::Cpu => cpu::memory(shard, batch),
            Self::Cuda => cuda::memory(shard, batch),
        }
    }

    pub(crate) fn one_shot_memory(self, shard: &one_shot::Shard, batch: usize) -> Memory {
        match self {
            Self::Cpu => {
                let mut memory = one_shot::cpu::memory(shard, batch);
                memory.working += Packer::memory(shard);
                memory
            }
            Self::Cuda => one_shot::cuda::memory(shard, batch),
        }
    }
}

impl Options {
    /// The same, with some optimisations off.
    pub(crate) fn tuned(self, tuning: Tuning) -> Self {
        Self { tuning, ..self }
    }

    /// A back end that holds `shard`, all zeros so far, sized for batches of `batch`.
    pub(crate) fn open_onion(
        &self,
        shard: Shard,
        batch: usize,
    ) -> anyhow::Result<Box<dyn Backend>> {
        self.open::<dyn Backend>(
            Protocol::Onion,
            || Ok(Box::new(self.onion_on_gpus(shard.clone(), batch)?)),
            Processor::Cpu.onion_memory(&shard, batch),
            || Ok(Box::new(Cpu::new(shard.clone(), &self.cpu())?)),
        )
    }

    /// The same for the one-shot protocol.
    pub(crate) fn open_one_shot(
        &self,
        shard: one_shot::Shard,
        batch: usize,
    ) -> anyhow::Result<Box<dyn one_shot::Backend>> {
        self.open::<dyn one_shot::Backend>(
            Protocol::OneShot,
            || Ok(Box::new(self.one_shot_on_gpus(&shard, batch)?)),
            Processor::Cpu.one_shot_memory(&shard, batch),
            || Ok(Box::new(one_shot::cpu::Cpu::new(shard.clone(), &self.cpu())?)),
        )
    }

    fn open<B: ?Sized>(
        &self,
        protocol: Protocol,
        on_gpus: impl FnOnce() -> Result<Box<B>, Error>,
        cpu_memory: Memory,
        on_cpu: impl FnOnce() -> Result<Box<B>, Error>,
    ) -> anyhow::Result<Box<B>> {
        if self.backend == Kind::Cpu {
            let tuned =
                self.tuning.kernels != Kernels::Hybrid || self.tuning.pipelining != Switch::On;
            ensure!(!tuned, "--kernels and --pipelining are for GPUs, not for --backend cpu");
            let placed = !self.devices.is_empty() || self.strategy.is_some();
            ensure!(!placed, "--devices and --strategy are for GPUs, not for --backend cpu");
        }
        let mut chosen = self.chosen.lock();
        let kind = chosen.entry(protocol).or_insert(self.backend);
        if *kind != Kind::Cpu {
            match on_gpus() {
                Ok(backend) => {
                    *kind = Kind::Cuda;
                    return Ok(backend);
                }
                Err(error) if *kind == Kind::Cuda => return Err(error.into()),
                Err(error) => {
                    tracing::warn!(%protocol, reason = %error, "using the CPU, not a GPU")
                }
            }
        }
        *kind = Kind::Cpu;
        check_fit(cpu_memory, crate::memory::available())?;
        Ok(on_cpu()?)
    }

    /// The settings of a CPU back end.
    pub(crate) fn cpu(&self) -> cpu::Options {
        let mut options = cpu::Options::default();
        (options.threads, options.simd) = (self.threads, self.tuning.simd);
        options
    }
}

/// Linux grants memory that it does not have, and kills the process once that is used.
fn check_fit(memory: Memory, available: Option<u64>) -> Result<(), Error> {
    let (needed, database) = (memory.total(), memory.database);
    match available {
        Some(free) if free < needed => Err(Error::Memory(format!(
            "the database does not fit in main memory: {needed} bytes are needed, {database} of them \
             for its columns, and {free} are free. Use a smaller batch, or split the columns \
             across machines"
        ))),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use gpir_shared::scheme::Shape;

    use super::*;

    #[test]
    fn a_shard_too_large_for_main_memory_is_refused() {
        let shard = Shard::whole(Shape::new(256, 256, 1).unwrap());
        let memory = cpu::memory(&shard, 32);
        let needed = memory.total();
        assert_eq!([Some(needed), None].map(|free| check_fit(memory, free)), [Ok(()), Ok(())]);
        let refusal = check_fit(memory, Some(needed - 1)).unwrap_err().to_string();
        assert!(refusal.contains(&format!("{needed} bytes are needed")), "{refusal}");
        assert!(refusal.contains(&format!("{} are free", needed - 1)), "{refusal}");
    }
}
