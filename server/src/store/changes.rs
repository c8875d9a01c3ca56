//! What an update is asked to do, and what comes of it.

use crate::import::{ReadOptions, Upload};

/// What an operator asks for.
#[derive(Default)]
pub(crate) struct Changes {
    /// Files whose entries are added. They replace all rows of the keys that they hold.
    pub(crate) uploads: Vec<Upload>,
    pub(crate) options: ReadOptions,
    /// Where the bytes of an upload go, in a database by index.
    pub(crate) index: Option<u64>,
    /// Keys to remove, as typed.
    pub(crate) deletes: Vec<String>,
}

/// Keys or indices that an update writes, removes, and would remove if they were there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    pub(crate) put: u64,
    pub(crate) deleted: u64,
    pub(crate) missing: u64,
}
