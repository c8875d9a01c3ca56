//! The served database: its encoded form, the queue before it, and its clients' keys.

mod batcher;
mod costs;
mod encoded;
mod follow;
mod history;
mod key_cache;
mod metrics;
mod queue;
mod replace;
mod room;
mod tenure;
mod update;
mod version;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use anyhow::ensure;
use clap::builder::RangedU64ValueParser;
use gpir_kernels::KeyPreparer;
use gpir_shared::wire::Protocol;
use gpir_shared::wire::admin::{Offered, Overview, Settings, Status};
use parking_lot::{Mutex, RwLock};

use crate::protocol::{Encoding, Figures, Lost, Open, Survey};
use crate::store::{Database, Snapshot, Watch};
pub(crate) use batcher::Failure;
use batcher::Job;
pub(crate) use encoded::Loader;
use encoded::{Encoded, Source};
pub(crate) use history::percentile_ms;
use key_cache::KeyCache;
use metrics::Metrics;
use queue::Queue;
use tenure::Tenure;
use update::Backlog;
use version::{Current, Published};

pub(crate) const DEFAULT_BATCH: usize = 32;
const MAX_BATCH: usize = 256;
const MAX_BATCH_WAIT_MS: u64 = 10_000;

/// `None` after a failure that may have left it half updated, and while it is encoded in place.
type Live = Option<Arc<Encoded>>;

/// Locks are taken in the order of the fields.
pub(crate) struct Engine {
    /// Held while an update is worked out and committed.
    current: Mutex<Current>,
    watch: Mutex<Watch>,
    /// What `serving` holds. Held while an update is encoded, as batches go on.
    writing: Mutex<Live>,
    backlog: Mutex<Option<Backlog>>,
    /// Held for a batch, or for the moment when an update takes effect. This lock is fair, so a
    /// stream of batches cannot starve an update.
    serving: tokio::sync::Mutex<Live>,
    /// Changes only while `serving` is held.
    published: RwLock<Arc<Published>>,
    /// What `serving` last said of itself, so that a status never waits for a batch.
    survey: Mutex<Vec<(Encoding, Survey)>>,
    /// That of `serving`, so that keys never wait for a batch either.
    key_preparer: Mutex<Option<KeyPreparer>>,
    last_batch_time: Mutex<Duration>,
    /// The batch size at which the database last fitted.
    fitted_batch: AtomicUsize,
    /// Set when a batch or an update shows that no later one can succeed.
    pub(crate) lost: tokio::sync::SetOnce<Lost>,
    /// What is offered, the first choice first.
    pub(crate) protocols: Vec<Protocol>,
    open: Open,
    queue: Queue<Job>,
    pub(crate) tenure: Tenure,
    pub(crate) keys: KeyCache,
    pub(crate) metrics: Metrics,
}

impl Engine {
    /// Encodes the database.
    pub(crate) fn new(
        database: Database,
        protocols: Vec<Protocol>,
        open: Open,
        settings: Settings,
        key_cache_bytes: u64,
    ) -> anyhow::Result<Self> {
        let snapshot = Snapshot::latest(&database)?;
        let (source, database) = (Source::Stored(&snapshot), snapshot.database().clone());
        let (encoded, manifest) = Encoded::new(&open, &protocols, settings.batch, source, None)?;
        let (current, encoded) = (Current { database, manifest }, Arc::new(encoded));
        Ok(Self {
            published: RwLock::new(Arc::new(current.publish(&protocols))),
            survey: Mutex::new(encoded.survey(settings.batch)),
            key_preparer: Mutex::new(encoded.key_preparer()),
            watch: Mutex::new(Watch::new(&current.database)),
            current: Mutex::new(current),
            writing: Some(Arc::clone(&encoded)).into(),
            backlog: Mutex::default(),
            serving: Some(encoded).into(),
            protocols,
            last_batch_time: Mutex::default(),
            fitted_batch: settings.batch.into(),
            lost: tokio::sync::SetOnce::new(),
            open,
            queue: Queue::new(settings),
            tenure: Tenure::default(),
            keys: KeyCache::new(key_cache_bytes),
            metrics: Metrics::new(),
        })
    }

    /// Answers queries, and follows the file, for as long as `serve` runs.
    pub(crate) fn run<T>(&self, serve: impl FnOnce() -> T) -> T {
        struct Close<'a>(&'a Queue<Job>, &'a follow::Stop);
        impl Drop for Close<'_> {
            fn drop(&mut self) {
                self.0.close();
                self.1.now();
            }
        }
        let stop = follow::Stop::default();
        std::thread::scope(|scope| {
            scope.spawn(|| self.keep_following(&stop));
            scope.spawn(|| self.run_batches());
            let _close = Close(&self.queue, &stop);
            serve()
        })
    }

    pub(crate) fn published(&self) -> Arc<Published> {
        Arc::clone(&self.published.read())
    }

    pub(crate) fn is_up(&self) -> bool {
        !self.survey.lock().is_empty() && !self.lost.initialized()
    }

    /// About how long it takes for places in the queue to come free.
    pub(crate) fn last_batch_time(&self) -> Duration {
        *self.last_batch_time.lock()
    }

    /// Applies settings that have passed [`check`].
    pub(crate) fn configure(&self, settings: Settings) {
        self.queue.configure(settings);
        self.survey(&self.serving.blocking_lock());
    }

    /// Ends the server if `error` shows that it can never answer again, and says whether it does.
    fn ends(&self, error: &anyhow::Error) -> bool {
        Lost::of(error).map(|lost| self.lost.set(lost)).is_some()
    }

    fn survey(&self, serving: &Live) {
        let batch = self.queue.settings().batch;
        *self.survey.lock() = serving.as_ref().map(|live| live.survey(batch)).unwrap_or_default();
        *self.key_preparer.lock() = serving.as_ref().and_then(|live| live.key_preparer());
    }

    pub(crate) fn status(&self, queue_limit: usize) -> Overview {
        let surveys = self.survey.lock().clone();
        let Survey { devices, plan, exchanged_bytes, .. } =
            surveys.first().map(|(_, first)| first.clone()).unwrap_or_default();
        let offered = |(encoding, Survey { devices, plan, .. }): (Encoding, _)| {
            let Figures { rows, columns, query_bytes, response_bytes, key_bytes, .. } =
                encoding.figures();
            let (name, answered) =
                (encoding.protocol().name().into(), self.metrics.answered_in(encoding.protocol()));
            Offered {
                name,
                answered,
                rows,
                columns,
                query_bytes,
                response_bytes,
                key_bytes,
                devices,
                plan,
            }
        };
        let status = Status {
            uptime_seconds: self.metrics.uptime(),
            answered: self.metrics.answered(),
            refused: self.metrics.refused(),
            queue_depth: self.queue.len(),
            queue_limit,
            settings: self.queue.settings(),
            database: self.published().database.clone(),
            devices,
            plan,
            exchanged_bytes,
            key_cache: self.keys.status(),
            history: self.metrics.history(),
        };
        let kind = format!("{:?}", self.published().kind).to_lowercase();
        Overview { status, kind, protocols: surveys.into_iter().map(offered).collect() }
    }
}

/// Reads the value of `--batch`.
pub(crate) fn batch_size() -> RangedU64ValueParser<usize> {
    (1..=MAX_BATCH as u64).into()
}

pub(crate) fn check(Settings { batch, batch_wait_ms }: Settings) -> anyhow::Result<()> {
    ensure!((1..=MAX_BATCH).contains(&batch), "a batch has 1 to {MAX_BATCH} queries");
    ensure!(batch_wait_ms <= MAX_BATCH_WAIT_MS, "a batch waits {MAX_BATCH_WAIT_MS} ms at most");
    Ok(())
}
