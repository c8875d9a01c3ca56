//! Changes to the served data. Each is durable first, and then takes effect between two batches.

use anyhow::Context;
use gpir_shared::wire::Manifest;
use gpir_shared::wire::admin::Updated;

use super::encoded::Source;
use super::version::{Current, Published};
use super::{Engine, Live};
use crate::protocol::Change;
use crate::store::Changes;

/// Updates that are in the file, and wait to be encoded together.
pub(super) struct Backlog {
    changes: Vec<Change>,
    /// The version after the last of them.
    published: Published,
}

impl Engine {
    /// Applies all of the changes or none. When it returns, they are being served.
    pub(crate) fn update(&self, changes: &Changes) -> anyhow::Result<Updated> {
        let mut current = self.current.lock();
        let (database, epoch) = (current.database.clone(), current.manifest.epoch());
        let staged = database.stage(changes)?;
        let (counts, layout) = (staged.counts(), staged.database().layout().clone());
        let mut records = layout.records();
        if let Some(changed) = staged.changed() {
            let changed: Vec<_> = (changed.into_iter())
                .map(|c| Change { record: c.number as u64, old: c.old.into(), new: c.new.into() })
                .collect();
            records = changed.len();
            let manifest =
                Manifest::new(layout, current.manifest.shape(), *current.manifest.mask())?;
            *current = Current { database: staged.commit()?, manifest };
            let published = current.publish(&self.protocols);
            let backlog = &mut *self.backlog.lock();
            let mut changes = backlog.take().map_or_else(Vec::new, |earlier| earlier.changes);
            changes.extend(changed);
            *backlog = Some(Backlog { changes, published });
        } else {
            self.repack(&mut current, staged)?;
        }
        let updated = Updated {
            version: current.database.version(),
            changed: counts.put + counts.deleted,
            missing: counts.missing,
            records: records as u64,
            new_layout: current.manifest.epoch() != epoch,
        };
        drop(current);
        self.catch_up().context("the update is stored, but cannot be served")?;
        Ok(updated)
    }

    /// Serves all that has been committed. Whoever gets here first does so for everyone who waits.
    fn catch_up(&self) -> anyhow::Result<()> {
        let mut live = self.writing.lock();
        let backlog = self.backlog.lock().take();
        if let (Some(encoded), Some(Backlog { changes, published })) = (live.clone(), backlog) {
            let prepared = encoded.prepare(&changes);
            let mut serving = self.serving.blocking_lock();
            // A failure may leave a mix of versions, and then nothing of it may answer.
            match prepared.and_then(|()| encoded.apply()) {
                Ok(()) => tracing::info!(version = published.database.version, "encoded updates"),
                Err(error) => {
                    tracing::error!(error = format!("{error:#}"), "cannot encode an update");
                    (*live, *serving) = (None, None);
                }
            }
            self.announce(&serving, published);
        }
        if live.is_some() {
            return Ok(());
        }
        drop(live);
        let (mut current, mut live) = (self.current.lock(), self.writing.lock());
        if live.is_none() {
            self.recover(&mut current, &mut live)?;
        }
        Ok(())
    }

    /// Encodes the version in the file anew, when nothing is being served.
    pub(super) fn recover(&self, current: &mut Current, live: &mut Live) -> anyhow::Result<()> {
        let (encoded, manifest) = self.encode(Source::Stored(&current.database))?;
        current.manifest = manifest;
        self.switch(current, live, encoded);
        Ok(())
    }

    pub(super) fn announce(&self, serving: &Live, published: Published) {
        *self.published.write() = published.into();
        self.survey(serving);
    }
}
