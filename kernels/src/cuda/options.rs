//! What an operator can choose.

use std::fmt;
use std::time::Duration;

use super::gpu::{self, Gpu};
use crate::Error;

type Rehearsal = fn(&[usize]) -> Result<(), Error>;

/// How several GPUs share the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Each holds every column and answers a part of the batch.
    Replicate,
    /// Each holds some columns and expands every query. The first merges the partial answers.
    Shard,
    /// As `Shard`, but each expands a part of the batch and NCCL shares the results.
    AllGather,
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Replicate => "replicate",
            Self::Shard => "shard",
            Self::AllGather => "all-gather",
        })
    }
}

/// The kernels that run a stage of ExpandQuery or ColTor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KernelMode {
    /// A kernel for each operation.
    Operation,
    /// One kernel, in which a block does a whole tree node.
    Stage,
    /// `Operation` while the stage's working set fits the L2 cache, and `Stage` beyond.
    Hybrid,
}

/// The settings of a [`Cuda`](super::Cuda) back end. None of them changes an answer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// CUDA's numbers of the GPUs to use; empty for all.
    pub devices: Vec<usize>,
    /// `None` picks one from the database's size, free memory and what is installed.
    pub strategy: Option<Strategy>,
    /// The kernels of ExpandQuery and ColTor.
    pub kernels: KernelMode,
    /// Whether RowSel overlaps its transposes with its GEMMs.
    pub pipelining: bool,
    /// The batch size to allocate for. A larger batch takes several passes.
    pub batch: usize,
    /// How long a call may take before the devices count as hung.
    pub timeout: Duration,
    /// Has `rehearse_nccl` run on these GPUs in another process, before NCCL is used in this one.
    #[doc(hidden)]
    pub rehearse_nccl: Option<Rehearsal>,
    /// This process's number among those that divide `devices` between them, and their count.
    #[doc(hidden)]
    pub sharers: (usize, usize),
}

impl Default for Options {
    fn default() -> Self {
        Self {
            devices: Vec::new(),
            strategy: None,
            kernels: KernelMode::Hybrid,
            pipelining: true,
            batch: 32,
            timeout: Duration::from_secs(60),
            rehearse_nccl: None,
            sharers: (0, 1),
        }
    }
}

impl Options {
    /// This process's GPUs. The others' are left alone, since a context takes memory.
    pub(crate) fn gpus(&self) -> Result<Vec<Gpu>, Error> {
        gpu::gpus(share(&gpu::ordinals(&self.devices)?, self.sharers))
    }
}

/// A run of `all` for one of several processes. Where they outnumber the GPUs, neighbours share one.
fn share(all: &[usize], (own, count): (usize, usize)) -> &[usize] {
    let [start, end] = [own, own + 1].map(|edge| edge * all.len() / count.max(own + 1));
    &all[start..end.max(start + 1)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn processes_divide_the_gpus() {
        let shares = |all, count| Vec::from_iter((0..count).map(|own| share(all, (own, count))));
        assert_eq!(shares(&[0, 1, 2], 1), [[0, 1, 2]]);
        assert_eq!(shares(&[7, 5, 3, 1, 0], 2), [&[7, 5][..], &[3, 1, 0]]);
        assert_eq!(shares(&[4, 6], 4), [[4], [4], [6], [6]]);
    }
}
