//! A new database file, which takes the place of any old one once it is whole.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use gpir_shared::layout::{Layout, packed_bytes};

use super::file::{self, Head, Writer};
use super::location::Location;
use super::partial::{self, Partial, beside};
use super::{Database, Error, Packed, Scratch, journal};
use crate::import::{Imported, Progress};

const TOKEN: &str = ".token";

/// The right to write `DB.partial`. Dropping it removes that file, and leaves `DB` as it was.
pub(crate) struct Draft(pub(super) Partial);

/// Whether a canonical path is a database or one of the files that go with it.
fn goes_with(database: &Path, path: &Path) -> bool {
    let suffixes = ["", partial::SUFFIX, journal::SUFFIX, TOKEN];
    partial::resolve(database)
        .is_ok_and(|database| suffixes.iter().any(|suffix| path == beside(&database, suffix)))
}

/// Whether writing the one file could harm the other, or a file that goes with it.
pub(crate) fn related(one: &Path, other: &Path) -> bool {
    let goes = |database, path| partial::resolve(path).is_ok_and(|path| goes_with(database, &path));
    goes(one, other) || goes(other, one)
}

impl Draft {
    pub(crate) fn claim(path: &Path) -> Result<Self> {
        Partial::claim(path, None).map(Self)
    }

    /// Whether a canonical path is the database or one of the files that go with it.
    pub(crate) fn owns(&self, path: &Path) -> bool {
        path.parent() == self.0.target().parent() && goes_with(self.0.target(), path)
    }

    /// Room to sort its entries in, with so much memory or else the default.
    pub(crate) fn scratch(&self, memory: Option<u64>) -> Scratch {
        Scratch::beside(self.0.target(), memory)
    }

    /// Writes a database that is looked up by key.
    pub(crate) fn keyed(self, packed: &Packed, imported: Imported) -> Result<Database> {
        let mut writer = self.writer()?;
        let mut progress = Progress::new("writing", Some(packed.sorted().bytes));
        packed.read(|number, bytes| {
            progress.advance(bytes.len());
            Ok(writer.put(number, bytes)?)
        })?;
        self.publish(writer.commit(Head::of(packed, imported))?.head)
    }

    /// Writes a database that is looked up by index, as `source` is read.
    pub(crate) fn indexed(self, mut source: impl Read, item_bytes: usize) -> Result<Database> {
        let mut writer = self.writer()?;
        let (mut record, mut layout, mut total_bytes) = (Vec::new(), None, 0);
        for number in 0.. {
            record.clear();
            if source.by_ref().take(packed_bytes(item_bytes) as u64).read_to_end(&mut record)? == 0
            {
                break;
            }
            total_bytes += record.len() as u64;
            layout = Some(Layout::indexed(item_bytes, total_bytes)?);
            writer.put(number, &record)?;
        }
        let layout = layout.context("the input is empty")?;
        let head = Head::new(layout, total_bytes.div_ceil(item_bytes as u64));
        self.publish(writer.commit(head)?.head)
    }

    fn writer(&self) -> Result<Writer, Error> {
        Writer::create(&Arc::new(Location::private(self.0.path())?))
    }

    /// Puts the file, which has this head, in its place.
    pub(super) fn publish(self, head: Arc<Head>) -> Result<Database> {
        let location = Location::file(self.0.target())?;
        self.0.publish(|| {
            // The lock waits for an update of the old file, and settles one that was cut off.
            let lock = file::patiently(|| file::connect(&location, "BEGIN IMMEDIATE"));
            if let Err(busy @ Error::Busy(_)) = lock {
                return Err(busy);
            }
            journal::remove(&location.path).map_err(|error| Error::io(&location.path, error))?;
            Ok(lock)
        })?;
        Ok(Database::new(Arc::new(location), head))
    }
}
