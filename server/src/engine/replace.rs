//! Encodes a whole new version: beside the old one if both fit, and otherwise in its place.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::Context;
use gpir_shared::scheme::Mask;
use gpir_shared::wire::Manifest;

use super::encoded::{Encoded, Source};
use super::version::Current;
use super::{Engine, Live};
use crate::store::{Snapshot, Staged};

impl Engine {
    /// Switches to what the database's file now holds.
    pub(crate) fn reload(&self) -> anyhow::Result<()> {
        self.load(&mut self.current.lock(), false)
    }

    /// Serves the version that is in the file. On failure the old one goes on serving, unless it
    /// had to make room. A `follower` keeps the mask of an unchanged layout, and so its epoch.
    pub(super) fn load(&self, current: &mut Current, follower: bool) -> anyhow::Result<()> {
        let mut live = self.writing.lock();
        let snapshot = Snapshot::latest(&current.database)?;
        let database = snapshot.database().clone();
        let stays = follower && database.layout() == current.database.layout();
        let kept = stays.then(|| *current.manifest.mask());
        let (encoded, manifest) =
            self.make_room(current, &mut live, Source::Stored(&snapshot), kept)?;
        drop(snapshot);
        *current = Current { database, manifest };
        self.switch(current, &mut live, encoded);
        Ok(())
    }

    /// If nothing is being served, serves what the file holds.
    pub(super) fn recover(&self, current: &mut Current) -> anyhow::Result<()> {
        if self.writing.lock().is_some() { Ok(()) } else { self.load(current, false) }
    }

    /// Commits and serves a version with another count of records.
    pub(super) fn repack(&self, current: &mut Current, staged: Staged) -> anyhow::Result<()> {
        let mut live = self.writing.lock();
        // Encoding comes first: data that outgrows the memory is then refused whole.
        let (encoded, manifest) =
            self.make_room(current, &mut live, Source::Staged(&staged), None)?;
        *current = Current { database: staged.commit()?, manifest };
        self.switch(current, &mut live, encoded);
        Ok(())
    }

    fn encode(
        &self,
        batch: usize,
        source: Source<'_>,
        kept: Option<Mask>,
    ) -> anyhow::Result<(Encoded, Manifest)> {
        let encoded = Encoded::new(&self.open, &self.protocols, batch, source, kept);
        match &encoded {
            Ok(_) => self.fitted_batch.store(batch, Ordering::Relaxed),
            Err(error) => _ = self.ends(error),
        }
        encoded
    }

    /// Encodes a version. If that takes the old one's memory, queries get 503 until a version
    /// is served again: this one, or after a failure the file's, which is tried again and again.
    fn make_room(
        &self,
        current: &Current,
        live: &mut Live,
        source: Source<'_>,
        kept: Option<Mask>,
    ) -> anyhow::Result<(Encoded, Manifest)> {
        // Where memory is short, buffers stay at a size that has fitted.
        let wanted = self.queue.settings().batch;
        let fitted = wanted.min(self.fitted_batch.load(Ordering::Relaxed));
        if live.is_none() {
            return self.encode(fitted, source, kept);
        }
        let versions = self.versions(source.database().layout(), *current.manifest.mask())?;
        let beside = versions.check_beside(wanted).and_then(|()| self.encode(wanted, source, kept));
        let error = match beside {
            Err(error) if matches!(error.downcast_ref(), Some(gpir_kernels::Error::Memory(_))) => {
                error
            }
            outcome => return outcome,
        };
        if !versions.fit_in_place(fitted) {
            return Err(error);
        }
        // There may be no way back, so a damaged file must show now.
        source.read(|_, _| Ok(()))?;
        tracing::warn!(reason = format!("{error:#}"), "two copies do not fit: encoding in place");
        let mut serving = self.serving.blocking_lock();
        (*live, *serving) = (None, None);
        self.survey(&serving);
        drop(serving);
        self.encode(fitted, source, kept).context("cannot encode in place")
    }

    /// Serves `current` from `encoded`, which holds all that was committed.
    pub(super) fn switch(&self, current: &Current, live: &mut Live, encoded: Encoded) {
        let (published, encoded) = (current.publish(&self.protocols), Some(Arc::new(encoded)));
        *self.backlog.lock() = None;
        let mut serving = self.serving.blocking_lock();
        serving.clone_from(&encoded);
        self.announce(&serving, published);
        // Freeing a large database takes a while, and batches need not wait for it.
        drop(serving);
        *live = encoded;
    }
}
