//! What an operator can choose.

use std::fmt;
use std::time::Duration;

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
        }
    }
}
