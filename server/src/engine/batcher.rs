//! The thread that turns the queue into batches, and batches into replies.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use gpir_shared::scheme::EvalKeys;
use gpir_shared::wire::{Epoch, Protocol, Timing};
use tokio::sync::oneshot;

use super::key_cache::Lease;
use super::{Engine, Live};
use crate::limits::Pass;
use crate::protocol::Query;

/// Why a well-formed query has no answer.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("the database has been laid out anew: fetch the manifest again")]
    StaleManifest,
    #[error("the server does not hold these keys: upload keys again")]
    UnknownKeys,
    #[error("the server does not offer the {0} protocol: fetch the manifest again")]
    NotOffered(Protocol),
    #[error("the server cannot answer for now: its log says why")]
    Down,
    #[error("the back end failed on this batch: the server's log says why")]
    Backend,
}

/// A reply's bytes.
type Outcome = Result<Vec<u8>, Failure>;

pub(super) struct Job {
    epoch: Epoch,
    query: Query,
    _keys: Option<Lease>,
    place: Option<Pass>,
    reply: oneshot::Sender<Outcome>,
}

impl Engine {
    pub(crate) fn offers(&self, protocol: Protocol) -> Result<(), Failure> {
        self.protocols.contains(&protocol).then_some(()).ok_or(Failure::NotOffered(protocol))
    }

    /// Queues a query that suits `epoch`, and waits for its batch. Dropping the future gives up its
    /// `place`, and its lease on stored `keys`.
    pub(crate) async fn answer(
        &self,
        epoch: Epoch,
        query: Query,
        keys: Option<Lease>,
        place: Pass,
    ) -> Outcome {
        keys.iter().for_each(|keys| self.prepare_keys(keys));
        let (reply, answered) = oneshot::channel();
        let _ticket = self.queue.push(Job { epoch, query, _keys: keys, place: Some(place), reply });
        self.metrics.queue_depth(self.queue.len());
        answered.await.unwrap_or(Err(Failure::Backend))
    }

    /// Has a GPU that lacks these keys fetch them now, and not in their query's batch.
    pub(crate) fn prepare_keys(&self, keys: &Arc<EvalKeys>) {
        self.key_preparer.lock().iter().for_each(|prepare| prepare(keys));
    }

    /// Answers batches until the queue is closed.
    pub(super) fn run_batches(&self) {
        while let Some(mut jobs) = self.queue.next_batch(|job| job.query.protocol()) {
            self.metrics.queue_depth(self.queue.len());
            jobs.iter_mut().for_each(|(_, job)| job.place = None);

            // An update takes this lock too, so a batch sees one version from start to end.
            let serving = self.serving.blocking_lock();
            let epoch = self.published().epoch;
            for (_, job) in jobs.extract_if(.., |(_, job)| job.epoch != epoch) {
                let _ = job.reply.send(Err(Failure::StaleManifest));
            }
            if jobs.is_empty() {
                continue;
            }
            let mut replies = self.run_batch(&serving, &jobs).map(Vec::into_iter);
            drop(serving);
            for (_, job) in jobs {
                let replies = replies.as_mut().map_err(|failure| *failure);
                // A client that has left needs no reply.
                let _ = job.reply.send(replies.and_then(|all| all.next().ok_or(Failure::Backend)));
            }
        }
    }

    fn run_batch(&self, serving: &Live, jobs: &[(Instant, Job)]) -> Result<Vec<Vec<u8>>, Failure> {
        let batch: Vec<_> = jobs.iter().map(|(_, job)| &job.query).collect();
        let protocol = batch[0].protocol();
        let pipeline =
            serving.as_ref().and_then(|live| live.pipeline(protocol)).ok_or(Failure::Down)?;
        let started = Instant::now();
        let outcome = catch_unwind(AssertUnwindSafe(|| pipeline.answer(&batch)));
        let outcome = outcome.unwrap_or_else(|_| Err(anyhow!("the back end panicked")));
        let (answers, phases) = outcome.map_err(|error| {
            tracing::error!(error = format!("{error:#}"), queries = jobs.len(), "a batch failed");
            if self.ends(&error) { Failure::Down } else { Failure::Backend }
        })?;

        let latencies: Vec<_> = jobs.iter().map(|(arrived, _)| arrived.elapsed()).collect();
        self.metrics.batch(protocol, &latencies, phases);
        *self.last_batch_time.lock() = started.elapsed();
        self.survey(serving);

        let ms = |time: Duration| time.as_secs_f32() * 1e3;
        let timing = |arrived| Timing {
            queue_ms: ms(started - arrived),
            expand_ms: ms(phases.expand),
            rowsel_ms: ms(phases.rowsel),
            coltor_ms: ms(phases.coltor),
            batch: jobs.len() as u16,
        };
        let replies = jobs.iter().zip(answers);
        Ok(replies
            .map(|((arrived, job), answer)| answer.into_reply(timing(*arrived), job.epoch))
            .collect())
    }
}
