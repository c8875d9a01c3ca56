//! Changes to the served data. Each is durable first, and then takes effect between two batches.

use anyhow::Context;
use axum::body::Bytes;
use gpir_shared::scheme::{Mask, Shape};
use gpir_shared::wire::admin::{self, Updated};
use gpir_shared::wire::{Epoch, Manifest};

use super::{Encoded, Engine, Open, Pipeline, Record};
use crate::store::{Changes, Database, Staged};

/// Records are encoded in runs of about this size, so loading needs little spare memory.
const RUN_BYTES: usize = 32 << 20;

/// The version that the next update builds on.
pub(super) struct Current {
    pub(super) database: Database,
    pub(super) manifest: Manifest,
}

/// The version that is being served, as requests see it.
pub(crate) struct Published {
    pub(crate) manifest: Bytes,
    pub(crate) epoch: Epoch,
    pub(crate) database: admin::Database,
}

impl Current {
    pub(super) fn publish(&self) -> Published {
        let (database, mut manifest) = (&self.database, self.manifest.clone());
        let examples = database.examples().iter().map(String::as_str);
        manifest.describe(database.name(), database.entries(), examples);
        let shape = manifest.shape();
        let database = admin::Database {
            name: database.name().into(),
            version: database.version(),
            entries: database.entries(),
            fill: database.fill(),
            records: database.layout().records() as u64,
            record_bytes: shape.record_bytes() as u64,
            rows: shape.rows(),
            columns: shape.columns(),
        };
        Published { manifest: manifest.to_bytes().into(), epoch: manifest.epoch(), database }
    }
}

/// Encodes all of a database under a new mask. If it is not yet committed, `staged` has its records.
pub(super) fn encode(
    open: &Open,
    batch: usize,
    database: &Database,
    staged: Option<&Staged>,
) -> anyhow::Result<(Box<dyn Pipeline>, Manifest)> {
    let layout = database.layout();
    let shape = Shape::for_records(layout.records() as u64, layout.planes())?;
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).context("cannot draw a mask")?;
    let manifest = Manifest::new(layout.clone(), shape, Mask::new(seed))?;
    let mut pipeline = open(shape, *manifest.mask(), batch)?;

    // A power of two, so that runs and columns end together.
    let run_records = 1 << (RUN_BYTES / shape.record_bytes()).ilog2();
    let mut run = Vec::new();
    let take = |record: usize, bytes: &[u8]| {
        run.push((record as u64, bytes.to_vec()));
        if run.len() == run_records || record + 1 == layout.records() {
            pipeline.store(std::mem::take(&mut run))?;
        }
        anyhow::Ok(())
    };
    match staged {
        Some(staged) => staged.read(take),
        None => database.read(take),
    }?;
    Ok((pipeline, manifest))
}

impl Engine {
    /// Applies all of the changes or none.
    pub(crate) fn update(&self, changes: &Changes) -> anyhow::Result<Updated> {
        let mut current = self.current.lock();
        let (database, epoch) = (current.database.clone(), current.manifest.epoch());
        let staged = database.stage(changes)?;
        let (counts, layout) = (staged.counts(), staged.database().layout().clone());
        let mut records = layout.records();
        if let Some(changed) = staged.changed() {
            let changed: Vec<_> =
                changed.iter().map(|record| (record.number as u64, record.new.to_vec())).collect();
            records = changed.len();
            let manifest =
                Manifest::new(layout, current.manifest.shape(), *current.manifest.mask())?;
            *current = Current { database: staged.commit()?, manifest };
            self.patch(&mut current, changed)?;
        } else {
            // Encoding comes first: data that outgrows the memory is then refused whole.
            let batch = self.queue.settings().batch;
            let (pipeline, manifest) = encode(&self.open, batch, staged.database(), Some(&staged))?;
            *current = Current { database: staged.commit()?, manifest };
            self.switch(&current, pipeline);
        }
        Ok(Updated {
            version: current.database.version(),
            changed: counts.put + counts.deleted,
            missing: counts.missing,
            records: records as u64,
            new_layout: current.manifest.epoch() != epoch,
        })
    }

    /// Switches to what the database's file now holds. On failure the old data goes on serving.
    pub(crate) fn reload(&self) -> anyhow::Result<()> {
        let mut current = self.current.lock();
        let database = current.database.reopen()?;
        self.replace(&mut current, database)
    }

    fn replace(&self, current: &mut Current, database: Database) -> anyhow::Result<()> {
        let (pipeline, manifest) =
            encode(&self.open, self.queue.settings().batch, &database, None)?;
        *current = Current { database, manifest };
        self.switch(current, pipeline);
        Ok(())
    }

    fn switch(&self, current: &Current, pipeline: Box<dyn Pipeline>) {
        let published = current.publish();
        let mut encoded = self.encoded.blocking_lock();
        let old = encoded.replace(pipeline);
        self.announce(&encoded, published);
        // Freeing a large database takes a while, and batches need not wait for it.
        drop(encoded);
        drop(old);
    }

    /// Encodes committed records in place.
    fn patch(&self, current: &mut Current, records: Vec<Record>) -> anyhow::Result<()> {
        let published = current.publish();
        let mut encoded = self.encoded.blocking_lock();
        // A store that fails may leave a mix of versions, so only success puts the pipeline back.
        if let Some(mut pipeline) = encoded.take() {
            match pipeline.store(records) {
                Ok(()) => *encoded = Some(pipeline),
                Err(error) => {
                    tracing::error!(error = format!("{error:#}"), "cannot encode an update")
                }
            }
        }
        self.announce(&encoded, published);
        if encoded.is_some() {
            return Ok(());
        }
        drop(encoded);
        let database = current.database.clone();
        self.replace(current, database).context("the update is stored, but cannot be served")
    }

    fn announce(&self, encoded: &Encoded, published: Published) {
        *self.published.write() = published.into();
        self.survey(encoded);
    }
}
