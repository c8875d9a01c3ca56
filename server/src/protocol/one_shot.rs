//! The one-shot protocol as a pipeline.

use std::time::Instant;

use anyhow::{Result, bail, ensure};
use bytesize::ByteSize;
use gpir_kernels::Phases;
use gpir_kernels::one_shot::{self as kernels, Backend, Packer, Packing, Partial, Shard};
use gpir_shared::layout::Layout;
use gpir_shared::one_shot::params::N;
use gpir_shared::one_shot::ring::Poly;
use gpir_shared::one_shot::{self, Noise, Shape};
use gpir_shared::wire::{Protocol, admin};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{
    Answer, Change, Figures, Gather, Needs, Part, Pipeline, Query, Rank, Scheme, Survey, Update,
    Wanted,
};
use crate::backend::{Options, Processor};

/// Records are loaded in runs of about this size: longer ones share more of the hint's work.
const RUN_BYTES: usize = 128 << 20;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Matrix {
    pub(crate) shape: Shape,
}

impl Matrix {
    pub(super) fn new(layout: &Layout) -> Result<Self> {
        Ok(Self { shape: Shape::of(layout)? })
    }

    fn shards(self, parts: usize) -> Vec<Shard> {
        Shard::whole(self.shape).split(parts)
    }
}

/// A shard's partial answers are an `a` for each band, and a `b` for each band and query.
fn partial_bytes(shard: &Shard, batch: usize) -> usize {
    shard.bands().len() * (1 + batch) * size_of::<Poly>()
}

impl Scheme for Matrix {
    fn protocol(&self) -> Protocol {
        Protocol::OneShot
    }

    fn figures(&self) -> Figures {
        Figures {
            rows: self.shape.rows(),
            columns: self.shape.bands(),
            query_bytes: one_shot::Query::bytes(self.shape.rows()),
            response_bytes: one_shot::Answer::bytes(self.shape),
            key_bytes: 0,
            log2_failure: Noise::of(self.shape).log2_failure(),
        }
    }

    fn needs(&self, processor: Processor, devices: usize, batch: usize) -> Needs {
        let (shards, whole) = (self.shards(devices), Shard::whole(self.shape));
        let queries = batch * one_shot::Query::bytes(self.shape.rows());
        let memories = shards.iter().map(|shard| processor.one_shot_memory(shard, batch));
        let first = processor.one_shot_memory(&shards[0], batch);
        Needs {
            columns: shards[0].bands().len(),
            memory: memories.max_by_key(|memory| memory.total()).unwrap_or(first),
            most_devices: whole.bands().len() * whole.blocks(),
            exchanged: shards[1..].iter().map(|s| (queries + partial_bytes(s, batch)) as u64).sum(),
        }
    }

    fn run_records(&self) -> usize {
        (RUN_BYTES / self.shape.record_bytes() / N).max(1) * N
    }

    fn wanted(&self, rank: Rank) -> Wanted {
        let shard = self.shards(rank.of).swap_remove(rank.number);
        Box::new(move |record| shard.locate(record).map_or(0..0, |place| place.bytes))
    }

    fn open(&self, options: &Options, rank: Rank, batch: usize) -> Result<Box<dyn Part>> {
        let shards = self.shards(rank.of);
        let (shard, record) = (&shards[rank.number], ByteSize(self.shape.record_bytes() as u64));
        let backend = options.open_one_shot(shard.clone(), batch).map_err(|error| {
            if !matches!(error.downcast_ref(), Some(gpir_kernels::Error::Memory(_))) {
                return error;
            }
            let needed = ByteSize(Processor::Cpu.one_shot_memory(shard, batch).total());
            error.context(format!(
                "the one-shot protocol needs {needed} for this database, whose records are {record} \
                 wide; --protocol onion needs far less for wide records"
            ))
        })?;
        let packer = Packer::new(shard.clone(), &options.cpu())?.into();
        Ok(Box::new(Local { shards, backend: backend.into(), packer, prepared: Mutex::default() }))
    }
}

struct Local {
    /// By rank.
    shards: Vec<Shard>,
    backend: Mutex<Box<dyn Backend>>,
    packer: Mutex<Packer>,
    /// New rows, beside the old ones that batches still read.
    prepared: Mutex<(Vec<Change>, Vec<Packing>)>,
}

impl Local {
    fn partial(&self, batch: &[&Query]) -> Result<Partial> {
        let queries = batch.iter().map(|query| match query {
            Query::OneShot(query) => Ok(query),
            _ => bail!("a query of another protocol is in the batch"),
        });
        Ok(self.backend.lock().evaluate(&queries.collect::<Result<Vec<_>>>()?)?)
    }
}

impl Pipeline for Local {
    fn prepare(&self, Update { changes, seed }: Update) -> Result<()> {
        let mut packer = self.packer.lock();
        let borrowed = changes.iter().map(|Change { record, old, new }| kernels::Change {
            record: *record,
            old,
            new,
        });
        packer.change(&borrowed.collect::<Vec<_>>())?;
        let packings = seed.map(|seed| packer.pack(&seed)).transpose()?;
        let prepared = &mut *self.prepared.lock();
        prepared.0.extend(changes);
        prepared.1.extend(packings.into_iter().flatten());
        Ok(())
    }

    fn apply(&self) -> Result<()> {
        let (changes, packings) = std::mem::take(&mut *self.prepared.lock());
        let records: Vec<_> = changes.iter().map(|change| (change.record, &*change.new)).collect();
        let mut backend = self.backend.lock();
        backend.store(&records)?;
        Ok(packings.into_iter().try_for_each(|packing| backend.install(&packing))?)
    }

    fn answer(&self, batch: &[&Query]) -> Result<(Vec<Answer>, Phases)> {
        self.answer_with(batch, &mut || Ok(Vec::new()))
    }

    fn survey(&self, batch: usize) -> Survey {
        let backend = self.backend.lock();
        let product = admin::Stage { stage: "Product".into(), kernel: backend.kernel(batch) };
        let bandwidth_share = backend.bandwidth_share();
        Survey { bandwidth_share, ..Survey::new(backend.devices(), vec![product]) }
    }
}

impl Part for Local {
    fn evaluate(&self, batch: &[&Query]) -> Result<Vec<u8>> {
        let Partial { a, b, .. } = self.partial(batch)?;
        Ok([a, b].concat().as_flattened().iter().flat_map(|word| word.to_le_bytes()).collect())
    }

    fn answer_with(&self, batch: &[&Query], others: Gather<'_>) -> Result<(Vec<Answer>, Phases)> {
        let started = Instant::now();
        let mut partials = vec![self.partial(batch)?];
        for (shard, packed) in self.shards[1..].iter().zip(others()?) {
            partials.push(unpack(shard, batch.len(), &packed)?);
        }
        let answers = kernels::merge(self.shards[0].shape(), batch.len(), &partials)?;
        let phases = Phases { rowsel: started.elapsed(), ..Phases::default() };
        Ok((answers.into_iter().map(Answer::OneShot).collect(), phases))
    }
}

fn unpack(shard: &Shard, batch: usize, packed: &[u8]) -> Result<Partial> {
    ensure!(packed.len() == partial_bytes(shard, batch), "partial answers are missing");
    let words: Vec<_> = packed.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect();
    let (a, b) = words.as_chunks().0.split_at(shard.bands().len());
    Ok(Partial { first_band: shard.bands().start, a: a.into(), b: b.into() })
}
