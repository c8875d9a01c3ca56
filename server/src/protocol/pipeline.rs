//! An encoded database that answers batches, in this process or across a cluster.

use gpir_kernels::{KeyPreparer, Phases};
use gpir_shared::scheme::Seed;
use gpir_shared::wire::admin;

use super::{Answer, Encoding, Query, Rank};
use crate::backend;

/// Makes an empty pipeline, tuned for a batch size.
pub(crate) type Open =
    Box<dyn Fn(Encoding, usize) -> anyhow::Result<Box<dyn Pipeline>> + Send + Sync>;

/// Pipelines that hold the whole database on this process's CPU or GPUs.
pub(crate) fn opener(options: backend::Options) -> Open {
    Box::new(move |encoding, batch| Ok(encoding.open(&options, Rank::ALONE, batch)?))
}

/// An error after which the pipeline will never answer again.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Lost(pub(crate) String);

impl Lost {
    /// The loss of a rank or of a GPU, if that is what `error` is.
    pub(crate) fn of(error: &anyhow::Error) -> Option<Self> {
        let device = matches!(error.downcast_ref(), Some(gpir_kernels::Error::Lost(_)));
        (device || error.is::<Self>()).then(|| Self(format!("{error:#}")))
    }
}

/// A record's plain bytes before and after, less any zeros that pad them.
#[derive(Clone)]
pub(crate) struct Change {
    pub(crate) record: u64,
    pub(crate) old: Vec<u8>,
    pub(crate) new: Vec<u8>,
}

pub(crate) struct Update {
    /// In order.
    pub(crate) changes: Vec<Change>,
    /// Fresh randomness, the same for all shards. `None` while loading: more changes will come
    /// before any query, so work that the next one would undo can wait.
    pub(crate) seed: Option<Seed>,
}

/// One thread may answer batches while another prepares an update.
pub(crate) trait Pipeline: Send + Sync {
    /// Does the slow part of an update. Answers do not change yet.
    fn prepare(&self, update: Update) -> anyhow::Result<()>;

    /// Makes what was prepared take effect. It must not overlap with a batch.
    fn apply(&self) -> anyhow::Result<()>;

    fn answer(&self, batch: &[&Query]) -> anyhow::Result<(Vec<Answer>, Phases)>;

    /// Its devices, and how each stage runs for a batch of this size.
    fn survey(&self, batch: usize) -> Survey;

    /// Sends keys to its devices ahead of their query, even while it is busy.
    fn key_preparer(&self) -> Option<KeyPreparer> {
        None
    }
}

/// Waits for the other ranks, and gives what each one's [`Part::evaluate`] gave, from rank 1 on.
pub(crate) type Gather<'a> = &'a mut dyn FnMut() -> anyhow::Result<Vec<Vec<u8>>>;

/// One rank's shard. As a [`Pipeline`], it answers only if there is no other rank.
pub(crate) trait Part: Pipeline {
    /// Its partial answers, packed for rank 0.
    #[cfg_attr(not(feature = "cluster"), expect(dead_code))]
    fn evaluate(&self, batch: &[&Query]) -> anyhow::Result<Vec<u8>>;

    /// On rank 0: its own partial answers, merged with those of the others.
    fn answer_with(
        &self,
        batch: &[&Query],
        others: Gather<'_>,
    ) -> anyhow::Result<(Vec<Answer>, Phases)>;
}

/// What a pipeline says of itself, for the dashboard and the benchmark.
#[derive(Clone, Default)]
pub(crate) struct Survey {
    pub(crate) devices: Vec<admin::Device>,
    pub(crate) plan: Vec<admin::Stage>,
    pub(crate) exchanged_bytes: u64,
    /// What the last batch reached of a GPU's memory bandwidth.
    pub(crate) bandwidth_share: Option<f64>,
}

impl Survey {
    pub(super) fn new(devices: Vec<gpir_kernels::Device>, plan: Vec<admin::Stage>) -> Self {
        let describe = |device: gpir_kernels::Device| admin::Device {
            name: device.name,
            rank: None,
            memory_used: device.used_bytes,
            memory_total: device.total_bytes,
            first_column: device.columns.start,
            columns: device.columns.len(),
        };
        Self { devices: devices.into_iter().map(describe).collect(), plan, ..Self::default() }
    }
}
