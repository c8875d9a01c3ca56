//! How often the layout changes.
//!
//! Each change sends clients back for the manifest, and one on a slow line would never catch up
//! with a layout that changed at every put. So a change that follows closely on another makes room
//! everywhere at once, and so does each later one while the data keeps growing.

use std::time::{Duration, Instant};

use super::pack::Room;

/// How soon a second change shows that inserts are steady, and how long they are then expected.
const CLOSE: Duration = Duration::from_secs(10);
const STEADY: Duration = Duration::from_secs(600);
/// Larger data takes too long to encode, and too much memory to double.
const MOST_BYTES: u64 = 256 << 20;
/// Small data gets more room in proportion: for so many more puts, up to so many bytes.
const PUTS: u64 = 200;
const LEAST_SPARE_BYTES: u64 = 7 << 20;

#[derive(Clone, Copy, Default)]
pub(super) struct Pace {
    /// Until when a change counts as following on the last.
    hurried_until: Option<Instant>,
}

impl Pace {
    /// The room to make, in place of a cheaper change, for data of so many bytes and such puts.
    pub(super) fn ample_room(self, bytes: u64, put_bytes: u64) -> Option<Room> {
        let spare = (bytes * 4 / 5).max((PUTS * put_bytes).min(LEAST_SPARE_BYTES));
        let percent = (100 * bytes / (bytes + spare).max(1)).max(25);
        (self.is_hurried() && bytes <= MOST_BYTES).then_some(Room::Ample(percent as usize))
    }

    /// The pace once the layout has changed.
    pub(super) fn changed(self) -> Self {
        Self {
            hurried_until: Some(Instant::now() + if self.is_hurried() { STEADY } else { CLOSE }),
        }
    }

    fn is_hurried(self) -> bool {
        self.hurried_until.is_some_and(|until| Instant::now() < until)
    }
}
