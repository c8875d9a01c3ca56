//! How far long work has come, on standard error.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// The first line of a log comes after this long, and later ones at growing intervals.
const FIRST_LINE: Duration = Duration::from_secs(1);
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
/// A look at the clock costs as much as sorting an entry, so it comes only this often.
const STEP_BYTES: usize = 16 << 10;

/// A bar on a terminal, and a line now and then anywhere else.
pub(crate) struct Progress {
    bar: ProgressBar,
    /// Bytes that the bar has not been told of.
    pending: usize,
    started: Instant,
    next_line: Duration,
}

impl Progress {
    pub(crate) fn new(doing: &'static str, total_bytes: Option<u64>) -> Self {
        let (bar, template) = match total_bytes {
            Some(total) => (ProgressBar::new(total), "{msg} {wide_bar} {bytes} of {total_bytes}"),
            None => (ProgressBar::no_length(), "{msg} {bytes}"),
        };
        let style = ProgressStyle::with_template(template);
        let bar = bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        let bar = bar.with_message(doing).with_finish(ProgressFinish::AndClear);
        Self { bar, pending: 0, started: Instant::now(), next_line: FIRST_LINE }
    }

    pub(crate) fn advance(&mut self, bytes: usize) {
        self.pending += bytes;
        if self.pending < STEP_BYTES {
            return;
        }
        self.bar.inc(std::mem::take(&mut self.pending) as u64);
        let elapsed = self.started.elapsed();
        if self.bar.is_hidden() && elapsed >= self.next_line {
            self.next_line = elapsed + elapsed.min(LONGEST_SILENCE);
            let (doing, done) = (self.bar.message(), ByteSize(self.bar.position()));
            let total = self.bar.length().map(|total| format!(" of {}", ByteSize(total)));
            // The work matters more than a log that has been closed.
            let _ = writeln!(io::stderr(), "{doing}: {done}{}", total.unwrap_or_default());
        }
    }
}
