//! What an update is asked to do, and what comes of it.

use serde::{Deserialize, Serialize};

use crate::import::{ReadOptions, Upload};

/// How many keys of each sort are named.
const NAMED: usize = 20;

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
    /// Whether to refuse uploads whose columns differ from the database's.
    pub(crate) strict: bool,
}

/// Keys or indices that an update writes, removes, and would remove if they were there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    pub(crate) put: u64,
    pub(crate) deleted: u64,
    pub(crate) missing: u64,
}

/// What an update does to the data, as the admin routes report it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Effect {
    pub(crate) added: Keys,
    pub(crate) replaced: Keys,
    /// Put with the value that they had.
    pub(crate) unchanged: Keys,
    pub(crate) deleted: Keys,
    /// To be deleted, but not there.
    pub(crate) absent: Keys,
    pub(crate) added_columns: Vec<String>,
    pub(crate) emptied_columns: Vec<String>,
    pub(crate) notes: Vec<String>,
    pub(crate) warnings: Vec<String>,
}

/// A count of keys or indices, and some of them as a message would show them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Keys {
    pub(crate) count: u64,
    pub(crate) some: Vec<String>,
}

impl Effect {
    /// Counts a key that goes from one value, or none, to another.
    pub(super) fn count(
        &mut self,
        old: Option<&[u8]>,
        new: Option<&[u8]>,
        name: impl FnOnce() -> String,
    ) {
        let keys = match (old, new) {
            (None, None) => &mut self.absent,
            (None, Some(_)) => &mut self.added,
            (Some(_), None) => &mut self.deleted,
            _ if old == new => &mut self.unchanged,
            _ => &mut self.replaced,
        };
        keys.count += 1;
        if keys.some.len() < NAMED {
            keys.some.push(name());
        }
    }

    pub(super) fn counts(&self) -> Counts {
        let put = self.added.count + self.replaced.count + self.unchanged.count;
        Counts { put, deleted: self.deleted.count, missing: self.absent.count }
    }
}
