//! One version of the database, encoded for each protocol that is offered.

use anyhow::Context;
use gpir_kernels::KeyPreparer;
use gpir_shared::scheme::{Mask, Seed, Shape};
use gpir_shared::wire::{Manifest, Protocol};

use crate::protocol::{Change, Encoding, Open, Pipeline, Survey, Update};
use crate::store::{Database, Snapshot, Staged};

/// Where a version's records are.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    /// One snapshot serves all protocols, so that no other server's commit comes between them.
    Stored(&'a Snapshot),
    /// Not yet committed.
    Staged(&'a Staged),
}

impl<'a> Source<'a> {
    pub(super) fn database(self) -> &'a Database {
        match self {
            Self::Stored(snapshot) => snapshot.database(),
            Self::Staged(staged) => staged.database(),
        }
    }

    pub(super) fn read(
        self,
        take: impl FnMut(usize, &[u8]) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        match self {
            Self::Stored(snapshot) => snapshot.read(take),
            Self::Staged(staged) => staged.read(take),
        }
    }
}

pub(super) struct Encoded(Vec<(Encoding, Box<dyn Pipeline>)>);

impl Encoded {
    /// Encodes all of a version, under a new mask unless one is `kept`.
    pub(super) fn new(
        open: &Open,
        protocols: &[Protocol],
        batch: usize,
        source: Source<'_>,
        kept: Option<Mask>,
    ) -> anyhow::Result<(Self, Manifest)> {
        let (layout, mask) = (source.database().layout(), kept.unwrap_or(Mask::new(draw()?)));
        let shape = Shape::for_records(layout.records() as u64, layout.planes())?;
        let manifest = Manifest::new(layout.clone(), shape, mask)?;
        let encode = |&protocol: &Protocol| {
            let encoding = Encoding::new(protocol, layout, mask)?;
            let pipeline = open(encoding, batch)?;
            let mut loader = Loader::new(encoding, &*pipeline);
            source.read(|record, bytes| loader.add(record as u64, bytes.into()))?;
            loader.finish()?;
            anyhow::Ok((encoding, pipeline))
        };
        // OnionPIRv2 comes last, since on a GPU its keys take a share of whatever memory is left.
        let mut order = protocols.to_vec();
        order.sort_by_key(|&protocol| protocol == Protocol::Onion);
        let mut all = order.iter().map(encode).collect::<Result<Vec<_>, _>>()?;
        all.sort_by_key(|(encoding, _)| protocols.iter().position(|&p| p == encoding.protocol()));
        Ok((Self(all), manifest))
    }

    pub(super) fn pipeline(&self, protocol: Protocol) -> Option<&dyn Pipeline> {
        let found = self.0.iter().find(|(encoding, _)| encoding.protocol() == protocol);
        found.map(|(_, pipeline)| &**pipeline)
    }

    pub(super) fn prepare(&self, changes: &[Change]) -> anyhow::Result<()> {
        self.0.iter().try_for_each(|(_, pipeline)| {
            pipeline.prepare(Update { changes: changes.into(), seed: Some(draw()?) })
        })
    }

    pub(super) fn apply(&self) -> anyhow::Result<()> {
        self.0.iter().try_for_each(|(_, pipeline)| pipeline.apply())
    }

    pub(super) fn key_preparer(&self) -> Option<KeyPreparer> {
        self.0.iter().find_map(|(_, pipeline)| pipeline.key_preparer())
    }

    pub(super) fn survey(&self, batch: usize) -> Vec<(Encoding, Survey)> {
        self.0.iter().map(|(encoding, pipeline)| (*encoding, pipeline.survey(batch))).collect()
    }
}

/// Fills an empty pipeline, a run of records at a time.
pub(crate) struct Loader<'a> {
    pipeline: &'a dyn Pipeline,
    run_records: usize,
    run: Vec<Change>,
}

impl<'a> Loader<'a> {
    pub(crate) fn new(encoding: Encoding, pipeline: &'a dyn Pipeline) -> Self {
        Self { pipeline, run_records: encoding.run_records(), run: Vec::new() }
    }

    pub(crate) fn add(&mut self, record: u64, bytes: Vec<u8>) -> anyhow::Result<()> {
        self.run.push(Change { record, old: Vec::new(), new: bytes });
        if self.run.len() == self.run_records { self.flush(None) } else { Ok(()) }
    }

    pub(crate) fn finish(mut self) -> anyhow::Result<()> {
        self.flush(Some(draw()?))
    }

    fn flush(&mut self, seed: Option<Seed>) -> anyhow::Result<()> {
        self.pipeline.prepare(Update { changes: std::mem::take(&mut self.run), seed })?;
        self.pipeline.apply()
    }
}

fn draw() -> anyhow::Result<Seed> {
    let mut seed = Seed::default();
    getrandom::fill(&mut seed).context("the operating system gave no randomness")?;
    Ok(seed)
}
