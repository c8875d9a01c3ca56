//! An update: worked out in memory first, then made durable in one transaction.

use std::sync::Arc;

use anyhow::Result;

use super::changes::{Changes, Counts, Effect};
use super::file::{Head, Snapshot, Writer};
use super::patch::{Records, read_patched};
use super::{Database, indexed, keyed};

/// A record that an update changes. Neither version has the zeros that pad it.
pub(crate) struct Changed<'a> {
    pub(crate) number: usize,
    pub(crate) old: &'a [u8],
    pub(crate) new: &'a [u8],
}

/// The next version of a database, not yet written.
pub(crate) struct Staged {
    base: Database,
    next: Database,
    records: Records,
    /// What the records of a patch held before, in order, if the patch is all that changes.
    replaced: Option<Vec<Vec<u8>>>,
    effect: Effect,
}

impl Database {
    /// Works out the version that `changes` would make.
    pub(crate) fn stage(&self, changes: &Changes) -> Result<Staged> {
        let mut head = Head { version: self.version().saturating_add(1), ..(*self.head).clone() };
        let (records, effect) = match (self.layout().seed(), self.layout().item_bytes()) {
            (_, Some(item_bytes)) => indexed::stage(self, item_bytes, changes, &mut head),
            (seed, None) => keyed::stage(self, seed.unwrap_or_default(), changes, &mut head),
        }?;
        let replaced = match &records {
            Records::Patched(patch) if head.layout.records() == self.layout().records() => {
                let snapshot = Snapshot::of(self)?;
                Some(
                    patch
                        .keys()
                        .map(|&number| snapshot.record(number))
                        .collect::<Result<_, _>>()?,
                )
            }
            _ => None,
        };
        let next = Self { head: Arc::new(head), ..self.clone() };
        Ok(Staged { base: self.clone(), next, records, replaced, effect })
    }
}

impl Staged {
    pub(crate) fn counts(&self) -> Counts {
        self.effect.counts()
    }

    pub(crate) fn effect(&self) -> &Effect {
        &self.effect
    }

    /// The version to be, for its layout.
    pub(crate) fn database(&self) -> &Database {
        &self.next
    }

    /// How many records change, if all others stay as they are and there are no more than before.
    pub(crate) fn patched(&self) -> Option<usize> {
        self.replaced.as_ref().map(Vec::len)
    }

    /// Those records.
    pub(crate) fn changed(&self) -> Option<Vec<Changed<'_>>> {
        let (Records::Patched(patch), Some(replaced)) = (&self.records, &self.replaced) else {
            return None;
        };
        let pairs = patch.iter().zip(replaced);
        Some(pairs.map(|((&number, new), old)| Changed { number, old, new }).collect())
    }

    /// Passes every record of the version to be to `take`, in order.
    pub(crate) fn read(&self, take: impl FnMut(usize, &[u8]) -> Result<()>) -> Result<()> {
        match &self.records {
            Records::Patched(patch) => read_patched(&Snapshot::of(&self.base)?, patch, take),
            Records::Repacked(packed) => packed.read(take),
        }
    }

    /// Writes all of it or none. When this returns, the version survives a crash.
    pub(crate) fn commit(self) -> Result<Database> {
        if self.counts().put + self.counts().deleted == 0 {
            return Ok(self.base);
        }
        let mut writer = Writer::update(&self.base)?;
        match &self.records {
            Records::Patched(patch) => {
                patch.iter().try_for_each(|(&number, bytes)| writer.put(number, bytes))?;
            }
            Records::Repacked(packed) => {
                writer.clear()?;
                packed.read(|number, bytes| Ok(writer.put(number, bytes)?))?;
            }
        }
        let (pace, moved) = (self.base.pace, self.next.layout() != self.base.layout());
        let written = writer.commit(Arc::unwrap_or_clone(self.next.head))?;
        Ok(Database { pace: if moved { pace.changed() } else { pace }, ..written })
    }
}
