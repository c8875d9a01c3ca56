//! Whether a server should follow its file to another version.
//!
//! It follows what another server has written or has loaded. A file that was only put in its place
//! waits for a reload. Servers tell each other what they serve by shared locks on single bytes of
//! the file's folder, which leave nothing behind and keep no old file on the disk.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::file::{self, Checksum, Snapshot};
use super::{Database, Error};

/// What a file holds, to a server of some version of it.
pub(crate) enum News {
    Same,
    /// Another server's version.
    Follow(Database),
    /// A file that no server has taken up.
    Replaced,
}

/// The version that a server serves, made known to others for as long as this lives.
pub(crate) struct Watch {
    database: Database,
    checksum: Checksum,
    file: Option<Checksum>,
    /// It holds the locks.
    _folder: Option<File>,
    /// The head of a file that is [`News::Replaced`], so that it is not read again and again.
    passed_over: Option<Checksum>,
}

impl Watch {
    pub(crate) fn new(database: &Database) -> Self {
        Self::of_file(database, database.file)
    }

    fn of_file(database: &Database, file: Option<Checksum>) -> Self {
        let checksum = database.head.checksum();
        let _folder = locate(database).map(|(path, folder)| {
            for name in file.into_iter().chain([checksum]) {
                lock(&folder, &path, libc::F_OFD_SETLK, libc::F_RDLCK, name);
            }
            folder
        });
        Self { database: database.clone(), checksum, file, _folder, passed_over: None }
    }

    /// Looks at the file of `served`. No other thread may be using that file.
    pub(crate) fn news(&mut self, served: &Database) -> Result<News, Error> {
        if !Arc::ptr_eq(&self.database.head, &served.head) {
            *self = Self::new(served);
        }
        if served.location.in_memory() {
            return Ok(News::Same);
        }
        let file = served.location.identity();
        let checksum = file::head_checksum(&served.location)?;
        if checksum == self.checksum {
            // An equal file may have been put in its place.
            if file != self.file {
                *self = Self::of_file(served, file);
            }
            return Ok(News::Same);
        }
        let place = locate(served);
        let is_served = |name| {
            let held = |(path, folder): &(PathBuf, _)| {
                lock(folder, path, libc::F_OFD_GETLK, libc::F_WRLCK, name)
            };
            place.as_ref().is_some_and(held)
        };
        let adopted = is_served(checksum) || file != self.file && file.is_some_and(is_served);
        if !adopted && self.passed_over == Some(checksum) {
            return Ok(News::Replaced);
        }
        let found = Snapshot::latest(served)?.database().clone();
        if adopted || found.file == self.file && found.version() > served.version() {
            return Ok(News::Follow(found));
        }
        self.passed_over = Some(checksum);
        Ok(News::Replaced)
    }
}

/// Takes or tests the lock for a name of the file at a canonical path. Says whether it is held.
fn lock(folder: &File, path: &Path, command: i32, kind: impl Into<i32>, name: Checksum) -> bool {
    let hash = blake3::keyed_hash(&name, path.file_name().unwrap_or_default().as_encoded_bytes());
    let [a, b, c, d, e, f, g, ..] = *hash.as_bytes();
    // SAFETY: it is a struct of integers.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    (lock.l_type, lock.l_len) = (kind.into() as _, 1);
    lock.l_start = i64::from_le_bytes([a, b, c, d, e, f, g, 0]) as _;
    // SAFETY: the folder is open, and both commands take a pointer to such a struct.
    let done = unsafe { libc::fcntl(folder.as_raw_fd(), command, &mut lock) } == 0;
    done && lock.l_type != libc::F_UNLCK as libc::c_short
}

/// The canonical path of a database's file, and its folder. A link may lead to another each time.
fn locate(database: &Database) -> Option<(PathBuf, File)> {
    let path = database.location.real_path()?;
    let folder = File::open(path.parent()?).ok()?;
    Some((path, folder))
}
