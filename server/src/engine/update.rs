//! Changes to the served data. Each is durable first, and then takes effect between two batches.

use anyhow::Context;
use gpir_shared::wire::Manifest;
use gpir_shared::wire::admin::Updated;

use super::version::{Current, Published};
use super::{Engine, Live};
use crate::protocol::Change;
use crate::store::{self, Changes, Database, Effect, News, Staged};

/// How often an update is tried while another server keeps changing the file.
const TRIES: usize = 5;

/// Updates that are in the file, and wait to be encoded together.
pub(super) struct Backlog {
    changes: Vec<Change>,
    /// The version after the last of them.
    published: Published,
}

impl Engine {
    /// Applies all of the changes or none. When it returns, they are being served.
    pub(crate) fn update(&self, changes: &Changes) -> anyhow::Result<(Updated, Effect)> {
        let done = self.on_latest(|current| self.commit(current, changes))?;
        self.catch_up().context("the update is stored, but cannot be served")?;
        Ok(done)
    }

    /// What [`update`](Self::update) would give, but for the version, which stays.
    pub(crate) fn rehearse(&self, changes: &Changes) -> anyhow::Result<(Updated, Effect)> {
        self.on_latest(|Current { database, .. }| Ok(outcome(database, &database.stage(changes)?)))
    }

    /// Does some work on the current version, and again if another server's update came first.
    fn on_latest<T>(&self, work: impl Fn(&mut Current) -> anyhow::Result<T>) -> anyhow::Result<T> {
        let current = &mut *self.current.lock();
        for _ in 1..TRIES {
            let done = work(current);
            let cause = done.as_ref().err().and_then(|error| error.downcast_ref());
            if !matches!(cause, Some(store::Error::Stale(_)))
                || !matches!(self.follow(current)?, News::Follow(_))
            {
                return done;
            }
        }
        work(current)
    }

    fn commit(
        &self,
        current: &mut Current,
        changes: &Changes,
    ) -> anyhow::Result<(Updated, Effect)> {
        let staged = current.database.stage(changes)?;
        let (updated, effect) = outcome(&current.database, &staged);
        if updated.new_layout {
            std::thread::sleep(self.tenure.left());
        }
        if let Some(changed) = staged.changed() {
            let changed: Vec<_> = (changed.into_iter())
                .map(|c| Change { record: c.number as u64, old: c.old.into(), new: c.new.into() })
                .collect();
            let layout = staged.database().layout().clone();
            let manifest =
                Manifest::new(layout, current.manifest.shape(), *current.manifest.mask())?;
            *current = Current { database: staged.commit()?, manifest };
            let published = current.publish(&self.protocols);
            let backlog = &mut *self.backlog.lock();
            let mut changes = backlog.take().map_or_else(Vec::new, |earlier| earlier.changes);
            changes.extend(changed);
            *backlog = Some(Backlog { changes, published });
        } else {
            self.repack(current, staged)?;
        }
        Ok((Updated { version: current.database.version(), ..updated }, effect))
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
                    self.ends(&error);
                    (*live, *serving) = (None, None);
                }
            }
            self.announce(&serving, published);
        }
        if live.is_some() {
            return Ok(());
        }
        drop(live);
        self.recover(&mut self.current.lock())
    }

    pub(super) fn announce(&self, serving: &Live, published: Published) {
        if published.epoch != self.published().epoch {
            self.tenure.begin();
        }
        *self.published.write() = published.into();
        self.survey(serving);
    }
}

/// What an update comes to, under the version that it starts from.
fn outcome(base: &Database, staged: &Staged) -> (Updated, Effect) {
    let (counts, layout) = (staged.counts(), staged.database().layout());
    let patched = staged.patched();
    let updated = Updated {
        version: base.version(),
        changed: counts.put + counts.deleted,
        missing: counts.missing,
        records: patched.unwrap_or(layout.records()) as u64,
        new_layout: patched.is_none() || layout != base.layout(),
    };
    (updated, staged.effect().clone())
}
