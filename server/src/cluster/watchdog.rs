//! Notices an MPI call that does not return.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

pub(super) struct Watchdog {
    /// The time allowed from now on.
    arm: mpsc::Sender<Duration>,
    timeout: Duration,
}

impl Watchdog {
    /// `expired` runs, on a thread of its own, when watched work has taken too long. It is told
    /// how long.
    pub(super) fn new(timeout: Duration, expired: impl FnOnce(Duration) + Send + 'static) -> Self {
        let (arm, changes) = mpsc::channel();
        std::thread::spawn(move || {
            let mut allowed = Duration::MAX;
            loop {
                match changes.recv_timeout(allowed) {
                    Ok(change) => allowed = change,
                    Err(RecvTimeoutError::Timeout) => return expired(allowed),
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        });
        Self { arm, timeout }
    }

    pub(super) fn watch<T>(&self, work: impl FnOnce() -> T) -> T {
        self.watch_longer(Duration::ZERO, work)
    }

    /// Allows `more` than the timeout.
    pub(super) fn watch_longer<T>(&self, more: Duration, work: impl FnOnce() -> T) -> T {
        // Sending fails only after expiry, when the process is on its way out.
        let _ = self.arm.send(self.timeout.saturating_add(more));
        let result = work();
        let _ = self.arm.send(Duration::MAX);
        result
    }
}
