//! The memory and the disk that a sort may use.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::memory;
use crate::store::error::Error;

const DEFAULT_BYTES: u64 = 1 << 30;
/// What reading an input and writing a database take besides.
const OTHER_BYTES: u64 = 64 << 20;

/// A budget of memory, and a folder for what exceeds it.
#[derive(Clone)]
pub(crate) struct Scratch {
    folder: PathBuf,
    memory: u64,
}

impl Scratch {
    pub(crate) const LEAST_BYTES: u64 = 1 << 20;

    /// Room on the disk of `file`, since the system's temporary folder is often in memory. The
    /// budget is less than is `wanted` where the process's limits say so.
    pub(crate) fn beside(file: &Path, wanted: Option<u64>) -> Self {
        // Growing buffers reserve up to twice what they hold.
        let room = memory::available().unwrap_or(u64::MAX).saturating_sub(OTHER_BYTES) / 2;
        let memory = wanted.unwrap_or(DEFAULT_BYTES).min(room).max(Self::LEAST_BYTES);
        let folder = file.parent().filter(|folder| *folder != Path::new(""));
        Self { folder: folder.unwrap_or(Path::new(".")).into(), memory }
    }

    /// What each may hold of a sort's four parts: a batch, the runs, their readers and the result.
    pub(super) fn share(&self) -> usize {
        (self.memory / 4).try_into().unwrap_or(usize::MAX)
    }

    /// A file with no name, of which nothing is left however the process ends, and its folder.
    pub(super) fn file(&self) -> Result<(File, PathBuf), Error> {
        let make = |folder: &Path| tempfile::tempfile_in(folder).map(|file| (file, folder.into()));
        let made = make(&self.folder).or_else(|error| match error.kind() {
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
                make(&std::env::temp_dir()).map_err(|_| error)
            }
            _ => Err(error),
        });
        made.map_err(|error| Error::io(&self.folder, error))
    }
}
