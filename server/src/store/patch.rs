//! The records of a version that is not yet written.

use std::collections::BTreeMap;

use anyhow::Result;

use super::file::Snapshot;
use super::pack::Packed;

/// A changed record is held so many times, old and new, between here and the back ends.
pub(super) const COPIES: u64 = 8;

/// The new bytes of some records.
pub(super) type Patch = BTreeMap<usize, Vec<u8>>;

pub(super) enum Records {
    Patched(Patch),
    Repacked(Box<Packed>),
}

/// Passes every record to `take` in order, with those of `patch` in place of the stored ones.
pub(super) fn read_patched(
    snapshot: &Snapshot,
    patch: &Patch,
    mut take: impl FnMut(usize, &[u8]) -> Result<()>,
) -> Result<()> {
    snapshot.read(|number, bytes| take(number, patch.get(&number).map_or(bytes, Vec::as_slice)))?;
    let mut appended = patch.range(snapshot.database().layout().records()..);
    appended.try_for_each(|(&number, bytes)| take(number, bytes))
}
