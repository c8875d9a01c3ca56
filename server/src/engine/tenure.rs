//! How long a layout stays, when one change follows another.
//!
//! The store makes such runs rare, but every append to raw records is a new layout. A client needs
//! time to fetch a layout and ask under it, so while there are clients the updates wait.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// Time for two attempts on slow 4G.
const LEAST: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(crate) struct Tenure(Mutex<State>);

#[derive(Default)]
struct State {
    since: Option<Instant>,
    /// Whether this layout followed closely on a change.
    in_a_run: bool,
    fetched: bool,
}

impl Tenure {
    /// A client has fetched the layout.
    pub(crate) fn fetched(&self) {
        self.0.lock().fetched = true;
    }

    /// How long the next layout must wait.
    pub(super) fn left(&self) -> Duration {
        let state = self.0.lock();
        let since = state.since.filter(|_| state.in_a_run && state.fetched);
        since.map_or(Duration::ZERO, |since| LEAST.saturating_sub(since.elapsed()))
    }

    /// A new layout is being served.
    pub(super) fn begin(&self) {
        let state = &mut *self.0.lock();
        let in_a_run = state.since.is_some_and(|since| since.elapsed() < 3 * LEAST);
        *state = State { since: Some(Instant::now()), in_a_run, fetched: false };
    }
}
