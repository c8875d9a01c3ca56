//! A checked copy of one version of a database.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::draft::{Draft, related};
use super::file::{Snapshot, patiently};
use super::location::Location;
use super::partial::{Partial, is_at};
use super::{Database, Error};
use crate::import::Progress;

const STEP_BYTES: u64 = 64 << 20;

/// Copies `source` to `target`. Updates wait while the bytes are copied, but not for the check.
pub(crate) fn copy(source: &Path, target: &Path) -> Result<Database> {
    let about = source.metadata().map_err(|error| Error::io(source, error))?;
    ensure!(!related(source, target), "the output would replace the input");
    let partial = Partial::claim(target, Some(about))?;

    let (file, snapshot) = patiently(|| hold(source))?;
    let mut progress = Progress::new("copying", Some(file.metadata()?.len()));
    loop {
        match io::copy(&mut (&file).take(STEP_BYTES), &mut partial.file()) {
            Ok(0) => break,
            Ok(bytes) => progress.advance(bytes as usize),
            Err(error) => return Err(Error::io(target, error).into()),
        }
    }
    let head = Arc::clone(&snapshot.database().head);
    drop((snapshot, file, progress));

    let mut progress = Progress::new("checking", Some(head.contents.bytes));
    let copied = Database::new(Arc::new(Location::private(partial.path())?), head);
    let checked =
        Snapshot::of(&copied).and_then(|copy| copy.check(|bytes| progress.advance(bytes)));
    checked.map_err(|error| match error {
        Error::Corrupted(_, cause) => Error::Corrupted(source.into(), cause),
        other => other,
    })?;
    drop(progress);
    Draft(partial).publish(copied.head)
}

/// A file, and the snapshot that keeps it at one version. Closing the file would drop that lock.
fn hold(path: &Path) -> Result<(File, Snapshot), Error> {
    let file = File::open(path).map_err(|error| Error::io(path, error))?;
    let snapshot = Snapshot::open(path)?;
    let replaced = !path.canonicalize().is_ok_and(|real| is_at(&file, &real));
    if replaced { Err(Error::Busy(path.into())) } else { Ok((file, snapshot)) }
}
