//! Waiting jobs, taken a batch at a time in order of arrival.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use gpir_shared::wire::admin::Settings;
use parking_lot::{Condvar, Mutex};

pub(crate) struct Queue<J> {
    state: Mutex<State<J>>,
    changed: Condvar,
}

struct State<J> {
    jobs: BTreeMap<u64, (Instant, J)>,
    issued: u64,
    settings: Settings,
    closed: bool,
}

/// A place in the queue. Dropping it withdraws the job, unless a batch has taken it.
pub(super) struct Ticket<'a, J> {
    queue: &'a Queue<J>,
    number: u64,
}

impl<J> Queue<J> {
    pub(super) fn new(settings: Settings) -> Self {
        let state = State { jobs: BTreeMap::new(), issued: 0, settings, closed: false };
        Self { state: Mutex::new(state), changed: Condvar::new() }
    }

    pub(super) fn push(&self, job: J) -> Ticket<'_, J> {
        let state = &mut *self.state.lock();
        state.issued += 1;
        state.jobs.insert(state.issued, (Instant::now(), job));
        self.changed.notify_one();
        Ticket { queue: self, number: state.issued }
    }

    /// Blocks until a batch is full or its oldest job has waited long enough. Gives each job with
    /// its time of arrival, or `None` once the queue is closed and empty. A batch has only jobs of
    /// the oldest one's `kind`.
    pub(super) fn next_batch<K: PartialEq>(
        &self,
        kind: impl Fn(&J) -> K,
    ) -> Option<Vec<(Instant, J)>> {
        let mut state = self.state.lock();
        loop {
            let Settings { batch, batch_wait_ms } = state.settings;
            let Some((_, (oldest, first))) = state.jobs.first_key_value() else {
                if state.closed {
                    return None;
                }
                self.changed.wait(&mut state);
                continue;
            };
            let due = *oldest + Duration::from_millis(batch_wait_ms);
            let alike = state.jobs.iter().filter(|(_, (_, job))| kind(job) == kind(first));
            let numbers: Vec<_> = alike.map(|(&number, _)| number).take(batch).collect();
            if numbers.len() == batch || state.closed || Instant::now() >= due {
                return Some(
                    numbers.iter().filter_map(|number| state.jobs.remove(number)).collect(),
                );
            }
            self.changed.wait_until(&mut state, due);
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.state.lock().jobs.len()
    }

    pub(crate) fn settings(&self) -> Settings {
        self.state.lock().settings
    }

    pub(super) fn configure(&self, settings: Settings) {
        self.state.lock().settings = settings;
        self.changed.notify_one();
    }

    pub(super) fn close(&self) {
        self.state.lock().closed = true;
        self.changed.notify_one();
    }
}

impl<J> Drop for Ticket<'_, J> {
    fn drop(&mut self) {
        self.queue.state.lock().jobs.remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take(queue: &Queue<u32>) -> Option<Vec<u32>> {
        Some(queue.next_batch(|job| job / 100)?.into_iter().map(|(_, job)| job).collect())
    }

    #[test]
    fn batches_keep_the_order_and_skip_withdrawn_jobs() {
        let queue = Queue::new(Settings { batch: 3, batch_wait_ms: 0 });
        let mut tickets: Vec<_> = (0..5).map(|job| queue.push(job)).collect();
        tickets.remove(1);
        assert_eq!(take(&queue), Some(vec![0, 2, 3]));
        assert_eq!(take(&queue), Some(vec![4]));
        queue.close();
        assert_eq!(take(&queue), None);
    }

    #[test]
    fn the_oldest_job_decides_a_batchs_kind() {
        let queue = Queue::new(Settings { batch: 2, batch_wait_ms: 0 });
        let _tickets = [100, 1, 101, 102, 2].map(|job| queue.push(job));
        assert_eq!([(); 3].map(|()| take(&queue).unwrap()), [&[100, 101][..], &[1, 2], &[102]]);
    }

    #[test]
    fn a_wait_ends_when_the_batch_fills() {
        let queue = Queue::new(Settings { batch: 2, batch_wait_ms: 3_600_000 });
        let _first = queue.push(1);
        std::thread::scope(|scope| {
            let taker = scope.spawn(|| take(&queue));
            std::thread::sleep(Duration::from_millis(20));
            let _second = queue.push(2);
            assert_eq!(taker.join().unwrap(), Some(vec![1, 2]));
        });
    }
}
