//! The database file: plain records with checksums, in SQLite.
//!
//! Entries gather in a [`Pile`], are [`Packed`] into records, and become a file through a
//! [`Draft`]. A [`Database`] names one version of that file, and [`Staged`] is the next.

mod changes;
mod columns;
mod copy;
mod draft;
mod error;
mod feed;
mod file;
mod indexed;
mod journal;
mod keyed;
mod location;
mod pace;
mod pack;
mod partial;
mod patch;
mod pile;
mod sort;
mod update;
mod watch;

use std::path::Path;
use std::sync::Arc;

use gpir_shared::layout::Layout;
use gpir_shared::layout::entry::Entry;

use crate::import::Importer;
pub(crate) use crate::import::Upload;
pub(crate) use changes::{Changes, Effect, Keys};
pub(crate) use copy::copy;
pub(crate) use draft::{Draft, related};
pub(crate) use error::Error;
use file::{Checksum, Head, Writer};
pub(crate) use file::{FORMAT, Snapshot};
use location::Location;
use pace::Pace;
pub(crate) use pack::{Packed, Room};
pub(crate) use partial::{Partial, give};
pub(crate) use pile::{Pile, show_key};
pub(crate) use sort::{Scratch, Sorter};
pub(crate) use update::Staged;
pub(crate) use watch::{News, Watch};

/// One version of a database. It holds no file open, so the file can be replaced under it; to
/// read or update it then fails with [`Error::Stale`].
#[derive(Clone)]
pub(crate) struct Database {
    location: Arc<Location>,
    head: Arc<Head>,
    /// Which file it was read from or written to, since another may take the name.
    file: Option<Checksum>,
    pace: Pace,
}

impl Database {
    fn new(location: Arc<Location>, head: Arc<Head>) -> Self {
        Self { location, head, file: None, pace: Pace::default() }
    }

    /// Reads and checks what a file says of itself. Its records are checked as they are read.
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        Ok(Snapshot::open(path)?.database().clone())
    }

    /// The built-in database. It lives in memory, and so do its updates.
    pub(crate) fn demo() -> anyhow::Result<Self> {
        let location = Arc::new(Location::memory("Unicode characters")?);
        let mut pile = Pile::new(&location.scratch());
        let mut sink = |entry: Entry<'_>| pile.add(entry);
        let mut importer = Importer::new(true, &mut sink)?;
        importer.demo()?;
        let imported = importer.finish();
        let packed =
            Packed::new(pile.sort(&imported.schema, |_| ())?, &imported.schema, Room::Built)?;
        let mut writer = Writer::create(&location)?;
        packed.read(|number, bytes| Ok(writer.put(number, bytes)?))?;
        Ok(writer.commit(Head::of(&packed, imported))?)
    }

    /// The file's name without its extension.
    pub(crate) fn name(&self) -> &str {
        &self.location.name
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.head.layout
    }

    /// 1 when built, and one more with each update.
    pub(crate) fn version(&self) -> u64 {
        self.head.version
    }

    /// How many keys or indices there are.
    pub(crate) fn entries(&self) -> u64 {
        self.head.entries
    }

    /// A few keys that it holds.
    pub(crate) fn examples(&self) -> &[String] {
        &self.head.examples
    }

    /// Whether a table was built from JSON.
    pub(crate) fn is_json(&self) -> bool {
        self.head.json
    }

    /// Bytes of the records that are in use.
    pub(crate) fn used_bytes(&self) -> u64 {
        self.head.contents.bytes
    }

    /// The share of the records' bytes that is in use.
    pub(crate) fn fill(&self) -> f64 {
        let layout = self.layout();
        self.used_bytes() as f64 / (layout.records() as f64 * layout.record_bytes() as f64)
    }
}

#[cfg(test)]
mod tests;
