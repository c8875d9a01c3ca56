//! OnionPIRv2 as a pipeline.

use std::time::Instant;

use anyhow::{Result, bail, ensure};
use gpir_kernels::{Backend, KeyPreparer, Partial, Phases, Request, Shard, StagePlan};
use gpir_shared::layout::Layout;
use gpir_shared::params::KEPT;
use gpir_shared::scheme::{self, Ciphertext, EvalKeys, Mask, Noise, Plaintext, Shape};
use gpir_shared::wire::{Protocol, admin};
use parking_lot::Mutex;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{
    Answer, Change, Figures, Gather, Needs, Part, Pipeline, Query, Rank, Scheme, Survey, Update,
    Wanted,
};
use crate::backend::{Options, Processor};

/// Records are encoded in runs of about this size, so loading needs little spare memory.
const RUN_BYTES: usize = 32 << 20;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Grid {
    pub(crate) shape: Shape,
    pub(crate) mask: Mask,
}

impl Grid {
    pub(super) fn new(layout: &Layout, mask: Mask) -> Result<Self> {
        Ok(Self { shape: Shape::for_records(layout.records() as u64, layout.planes())?, mask })
    }

    fn shards(self, parts: usize) -> Vec<Shard> {
        Shard::whole(self.shape).split(parts)
    }
}

/// A shard's partial answer to one query is a ciphertext for each block and plane.
fn partial_bytes(shard: &Shard) -> usize {
    shard.blocks().len() * shard.shape().planes() * Ciphertext::<KEPT>::BYTES
}

impl Scheme for Grid {
    fn protocol(&self) -> Protocol {
        Protocol::Onion
    }

    fn figures(&self) -> Figures {
        Figures {
            rows: self.shape.rows(),
            columns: self.shape.columns(),
            query_bytes: scheme::Query::BYTES,
            response_bytes: scheme::Answer::bytes(self.shape),
            key_bytes: EvalKeys::BYTES,
            log2_failure: Noise::of(self.shape).log2_failure(),
        }
    }

    fn needs(&self, processor: Processor, devices: usize, batch: usize) -> Needs {
        let shards = self.shards(devices);
        let both_ways = |shard| (batch * (scheme::Query::BYTES + partial_bytes(shard))) as u64;
        Needs {
            columns: shards[0].columns().len(),
            memory: processor.onion_memory(&shards[0], batch),
            most_devices: self.shape.columns(),
            exchanged: shards[1..].iter().map(both_ways).sum(),
        }
    }

    fn run_records(&self) -> usize {
        // A power of two, so that runs and columns end together.
        1 << (RUN_BYTES / self.shape.record_bytes()).ilog2()
    }

    fn wanted(&self, rank: Rank) -> Wanted {
        let (held, bytes) =
            (self.shards(rank.of)[rank.number].records(), self.shape.record_bytes());
        Box::new(move |record| 0..if held.contains(&record) { bytes } else { 0 })
    }

    fn open(&self, options: &Options, rank: Rank, batch: usize) -> Result<Box<dyn Part>> {
        let shards = self.shards(rank.of);
        let backend = options.open_onion(shards[rank.number].clone(), batch)?.into();
        Ok(Box::new(Local { grid: *self, shards, backend, prepared: Mutex::default() }))
    }
}

struct Local {
    grid: Grid,
    /// By rank.
    shards: Vec<Shard>,
    backend: Mutex<Box<dyn Backend>>,
    prepared: Mutex<Vec<Plaintext>>,
}

fn requests<'a>(batch: &[&'a Query]) -> Result<Vec<Request<'a>>> {
    let request = |query: &&'a Query| match query {
        Query::Onion(keys, query) => Ok(Request { keys, query }),
        _ => bail!("a query of another protocol is in the batch"),
    };
    batch.iter().map(request).collect()
}

impl Pipeline for Local {
    fn prepare(&self, update: Update) -> Result<()> {
        let Grid { shape, mask } = self.grid;
        let split = |Change { record, new, .. }| Plaintext::split(shape, &mask, record, &new);
        let planes: Vec<_> = update.changes.into_par_iter().map(split).collect::<Result<_, _>>()?;
        self.prepared.lock().extend(planes.into_iter().flatten());
        Ok(())
    }

    fn apply(&self) -> Result<()> {
        let plaintexts = std::mem::take(&mut *self.prepared.lock());
        Ok(self.backend.lock().store(&plaintexts)?)
    }

    fn answer(&self, batch: &[&Query]) -> Result<(Vec<Answer>, Phases)> {
        let mut backend = self.backend.lock();
        let answers = backend.answer(&requests(batch)?)?;
        Ok((answers.into_iter().map(Answer::Onion).collect(), backend.phases()))
    }

    fn survey(&self, batch: usize) -> Survey {
        let describe = |plan: StagePlan| admin::Stage {
            stage: match plan.phase {
                "RowSel" => plan.phase.into(),
                phase => format!("{phase} {}", plan.stage),
            },
            kernel: plan.kernel,
        };
        let backend = self.backend.lock();
        let plan = backend.plan(batch).into_iter().map(describe).collect();
        Survey::new(backend.devices(), plan)
    }

    fn key_preparer(&self) -> Option<KeyPreparer> {
        self.backend.lock().key_preparer()
    }
}

impl Part for Local {
    fn evaluate(&self, batch: &[&Query]) -> Result<Vec<u8>> {
        let mut backend = self.backend.lock();
        if backend.shard().columns().is_empty() {
            return Ok(Vec::new());
        }
        let partials = backend.evaluate(&requests(batch)?)?;
        let ciphertexts = partials.iter().flatten().flat_map(|partial| &partial.planes);
        Ok(ciphertexts.map(Ciphertext::to_bytes).collect::<Vec<_>>().concat())
    }

    fn answer_with(&self, batch: &[&Query], others: Gather<'_>) -> Result<(Vec<Answer>, Phases)> {
        let mut backend = self.backend.lock();
        let mut partials = backend.evaluate(&requests(batch)?)?;
        let waiting = Instant::now();
        for (shard, packed) in self.shards[1..].iter().zip(others()?) {
            unpack(shard, &packed, &mut partials)?;
        }
        let gathering = waiting.elapsed();
        let answers = backend.merge(partials)?.into_iter().map(Answer::Onion).collect();
        let phases = backend.phases();
        Ok((answers, Phases { coltor: phases.coltor + gathering, ..phases }))
    }
}

/// Adds one shard's ciphertexts to each query's partial answers.
fn unpack(shard: &Shard, packed: &[u8], all: &mut [Vec<Partial>]) -> Result<()> {
    ensure!(packed.len() == all.len() * partial_bytes(shard), "partial answers are missing");
    let mut packed = packed.chunks(Ciphertext::<KEPT>::BYTES).map(Ciphertext::from_bytes);
    for partials in all {
        for block in shard.blocks() {
            let planes = packed.by_ref().take(shard.shape().planes()).collect::<Result<_, _>>()?;
            partials.push(Partial { block, planes });
        }
    }
    Ok(())
}
