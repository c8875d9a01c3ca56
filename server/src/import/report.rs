//! What the operator is told: assumptions, probable mistakes, and each row that is left out.

use std::fmt::{self, Display};
use std::io::{self, Write};

use anyhow::{Error, Result, bail, ensure};

/// An update's report is held in memory, and then sent whole.
const MAX_HELD_ROWS: u64 = 100_000;

/// Where a row stands in its input.
#[derive(Clone, Copy)]
pub(super) enum Spot {
    Line(u64),
    /// In a spreadsheet.
    Row(u64),
}

impl Display for Spot {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(out, "line {number}"),
            Self::Row(number) => write!(out, "row {number}"),
        }
    }
}

#[derive(Default)]
pub(super) struct Report {
    /// Whether to print at once, and hold nothing.
    pub(super) aloud: bool,
    pub(super) skip_bad_rows: bool,
    /// The fault is then not the row's, so to skip it would lose data.
    pub(super) sink_failed: bool,
    /// The name of what is being read, where there are several.
    pub(super) source: Option<String>,
    /// Hashes with a count of 0.
    pub(super) padding: u64,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
    bad_rows: u64,
    topics: Vec<&'static str>,
}

impl Report {
    pub(super) fn note(&mut self, text: impl Display) {
        let text = self.with_source(text);
        if self.aloud { note(&text) } else { self.notes.push(text) }
    }

    pub(super) fn warn(&mut self, text: impl Display) {
        let text = self.with_source(text);
        if self.aloud { warn(&text) } else { self.warnings.push(text) }
    }

    /// Whether nothing has yet been said on this topic. From now on it counts as said.
    pub(super) fn first(&mut self, topic: &'static str) -> bool {
        let first = !self.topics.contains(&topic);
        self.topics.extend(first.then_some(topic));
        first
    }

    /// Ends the import at a row that cannot be taken, or else reports that it is left out.
    pub(super) fn bad_row(&mut self, spot: Spot, cause: Error, text: &str) -> Result<()> {
        if self.sink_failed {
            return Err(cause);
        }
        if !self.skip_bad_rows {
            bail!("{spot}: {cause:#}; --skip-bad-rows leaves out such rows, and lists them");
        }
        self.bad_rows += 1;
        let held = self.aloud || self.bad_rows <= MAX_HELD_ROWS;
        ensure!(held, "{spot}: an update may leave out at most {MAX_HELD_ROWS} rows");
        match text.trim() {
            "" => self.note(format_args!("left out {spot}: {cause:#}")),
            text => self.note(format_args!("left out {spot}: {cause:#}: {}", quote(text))),
        }
        Ok(())
    }

    pub(super) fn sum_up(&mut self) {
        self.source = None;
        if let count @ 1.. = self.padding {
            self.note(format_args!("hashes left out as padding, for a count of 0: {count}"));
        }
        if let count @ 1.. = self.bad_rows {
            self.warn(format_args!("bad rows left out: {count}"));
        }
    }

    fn with_source(&self, text: impl Display) -> String {
        match &self.source {
            Some(source) => format!("{}: {text}", quote(source)),
            None => text.to_string(),
        }
    }
}

/// Text from a file, made short and safe to print.
pub(crate) fn quote(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(120)];
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}

/// Names from a file, likewise.
pub(super) fn quote_all<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let mut names = names.into_iter();
    let listed: Vec<_> = names.by_ref().take(100).map(|name| quote(name)).collect();
    listed.join(", ") + if names.next().is_some() { " and more" } else { "" }
}

/// Tells the operator something that is not a result.
pub(crate) fn note(text: &str) {
    // The work matters more than a log that has been closed.
    let _ = writeln!(io::stderr(), "note: {text}");
}

/// Tells the operator of a probable mistake.
pub(crate) fn warn(text: &str) {
    let _ = writeln!(io::stderr(), "warning: {text}");
}
