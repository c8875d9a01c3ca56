//! What becomes of the journal that a crash leaves.
//!
//! SQLite would roll it into whichever file has the name by then, such as a restored backup. So
//! the file is first read as it stands. If it is whole it needs no journal, whosever that is.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::error::Error;
use super::location::Location;
use super::partial::{beside, is_at, sync_folder};

pub(super) const SUFFIX: &str = "-journal";

const MAGIC: [u8; 8] = [0xD9, 0xD5, 0x05, 0xF9, 0x20, 0xA1, 0x63, 0xD7];

/// The start of a database's first page.
type Header = [u8; 72];

/// Applies or removes a journal that no update is using. `check` reads all of a file.
pub(super) fn settle(
    location: &Location,
    check: impl FnOnce(Location) -> Result<(), Error>,
) -> Result<(), Error> {
    let Some(path) = location.real_path() else { return Ok(()) };
    let name = beside(&path, SUFFIX);
    let failed = |error| Error::io(&name, error);
    let journal = match File::open(&name) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        opened => opened.map_err(failed)?,
    };
    // One process settles it while the others wait.
    journal.lock().map_err(failed)?;
    if !is_at(&journal, &name) || !location.has_hot_journal() {
        return Ok(());
    }
    // Closing the database drops this process's locks on it, but under a hot journal it has none.
    let database = File::open(&path).map_err(|error| Error::io(&path, error))?;
    match check(location.without_journal()) {
        Ok(()) => {
            database.sync_all().and_then(|()| remove(&path)).map_err(failed)?;
            tracing::warn!(file = %name.display(), "removed a journal that the file does not need");
            Ok(())
        }
        Err(_) if belongs(&journal, &database).map_err(failed)? => {
            drop(database);
            location.connect("PRAGMA schema_version").map(drop)
        }
        Err(damage) => Err(damage),
    }
}

/// Removes the journal of a file, if it has one.
pub(super) fn remove(database: &Path) -> io::Result<()> {
    match fs::remove_file(beside(database, SUFFIX)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.and_then(|()| sync_folder(database)),
    }
}

/// Whether the update that wrote a journal can have left a file like this one.
///
/// An update never shortens a file, adds one to its count of changes, and keeps its mark.
fn belongs(journal: &File, database: &File) -> io::Result<bool> {
    let (Some(start), Some(now)) = (read::<28>(journal, 0)?, read::<72>(database, 0)?) else {
        return Ok(false);
    };
    let [pages, sector_bytes, page_bytes] = [16, 20, 24].map(|at| number(&start, at));
    if sector_bytes == 0 || database.metadata()?.len() < pages * page_bytes {
        return Ok(false);
    }
    Ok(match old_header(journal, sector_bytes, page_bytes)? {
        Some(old) => {
            let changes = (number(&now, 24) as u32).wrapping_sub(number(&old, 24) as u32);
            old[..18] == now[..18] && old[68..] == now[68..] && changes <= 1
        }
        None => now[68..] == *b"GPIR",
    })
}

/// The journal's copy of the first page. A journal is a run of segments, each of a sector with a
/// count and then so many pages, each between its number and a checksum.
fn old_header(journal: &File, sector_bytes: u64, page_bytes: u64) -> io::Result<Option<Header>> {
    let mut at = 0;
    while let Some(segment) = read::<12>(journal, at)?.filter(|bytes| bytes.starts_with(&MAGIC)) {
        at += sector_bytes;
        for _ in 0..number(&segment, 8) {
            match read::<4>(journal, at)?.map(u32::from_be_bytes) {
                Some(1) => return read(journal, at + 4),
                Some(_) => at += page_bytes + 8,
                None => return Ok(None),
            }
        }
        at = at.next_multiple_of(sector_bytes);
    }
    Ok(None)
}

fn read<const N: usize>(file: &File, at: u64) -> io::Result<Option<[u8; N]>> {
    let mut bytes = [0; N];
    match file.read_exact_at(&mut bytes, at) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
        read => read.map(|()| Some(bytes)),
    }
}

fn number(bytes: &[u8], at: usize) -> u64 {
    bytes[at..at + 4].iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
