//! The interface that every back end of OnionPIRv2 has.

use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use gpir_shared::scheme::{Answer, EvalKeys, Plaintext, Query};

use crate::{Device, Error, Partial, Shard};

/// One client's query, with that client's keys.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// A device keeps its own copy for as long as it sees this same allocation.
    pub keys: &'a Arc<EvalKeys>,
    /// The query.
    pub query: &'a Query,
}

/// The time that a whole batch spent in each phase.
#[derive(Clone, Copy, Debug, Default)]
pub struct Phases {
    /// ExpandQuery, with the making of RGSW ciphertexts.
    pub expand: Duration,
    /// RowSel, with its transposes.
    pub rowsel: Duration,
    /// ColTor, with merging and compression.
    pub coltor: Duration,
}

/// How one stage of one phase runs.
#[derive(Clone, Debug)]
pub struct StagePlan {
    /// "ExpandQuery", "RowSel" or "ColTor".
    pub phase: &'static str,
    /// The stage within the phase.
    pub stage: usize,
    /// Tree nodes per query; for RowSel, columns.
    pub nodes: usize,
    /// The kernel, in a few words.
    pub kernel: String,
}

/// Tells a back end of keys that a query may soon need. It returns at once, on any thread.
#[doc(hidden)]
pub type KeyPreparer = Arc<dyn Fn(&Arc<EvalKeys>) + Send + Sync + RefUnwindSafe>;

/// Holds one shard of an encoded database and answers batches of queries on it.
pub trait Backend: Send {
    /// The columns that this back end holds, and the shape that they are part of.
    fn shard(&self) -> &Shard;

    /// Encodes plaintexts of this shard in place of the old ones; of two for one place, the later
    /// wins. Places never stored hold zero. Loading is fastest in runs of whole columns.
    fn store(&mut self, plaintexts: &[Plaintext]) -> Result<(), Error>;

    /// ExpandQuery, RowSel, and ColTor within each of the shard's [`blocks`](Shard::blocks).
    /// Returns, for each query, a partial answer for each block.
    fn evaluate(&mut self, batch: &[Request<'_>]) -> Result<Vec<Vec<Partial>>, Error>;

    /// The remaining ColTor stages and compression, for the batch that was last evaluated here.
    /// Each query comes with the partial answers of all shards, in any order.
    fn merge(&mut self, partials: Vec<Vec<Partial>>) -> Result<Vec<Answer>, Error>;

    /// Answers a batch, when the shard is the whole database.
    fn answer(&mut self, batch: &[Request<'_>]) -> Result<Vec<Answer>, Error> {
        let partials = self.evaluate(batch)?;
        self.merge(partials)
    }

    /// `None` if this back end reads keys where they are.
    #[doc(hidden)]
    fn key_preparer(&self) -> Option<KeyPreparer> {
        None
    }

    /// Where the last batch's time went.
    fn phases(&self) -> Phases;

    /// The processors in use.
    fn devices(&self) -> Vec<Device>;

    /// How each stage runs for a batch of this size.
    fn plan(&self, batch: usize) -> Vec<StagePlan>;
}
