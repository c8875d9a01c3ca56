//! The least rate at which a body must arrive.

use std::time::{Duration, Instant};

/// In bytes a second. That is 33 kbit/s, at which keys take ten minutes.
const LEAST_RATE: u32 = 4 << 10;

/// Lets a slow line take its time, and not a client that only holds a place.
pub(crate) struct Pace {
    slack: Duration,
    deadline: Instant,
}

impl Pace {
    /// A body may fall behind the least rate by `slack`.
    pub(crate) fn new(slack: Duration, now: Instant) -> Self {
        Self { slack, deadline: now + slack }
    }

    /// When more of the body is due.
    pub(crate) fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Bytes buy time, but none is saved up beyond the slack.
    pub(crate) fn arrived(&mut self, bytes: usize, now: Instant) {
        let bought = Duration::from_secs(bytes as u64) / LEAST_RATE;
        self.deadline = (self.deadline + bought).min(now + self.slack);
    }

    pub(crate) fn complaint(&self) -> String {
        let slack = self.slack;
        format!(
            "the body did not arrive in time: it fell {slack:?} behind {LEAST_RATE} bytes a second"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second in which a sender of so many bytes each second is cut off, within an hour.
    fn cut_off(first: usize, then: usize) -> Option<u64> {
        let start = Instant::now();
        let mut pace = Pace::new(Duration::from_secs(60), start);
        pace.arrived(first, start);
        (1..3600).find(|&second| {
            let now = start + Duration::from_secs(second);
            let late = now >= pace.deadline();
            pace.arrived(then, now);
            late
        })
    }

    #[test]
    fn only_a_sender_below_the_least_rate_is_cut_off() {
        assert_eq!([250_000 / 8, 4096].map(|rate| cut_off(0, rate)), [None; 2]);
        assert_eq!([0, 1, 2048].map(|rate| cut_off(0, rate)), [60, 61, 119].map(Some));
        assert_eq!(cut_off(2 << 20, 0), Some(60));
    }
}
