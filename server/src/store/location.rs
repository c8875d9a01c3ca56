//! Where a database is kept, and how SQLite gets at it.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, UNIX_EPOCH};

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags, ffi};

use super::error::Error;
use super::file::Checksum;
use super::sort::Scratch;

/// Another program's lock is tried this often, since steady updates leave only short gaps.
const PAUSE: Duration = Duration::from_millis(2);
/// About ten seconds' worth. Unit tests sit such waits out.
const TRIES: i32 = if cfg!(test) { 50 } else { 5000 };

pub(super) struct Location {
    pub(super) name: String,
    pub(super) path: PathBuf,
    access: Access,
}

enum Access {
    /// With SQLite's locks and journal.
    Shared,
    /// The caller has locked the file by other means.
    Private,
    /// For reading the file as it stands.
    WithoutJournal,
    /// A database in memory lasts as long as a connection to it.
    Memory(#[allow(dead_code, reason = "it only stays open")] Option<Mutex<Connection>>),
}

impl Location {
    pub(super) fn file(path: &Path) -> Result<Self, Error> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        // SQLite gives some relative names, such as `:memory:`, a meaning of their own.
        let path = std::path::absolute(path).map_err(|error| Error::io(path, error))?;
        Ok(Self { name, path, access: Access::Shared })
    }

    pub(super) fn private(path: &Path) -> Result<Self, Error> {
        Ok(Self { access: Access::Private, ..Self::file(path)? })
    }

    pub(super) fn without_journal(&self) -> Self {
        Self { name: self.name.clone(), path: self.path.clone(), access: Access::WithoutJournal }
    }

    pub(super) fn memory(name: &str) -> Result<Self, Error> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let path = format!("/memory-{}", COUNT.fetch_add(1, Ordering::Relaxed)).into();
        let location = Self { name: name.into(), path, access: Access::Memory(None) };
        Ok(Self { access: Access::Memory(Some(Mutex::new(location.connect("")?))), ..location })
    }

    pub(super) fn in_memory(&self) -> bool {
        matches!(self.access, Access::Memory(_))
    }

    /// The canonical path of a file that other processes may be using too.
    pub(super) fn real_path(&self) -> Option<PathBuf> {
        matches!(self.access, Access::Shared).then(|| self.path.canonicalize().ok())?
    }

    /// Tells one file from another. The number of a deleted one is soon used again.
    pub(super) fn identity(&self) -> Option<Checksum> {
        let about = self.path.metadata().ok()?;
        let born = about.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        let numbers = [about.dev().into(), about.ino().into(), born.unwrap_or_default().as_nanos()];
        Some(blake3::hash(numbers.map(u128::to_le_bytes).as_flattened()).into())
    }

    /// Room to sort its entries in.
    pub(super) fn scratch(&self) -> Scratch {
        let path = self.real_path().unwrap_or_else(|| std::env::temp_dir().join(&self.name));
        Scratch::beside(&path, None)
    }

    /// Opens a connection and runs `first` on it.
    pub(super) fn connect(&self, first: &str) -> Result<Connection, Error> {
        let open = |vfs| {
            let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
            Connection::open_with_flags_and_vfs(&self.path, flags, vfs)
        };
        let mut connection = self.check(match self.access {
            Access::Shared => open("unix"),
            Access::Private => open("unix-none"),
            Access::Memory(_) => open("memdb"),
            Access::WithoutJournal => {
                let bytes = self.path.as_os_str().as_bytes().iter();
                let escaped: String = bytes.map(|byte| format!("%{byte:02X}")).collect();
                let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
                Connection::open_with_flags(format!("file:{escaped}?immutable=1"), flags)
            }
        })?;
        self.check(connection.busy_handler(Some(|tries| {
            std::thread::sleep(PAUSE);
            tries < TRIES
        })))?;
        self.check(connection.execute_batch(first))?;
        Ok(connection)
    }

    /// Whether the next connection would roll a journal back. One that may not write says so.
    pub(super) fn has_hot_journal(&self) -> bool {
        let read = Connection::open_with_flags(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY)
            .and_then(|connection| connection.execute_batch("PRAGMA schema_version"));
        let code = read.err().and_then(|error| Some(error.sqlite_error()?.extended_code.get()));
        code == Some(ffi::SQLITE_READONLY_ROLLBACK)
    }

    pub(super) fn check<T>(&self, outcome: rusqlite::Result<T>) -> Result<T, Error> {
        outcome.map_err(|error| Error::sqlite(&self.path, error))
    }

    pub(super) fn corrupted(&self, cause: impl ToString) -> Error {
        Error::Corrupted(self.path.clone(), cause.to_string())
    }
}
