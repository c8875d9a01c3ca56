//! Format 1 of the database file, as docs/storage.md defines it. Every later release reads it.
//!
//! SQLite's rollback journal makes a transaction atomic and durable, and leaves one file at rest.
//! SQLite has no checksums, so each record has one, and the head has one that covers them all.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gpir_shared::layout::Layout;
use gpir_shared::layout::entry::{self, Entry};
use rusqlite::{Connection, OptionalExtension, params};
use serde::{Deserialize, Serialize};

use super::location::Location;
use super::{Database, Error, Packed, journal};
use crate::import::Imported;

/// The version of the format, kept as SQLite's `user_version`.
pub(crate) const FORMAT: u32 = 1;
pub(super) const APPLICATION_ID: u32 = u32::from_be_bytes(*b"GPIR");
/// How long work that is costly to repeat waits for a lock.
const LONG_WAIT: Duration = Duration::from_secs(600);

const TABLES: &str = "
    CREATE TABLE head (checksum BLOB NOT NULL, bytes BLOB NOT NULL);
    CREATE TABLE records (number INTEGER PRIMARY KEY, checksum BLOB NOT NULL, bytes BLOB NOT NULL);";

pub(super) type Checksum = [u8; 32];

/// All that a file holds besides its records, in postcard. Its fields are part of the format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Head {
    pub(super) version: u64,
    pub(super) entries: u64,
    pub(super) contents: Contents,
    pub(super) json: bool,
    pub(super) examples: Vec<String>,
    pub(super) layout: Layout,
}

/// The sum of the records' lengths and the XOR of their checksums. A [`Writer`] keeps both.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Contents {
    pub(super) bytes: u64,
    digest: Checksum,
}

impl Contents {
    /// Counts a record in, or with a negative length, out.
    fn count(&mut self, length: i64, checksum: Checksum) {
        self.bytes = self.bytes.wrapping_add_signed(length);
        self.digest.iter_mut().zip(checksum).for_each(|(sum, byte)| *sum ^= byte);
    }
}

impl Head {
    pub(super) fn new(layout: Layout, entries: u64) -> Self {
        let (contents, examples) = Default::default();
        Self { version: 1, entries, contents, json: false, examples, layout }
    }

    pub(super) fn checksum(&self) -> Checksum {
        blake3::hash(&postcard::to_allocvec(self).unwrap_or_default()).into()
    }

    pub(super) fn of(packed: &Packed, Imported { json, examples, .. }: Imported) -> Self {
        Self { json, examples, ..Self::new(packed.layout().clone(), packed.sorted().len) }
    }
}

fn record_checksum(number: usize, bytes: &[u8]) -> Checksum {
    blake3::Hasher::new().update(bytes).update(&(number as u64).to_le_bytes()).finalize().into()
}

/// Opens a connection, once any journal of a crash is dealt with, and runs `first` on it.
pub(super) fn connect(location: &Location, first: &str) -> Result<Connection, Error> {
    journal::settle(location, |bare| Snapshot::at(&Arc::new(bare))?.check(|_| ()))?;
    location.connect(first)
}

/// Tries again, for up to [`LONG_WAIT`], while another program holds the lock.
pub(super) fn patiently<T>(attempt: impl Fn() -> Result<T, Error>) -> Result<T, Error> {
    let started = Instant::now();
    loop {
        match attempt() {
            Err(Error::Busy(_)) if started.elapsed() < LONG_WAIT => {}
            outcome => return outcome,
        }
    }
}

/// Names the version that a file holds, at little cost however large its head is.
pub(super) fn head_checksum(location: &Location) -> Result<Checksum, Error> {
    let select = |connection: Connection| {
        location.check(connection.query_row("SELECT checksum FROM head", [], |row| row.get(0)))
    };
    connect(location, "").and_then(select).map_err(|error| error.explained(&location.path))
}

/// A transaction in which a file stays at one version.
pub(crate) struct Snapshot {
    connection: Connection,
    database: Database,
}

impl Snapshot {
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        Self::at(&Arc::new(Location::file(path)?))
    }

    pub(super) fn at(location: &Arc<Location>) -> Result<Self, Error> {
        Self::begin(location, "BEGIN")
    }

    /// The file of `database`, at whatever version it holds now.
    pub(crate) fn latest(database: &Database) -> Result<Self, Error> {
        let mut snapshot = Self::at(&database.location)?;
        snapshot.database.pace = database.pace;
        Ok(snapshot)
    }

    /// The file of `database`, if it still holds that version.
    pub(super) fn of(database: &Database) -> Result<Self, Error> {
        Self::at(&database.location)?.matching(database)
    }

    fn matching(self, database: &Database) -> Result<Self, Error> {
        let same = self.database.head == database.head;
        if same { Ok(self) } else { Err(Error::Stale(database.location.path.clone())) }
    }

    fn begin(location: &Arc<Location>, begin: &str) -> Result<Self, Error> {
        // Asked first, so that a file that is replaced meanwhile never passes for the one read.
        let file = location.identity();
        let begun = connect(location, begin).and_then(|connection| {
            let head = Arc::new(read_head(location, &connection)?);
            Ok(Self {
                connection,
                database: Database { file, ..Database::new(Arc::clone(location), head) },
            })
        });
        begun.map_err(|error| error.explained(&location.path))
    }

    pub(crate) fn database(&self) -> &Database {
        &self.database
    }

    /// Passes every record to `take` in order, and checks that they are those of the head.
    pub(crate) fn read<E: From<Error>>(
        &self,
        mut take: impl FnMut(usize, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut contents = Contents::default();
        for number in 0..self.database.layout().records() {
            let (checksum, bytes) = self.checked_record(number)?;
            contents.count(bytes.len() as i64, checksum);
            take(number, &bytes)?;
        }
        let Database { location, head, .. } = &self.database;
        if contents != head.contents {
            return Err(location.corrupted("its records are of another version").into());
        }
        Ok(())
    }

    /// Checks every record, and then the pages that only an update would use.
    pub(super) fn check(&self, mut advance: impl FnMut(usize)) -> Result<(), Error> {
        self.read(|_, record| {
            advance(record.len());
            Ok::<_, Error>(())
        })?;
        let location = &self.database.location;
        let verdict = self.connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0));
        match location.check::<String>(verdict)? {
            verdict if verdict == "ok" => Ok(()),
            fault => Err(location.corrupted(fault.lines().last().unwrap_or_default())),
        }
    }

    /// The entries of one of its records.
    pub(crate) fn entries<'a>(&self, record: &'a [u8]) -> Result<Vec<Entry<'a>>, Error> {
        entry::entries(record).map_err(|error| self.database.location.corrupted(error))
    }

    pub(super) fn record(&self, number: usize) -> Result<Vec<u8>, Error> {
        Ok(self.checked_record(number)?.1)
    }

    fn checked_record(&self, number: usize) -> Result<(Checksum, Vec<u8>), Error> {
        let location = &self.database.location;
        let select = "SELECT checksum, bytes FROM records WHERE number = ?";
        let found = self.connection.prepare_cached(select).and_then(|mut select| {
            select.query_row([number as i64], |row| Ok((row.get(0)?, row.get(1)?))).optional()
        });
        let missing = || location.corrupted(format!("record {number} is missing"));
        let (checksum, bytes): (_, Vec<u8>) = location.check(found)?.ok_or_else(missing)?;
        let fits = bytes.len() <= self.database.layout().record_bytes();
        if !fits || checksum != record_checksum(number, &bytes) {
            return Err(location.corrupted(format!("record {number} fails its checksum")));
        }
        Ok((checksum, bytes))
    }
}

fn read_head(location: &Location, connection: &Connection) -> Result<Head, Error> {
    let pragma = |name| {
        location.check(connection.pragma_query_value(None, name, |row| row.get::<_, i64>(0)))
    };
    let path = &location.path;
    if pragma("application_id")? != i64::from(APPLICATION_ID) {
        return Err(Error::Foreign(path.clone()));
    }
    match pragma("user_version")? {
        ..=0 => return Err(location.corrupted("it has no format version")),
        newer if newer > FORMAT.into() => return Err(Error::Newer(path.clone(), newer as u32)),
        _ => {}
    }
    // SQLite itself would fill a last page that is cut short with zeros.
    if !location.in_memory() {
        let size = path.metadata().map_err(|error| Error::io(path, error))?.len();
        if (size as i64) < pragma("page_count")? * pragma("page_size")? {
            return Err(Error::Truncated(path.clone(), size));
        }
    }
    let select = "SELECT checksum, bytes FROM head";
    let found = connection.query_row(select, [], |row| Ok((row.get(0)?, row.get(1)?)));
    let (checksum, bytes): (Checksum, Vec<u8>) = location.check(found)?;
    if blake3::hash(&bytes) != checksum {
        return Err(location.corrupted("its head fails its checksum"));
    }
    postcard::from_bytes(&bytes).map_err(|_| location.corrupted("its head is malformed"))
}

/// A transaction that makes the next version. Dropping it changes nothing.
pub(super) struct Writer {
    connection: Connection,
    location: Arc<Location>,
    file: Option<Checksum>,
    contents: Contents,
}

impl Writer {
    /// Starts an empty file. Nobody reads it yet, so it needs no journal.
    pub(super) fn create(location: &Arc<Location>) -> Result<Self, Error> {
        let connection = location.connect(&format!(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN; {TABLES}
             PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
        ))?;
        Ok(Self {
            connection,
            location: Arc::clone(location),
            file: None,
            contents: Contents::default(),
        })
    }

    /// Starts from `database`, if its file still holds that version.
    pub(super) fn update(database: &Database) -> Result<Self, Error> {
        // Deleting the journal is the commit, and only EXTRA waits for that to reach the disk.
        // With a lesser lock, each record would wait for readers anew.
        let begin = "PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON; BEGIN EXCLUSIVE";
        let Snapshot { connection, database: Database { location, head, file, .. } } =
            patiently(|| Snapshot::begin(&database.location, begin))?.matching(database)?;
        Ok(Self { connection, location, file, contents: head.contents })
    }

    /// Removes every record.
    pub(super) fn clear(&mut self) -> Result<(), Error> {
        self.contents = Contents::default();
        self.location.check(self.connection.execute_batch("DELETE FROM records"))
    }

    /// Adds or replaces a record.
    pub(super) fn put(&mut self, number: usize, bytes: &[u8]) -> Result<(), Error> {
        let (checksum, number) = (record_checksum(number, bytes), number as i64);
        let mut put = || {
            let select = "SELECT length(bytes), checksum FROM records WHERE number = ?";
            let mut select = self.connection.prepare_cached(select)?;
            let old = select.query_row([number], |row| Ok((row.get::<_, i64>(0)?, row.get(1)?)));
            if let Some((length, checksum)) = old.optional()? {
                self.contents.count(-length, checksum);
            }
            self.contents.count(bytes.len() as i64, checksum);
            let mut replace =
                self.connection.prepare_cached("REPLACE INTO records VALUES (?, ?, ?)")?;
            replace.execute(params![number, checksum, bytes])
        };
        self.location.check(put()).map(drop)
    }

    /// Makes the version durable, under a head that lacks only its [`Contents`].
    pub(super) fn commit(self, head: Head) -> Result<Database, Error> {
        let Self { connection, location, file, contents } = self;
        let head = Head { contents, ..head };
        let bytes = postcard::to_allocvec(&head).map_err(|error| location.corrupted(error))?;
        let row = params![blake3::hash(&bytes).as_bytes().to_owned(), bytes];
        location.check(
            connection.execute("REPLACE INTO head (rowid, checksum, bytes) VALUES (1, ?, ?)", row),
        )?;
        location.check(connection.execute_batch("COMMIT"))?;
        Ok(Database { file, ..Database::new(location, Arc::new(head)) })
    }
}
