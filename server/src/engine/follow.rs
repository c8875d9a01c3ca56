//! Keeps up with a file that another server updates, and gets back up after a failure.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Engine;
use super::version::Current;
use crate::store::News;

/// How often the file is looked at, and how soon again after a failure.
const INTERVAL: Duration = Duration::from_millis(250);
const AFTER_FAILURE: Duration = Duration::from_secs(2);

/// Ends [`Engine::keep_following`].
#[derive(Default)]
pub(super) struct Stop(Mutex<bool>, Condvar);

impl Stop {
    pub(super) fn now(&self) {
        *self.0.lock() = true;
        self.1.notify_all();
    }

    fn within(&self, time: Duration) -> bool {
        let stopped = &mut self.0.lock();
        self.1.wait_while_for(stopped, |stopped| !*stopped, time);
        **stopped
    }
}

impl Engine {
    pub(super) fn keep_following(&self, stop: &Stop) {
        let (mut pause, mut said) = (INTERVAL, None);
        while !stop.within(pause) && !self.lost.initialized() {
            let mut current = self.current.lock();
            let started = Instant::now();
            let recovered = if self.is_up() { Ok(()) } else { self.recover(&mut current) };
            let followed = recovered.and_then(|()| self.follow(&mut current));
            drop(current);
            // Lookups keep at least half of the time, however often the file changes.
            pause = started.elapsed().max(if followed.is_ok() { INTERVAL } else { AFTER_FAILURE });
            let reason = match followed {
                Ok(News::Replaced) => Some("it has been replaced, and waits for a reload".into()),
                Ok(_) => None,
                Err(error) => Some(format!("{error:#}")),
            };
            if let Some(reason) = reason.as_ref().filter(|_| reason != said) {
                tracing::warn!(reason, "the data being served is not the file's");
            }
            said = reason;
        }
    }

    /// Switches to the file's version, if another server has.
    pub(super) fn follow(&self, current: &mut Current) -> anyhow::Result<News> {
        let news = self.watch.lock().news(&current.database)?;
        if let News::Follow(database) = &news {
            if database.layout() != current.database.layout() {
                std::thread::sleep(self.tenure.left());
            }
            self.load(current, true)?;
            tracing::info!(version = current.database.version(), "followed the file");
        }
        Ok(news)
    }
}
