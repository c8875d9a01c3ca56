//! An update of a database by index: items are overwritten or appended.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use gpir_shared::layout::{Layout, packed_bytes};

use super::changes::{Changes, Effect};
use super::file::{Head, Snapshot};
use super::patch::{COPIES, Patch, Records};
use super::{Database, Error};
use crate::import::Input;
use crate::memory;

pub(super) fn stage(
    database: &Database,
    item_bytes: usize,
    changes: &Changes,
    head: &mut Head,
) -> Result<(Records, Effect)> {
    if changes.uploads.is_empty() && changes.deletes.is_empty() && changes.index.is_none() {
        return Ok((Records::Patched(Patch::new()), Effect::default()));
    }
    let (start, bytes) = read(database, item_bytes as u64, changes).map_err(Error::rejected)?;
    let total_bytes = database.used_bytes().max(start + bytes.len() as u64);
    head.layout = Layout::indexed(item_bytes, total_bytes).map_err(Error::rejected)?;
    head.entries = total_bytes.div_ceil(item_bytes as u64);

    let (snapshot, packed) = (Snapshot::of(database)?, packed_bytes(item_bytes));
    let (mut patch, mut effect, mut rest) = (Patch::new(), Effect::default(), &bytes[..]);
    let (mut number, mut at) = ((start / packed as u64) as usize, (start % packed as u64) as usize);
    while !rest.is_empty() {
        let exists = number < database.layout().records();
        let mut record = if exists { snapshot.record(number)? } else { Vec::new() };
        let part;
        (part, rest) = rest.split_at(rest.len().min(packed - at));
        let mut old = record.get(at..).unwrap_or_default().chunks(item_bytes);
        for (index, new) in ((number * packed + at) / item_bytes..).zip(part.chunks(item_bytes)) {
            effect.count(old.next(), Some(new), || index.to_string());
        }
        record.resize(record.len().max(at + part.len()), 0);
        record[at..at + part.len()].copy_from_slice(part);
        patch.insert(number, record);
        (number, at) = (number + 1, 0);
    }
    Ok((Records::Patched(patch), effect))
}

/// The offset to write at, and the bytes.
fn read(database: &Database, item_bytes: u64, changes: &Changes) -> Result<(u64, Vec<u8>)> {
    ensure!(changes.deletes.is_empty(), "a database by index has no keys to delete");
    let index = changes.index.context("the database is looked up by index: pass --index")?;
    let [upload] = &changes.uploads[..] else { bail!("a database by index takes one file") };
    let mut bytes = Vec::new();
    let free = memory::available();
    let mut input =
        Input::upload(upload).raw().take(free.map_or(u64::MAX, |free| free / COPIES + 1));
    input.read_to_end(&mut bytes).context("cannot read the file")?;
    Error::require_memory(COPIES * bytes.len() as u64, free)?;
    ensure!(!bytes.is_empty(), "the file is empty");

    let (total_bytes, length) = (database.used_bytes(), bytes.len() as u64);
    let last = total_bytes / item_bytes;
    ensure!(index <= last, "index {index} would leave a gap: writing can start at 0 to {last}");
    let start = index * item_bytes;
    ensure!(
        length.is_multiple_of(item_bytes) || start + length >= total_bytes,
        "the file has {length} bytes, which is not a whole number of {item_bytes}-byte records"
    );
    Ok((start, bytes))
}
