//! What can go wrong with a database file, in an operator's terms.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use rusqlite::{ErrorCode, ffi};
use rustix::process::{Resource, getrlimit};

use super::file::{APPLICATION_ID, FORMAT};

const SQLITE_MARK: &[u8] = b"SQLite format 3\0";
const SQLITE_HEADER_BYTES: usize = 100;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// An update's own fault. Nothing was changed.
    #[error("{0}")]
    Rejected(String),
    #[error("{0} has been replaced or changed since it was loaded: reload it first")]
    Stale(PathBuf),
    #[error("{0} is locked by another program: try again")]
    Busy(PathBuf),
    #[error("cannot write {0}: the disk is full")]
    Full(PathBuf),
    #[error("the update needs more than the {0} of memory that is free: send it in smaller parts")]
    Memory(ByteSize),
    #[error("{0} is not a GPIR database: `gpir build` makes one")]
    Foreign(PathBuf),
    #[error("{0} is truncated: it has only {1} bytes")]
    Truncated(PathBuf, u64),
    #[error("{0} is corrupted: {1}")]
    Corrupted(PathBuf, String),
    #[error("{0} has the newer format {1}, and this gpir reads format {FORMAT}: upgrade gpir")]
    Newer(PathBuf, u32),
    #[error("cannot use {0}: {1}")]
    Io(PathBuf, String),
}

impl Error {
    /// Blames an update, unless it was the disk that failed it.
    pub(super) fn rejected(cause: impl Into<anyhow::Error>) -> Self {
        cause.into().downcast().unwrap_or_else(|cause| Self::Rejected(format!("{cause:#}")))
    }

    /// Refuses an update that would take the last of the memory.
    pub(super) fn require_memory(needed: u64, free: Option<u64>) -> Result<(), Self> {
        match free {
            Some(free) if free < needed => Err(Self::Memory(ByteSize(free))),
            _ => Ok(()),
        }
    }

    pub(crate) fn io(path: &Path, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::Full(path.into()),
            _ => Self::Io(path.into(), error.to_string()),
        }
    }

    pub(super) fn sqlite(path: &Path, error: rusqlite::Error) -> Self {
        let path = path.to_owned();
        let Some(&ffi::Error { code, extended_code }) = error.sqlite_error() else {
            return Self::Corrupted(path, format!("its tables are not as expected ({error})"));
        };
        match code {
            _ if extended_code.get() == ffi::SQLITE_READONLY_DBMOVED => Self::Stale(path),
            ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked => Self::Busy(path),
            ErrorCode::DiskFull => Self::Full(path),
            ErrorCode::SystemIoFailure if let Some(limit) = getrlimit(Resource::Fsize).current => {
                Self::Io(path, format!("{error}; `ulimit -f` limits a file to {}", ByteSize(limit)))
            }
            ErrorCode::ReadOnly => Self::Io(path, "it or its folder is read-only".into()),
            ErrorCode::DatabaseCorrupt
            | ErrorCode::NotADatabase
            | ErrorCode::TooBig
            | ErrorCode::Unknown => Self::Corrupted(path, error.to_string()),
            _ => Self::Io(path, error.to_string()),
        }
    }

    /// A better name for why a file would not open, if its first bytes give one.
    ///
    /// Closing a file drops all of this process's locks on it, so no connection may be in use.
    pub(super) fn explained(self, path: &Path) -> Self {
        if !matches!(self, Self::Corrupted(..) | Self::Foreign(_) | Self::Io(..)) {
            return self;
        }
        let mut header = Vec::new();
        let size = File::open(path).and_then(|file| {
            (&file).take(SQLITE_HEADER_BYTES as u64).read_to_end(&mut header)?;
            Ok(file.metadata()?.len())
        });
        let size = match size {
            Ok(size) => size,
            Err(error) => return Self::io(path, error),
        };
        let marked = header.iter().zip(SQLITE_MARK).all(|(byte, expected)| byte == expected);
        if header.len() < SQLITE_HEADER_BYTES {
            return if marked {
                Self::Truncated(path.into(), size)
            } else {
                Self::Foreign(path.into())
            };
        }
        let number = |at: usize, bytes: usize| {
            header[at..at + bytes].iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
        };
        let (page_bytes, pages, application) = (number(16, 2), number(28, 4), number(68, 4));
        match (marked, application == u64::from(APPLICATION_ID)) {
            (_, false) => Self::Foreign(path.into()),
            (false, true) => Self::Corrupted(path.into(), "its header is damaged".into()),
            (true, true) if size < page_bytes * pages => Self::Truncated(path.into(), size),
            (true, true) => self,
        }
    }
}
