//! An update of a database by key, in the cheapest of three ways.
//!
//! 1. Each entry goes into its record, and the layout stays.
//! 2. A record that overflows shares with its neighbours, and the directory changes between them.
//! 3. Everything is packed anew.
//!
//! Under steady inserts the second is passed over: see [`pace`](super::pace).

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Result, ensure};
use gpir_shared::layout::entry::{self, Entry};
use gpir_shared::layout::{Kind, Layout, Schema};

use super::changes::{Changes, Effect};
use super::columns::Columns;
use super::file::Head;
use super::pack::Cuts;
use super::patch::{COPIES, Patch, Records, read_patched};
use super::pile::{self, Placed};
use super::{Database, Error, Packed, Pile, Room, Scratch, Snapshot};
use crate::import::{self, Imported, Importer};
use crate::memory;

/// How many records may share the entries of one that overflows.
const NEIGHBOURHOODS: [usize; 5] = [3, 5, 9, 17, 33];
/// Sharing must leave them no fuller than this, in percent, or every put would change the layout.
const MOST_FILL: usize = 95;
/// What an edit takes in memory besides its bytes.
const EDIT_BYTES: u64 = 200;

/// A new value or none, by position and key.
type Edits<'a> = BTreeMap<(u32, &'a [u8]), Option<&'a [u8]>>;

pub(super) fn stage(
    database: &Database,
    seed: u64,
    changes: &Changes,
    head: &mut Head,
) -> Result<(Records, Effect)> {
    let layout = database.layout();
    let scratch = database.location.scratch();
    let (free, record_bytes) = (memory::available(), layout.record_bytes() as u64);
    let afford = |puts: u64, bytes: u64| {
        let edits = puts + changes.deletes.len() as u64;
        let touched = edits.min(layout.records() as u64) * record_bytes;
        Error::require_memory(COPIES * (touched + bytes) + EDIT_BYTES * edits, free)
    };
    afford(0, 0)?;
    let (puts, imported) =
        read(layout.schema(), seed, changes, &scratch, afford).map_err(Error::rejected)?;
    let Imported { schema, examples, notes, warnings, .. } = imported;
    let deletes: Vec<_> = changes.deletes.iter().map(|key| stored_key(&schema, key)).collect();
    let mut edits: Edits<'_> =
        deletes.iter().map(|key| ((entry::position(seed, key), &key[..]), None)).collect();

    let mut editor = Editor {
        snapshot: Snapshot::of(database)?,
        seed,
        directory: layout.directory().to_vec(),
        patch: Patch::new(),
    };
    // A password with a count of 0 has not leaked.
    let kept = |value: &&[u8]| schema.kind() != Kind::Passwords || *value != [0];
    let placed = editor.place(&puts)?.into_iter();
    edits.extend(placed.map(|(at, e)| ((at, e.key), Some(e.value).filter(kept))));
    let (mut effect, mut columns) =
        (Effect { notes, warnings, ..Effect::default() }, Columns::new(&schema));
    editor.apply(&edits, |key, old, new| {
        let is_padding = old.or(new).is_none() && changes.deletes.is_empty();
        if !is_padding {
            effect.count(old, new, || pile::show_key(&schema, key));
        }
        new.map_or(Ok(()), |value| Ok(columns.see(Entry { key, value }, old)?))
    })?;
    if let Some(difference) = columns.report(layout.schema(), &mut effect) {
        ensure!(!changes.strict, Error::Rejected(format!("{difference}, which --strict forbids")));
        effect.warnings.push(difference);
    }
    head.entries =
        head.entries.saturating_add(effect.added.count).saturating_sub(effect.deleted.count);
    head.examples.retain(|key| !deletes.contains(&schema.stored_key(key)));
    if head.examples.is_empty() {
        head.examples = examples;
    }
    if schema != *layout.schema() {
        // More columns make every row larger once a client has put the names to it.
        editor.for_each(|entry| Ok(pile::check(&schema, entry).map_err(Error::rejected)?))?;
    }

    let overflows = editor.patch.values().any(|record| record.len() > layout.record_bytes());
    let put_bytes = puts.len() as u64;
    let ample = database.pace.ample_room(database.used_bytes() + put_bytes, put_bytes);
    if !overflows || ample.is_none() && editor.make_room()? {
        head.layout = Layout::keyed(schema, layout.planes(), seed, editor.directory)?;
        return Ok((Records::Patched(editor.patch), effect));
    }
    let mut pile = Pile::with_seed(&scratch, seed);
    editor.for_each(|entry| pile.add(entry))?;
    drop(editor);
    let packed = Packed::new(pile.sort(&schema, |_| ())?, &schema, ample.unwrap_or(Room::Grown));
    let packed = packed.map_err(Error::rejected)?;
    head.layout = packed.layout().clone();
    Ok((Records::Repacked(packed.into()), effect))
}

/// The entries to put, one after another. `afford` hears of their count and bytes as they come.
fn read(
    schema: &Schema,
    seed: u64,
    changes: &Changes,
    scratch: &Scratch,
    afford: impl Fn(u64, u64) -> Result<(), Error>,
) -> Result<(Vec<u8>, Imported)> {
    ensure!(changes.index.is_none(), "the database is looked up by key: omit --index");
    let (mut pile, mut count) = (Pile::with_seed(scratch, seed), 0);
    let mut sink = |entry: Entry<'_>| {
        count += 1;
        afford(count, pile.bytes())?;
        pile.add(entry)
    };
    let mut importer = Importer::updating(schema.clone(), &mut sink);
    importer.uploads(&changes.uploads, &changes.options)?;
    let (imported, mut puts) = (importer.finish(), Vec::new());
    pile.drain(&imported.schema, |(_, entry)| {
        entry.write(&mut puts);
        Ok(())
    })?;
    Ok((puts, imported))
}

/// An operator has the hashes of a list's passwords, and seldom the passwords.
fn stored_key(schema: &Schema, typed: &str) -> Vec<u8> {
    import::parse_hash(schema, typed).unwrap_or_else(|| schema.stored_key(typed))
}

/// The stored records under a patch, whose records may for now be too long.
struct Editor {
    snapshot: Snapshot,
    seed: u64,
    directory: Vec<u32>,
    patch: Patch,
}

impl Editor {
    /// Makes the edits, and shows `see` each key with its old value and its new one.
    fn apply(
        &mut self,
        edits: &Edits<'_>,
        mut see: impl FnMut(&[u8], Option<&[u8]>, Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        let edits: Vec<_> = edits.iter().collect();
        let record_of = |position| self.directory.partition_point(|&start| start <= position);
        for edits in edits.chunk_by(|(a, _), (b, _)| record_of(a.0) == record_of(b.0)) {
            let number = record_of(edits[0].0.0);
            let old = self.snapshot.record(number)?;
            let held = self.place(&old)?.into_iter();
            let mut held: BTreeMap<_, _> = held.map(|(at, e)| ((at, e.key), e.value)).collect();
            for &(&key, &value) in edits {
                see(key.1, held.remove(&key), value)?;
                held.extend(value.map(|value| (key, value)));
            }
            let mut new = Vec::new();
            held.into_iter().for_each(|((_, key), value)| Entry { key, value }.write(&mut new));
            if new != old {
                self.patch.insert(number, new);
            }
        }
        Ok(())
    }

    /// Has each record that is too long share with its neighbours, and says whether all now fit.
    fn make_room(&mut self) -> Result<bool> {
        let layout = self.snapshot.database().layout();
        let (records, record_bytes) = (layout.records(), layout.record_bytes());
        'records: for number in self.patch.keys().copied().collect::<Vec<_>>() {
            if self.patch[&number].len() <= record_bytes {
                continue;
            }
            for width in NEIGHBOURHOODS.map(|width| width.min(records)) {
                let first = number.saturating_sub(width / 2).min(records - width);
                if self.share(first..first + width, record_bytes)? {
                    continue 'records;
                }
            }
            return Ok(false);
        }
        Ok(true)
    }

    /// Spreads the entries of some records evenly over them, if they fit.
    fn share(&mut self, records: Range<usize>, record_bytes: usize) -> Result<bool> {
        let mut bytes = Vec::new();
        for number in records.clone() {
            match self.patch.get(&number) {
                Some(patched) => bytes.extend_from_slice(patched),
                None => bytes.extend(self.snapshot.record(number)?),
            }
        }
        let entries = self.place(&bytes)?;
        let cut = |limit| {
            let mut cuts = Cuts::new(limit);
            entries.iter().for_each(|&(position, entry)| cuts.add(position, entry.size()));
            let fits = cuts.starts.len() < records.len() && cuts.fullest <= record_bytes;
            fits.then_some(cuts.starts)
        };
        if 100 * bytes.len() > MOST_FILL * records.len() * record_bytes {
            return Ok(false);
        }
        let limits: Vec<_> = (1..=256).map(|step| record_bytes * step / 256).collect();
        let least = limits.get(limits.partition_point(|&limit| cut(limit).is_none()));
        let Some(cuts) = least.and_then(|&limit| cut(limit)) else { return Ok(false) };

        // Records that are left over come first, each with an empty range of positions.
        let start = records.start.checked_sub(1).map_or(0, |before| self.directory[before]);
        let inner = &mut self.directory[records.start..records.end - 1];
        let (spare, used) = inner.split_at_mut(records.len() - 1 - cuts.len());
        spare.fill(start);
        used.copy_from_slice(&cuts);
        let mut shared = vec![Vec::new(); records.len()];
        for (position, entry) in entries {
            entry.write(&mut shared[inner.partition_point(|&start| start <= position)]);
        }
        self.patch.extend(records.zip(shared));
        Ok(true)
    }

    fn for_each(&self, mut take: impl FnMut(Entry<'_>) -> Result<()>) -> Result<()> {
        read_patched(&self.snapshot, &self.patch, |_, record| {
            self.snapshot.entries(record)?.into_iter().try_for_each(&mut take)
        })
    }

    fn place<'a>(&self, records: &'a [u8]) -> Result<Vec<Placed<'a>>, Error> {
        let entries = self.snapshot.entries(records)?.into_iter();
        Ok(entries.map(|entry| (entry::position(self.seed, entry.key), entry)).collect())
    }
}
