//! Cuts sorted entries into records.
//!
//! A record is as narrow as the largest entry allows, since its width sets the cost of every
//! lookup. Entries fill records in order, starting from that entry. The first record is then over
//! half full, and so is each later pair taken together, whatever the sizes are.

use anyhow::{Result, ensure};
use gpir_shared::layout::{Layout, Schema};
use gpir_shared::params::{MAX_PLANES, PLAINTEXT_BYTES};

use super::pile::Sorted;

/// Room for updates is given up where it would leave records less full than this, in percent.
const LEAST_FILL: u64 = 70;
/// Seeds to try when entries that share a position are too large for any record together.
const SEEDS: u32 = 16;

/// How much of each record is left for updates.
#[derive(Clone, Copy)]
pub(crate) enum Room {
    Built,
    /// Data that has grown once is likely to grow again.
    Grown,
    /// Records are filled to this percentage, however little that leaves in them.
    Ample(usize),
}

/// Entries, and a layout that holds them.
pub(crate) struct Packed {
    sorted: Sorted,
    layout: Layout,
}

impl Packed {
    pub(crate) fn new(sorted: Sorted, schema: &Schema, room: Room) -> Result<Self> {
        Self::watched(sorted, schema, room, |_| ())
    }

    /// The same, telling `advance` of the bytes that it has been through.
    pub(crate) fn watched(
        mut sorted: Sorted,
        schema: &Schema,
        room: Room,
        mut advance: impl FnMut(usize),
    ) -> Result<Self> {
        let mut seeds = 1;
        while sorted.largest.bytes > MAX_PLANES * PLAINTEXT_BYTES {
            ensure!(seeds < SEEDS, "there are too many large values to give each a record");
            (sorted, seeds) = (sorted.reseeded(schema)?, seeds + 1);
        }
        let planes = sorted.largest.bytes.div_ceil(PLAINTEXT_BYTES).max(1);
        let record_bytes = planes * PLAINTEXT_BYTES;
        let (percent, least) = match room {
            Room::Built => (90, LEAST_FILL),
            Room::Grown => (80, LEAST_FILL),
            Room::Ample(percent) => (percent, 0),
        };
        let mut both = [record_bytes * percent / 100, record_bytes].map(Cuts::new);
        sorted.read(|(position, entry)| {
            let size = entry.size();
            both.iter_mut().for_each(|cuts| cuts.add(position, size));
            advance(size);
            Ok(())
        })?;
        let [mut directory, tight] = both.map(|cuts| cuts.starts);
        if 100 * sorted.bytes < least * (directory.len() as u64 + 1) * record_bytes as u64 {
            directory = std::cmp::min_by_key(directory, tight, Vec::len);
        }
        let seed = sorted.seed.wrapping_add(u64::from(sorted.largest.position) << 32);
        Ok(Self { layout: Layout::keyed(schema.clone(), planes, seed, directory)?, sorted })
    }

    pub(super) fn sorted(&self) -> &Sorted {
        &self.sorted
    }

    pub(super) fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Passes every record to `take` in order.
    pub(super) fn read(&self, mut take: impl FnMut(usize, &[u8]) -> Result<()>) -> Result<()> {
        let (starts, mut number, mut record) = (self.layout.directory(), 0, Vec::new());
        self.sorted.read(|(position, entry)| {
            if starts.get(number) == Some(&position) {
                take(number, &record)?;
                record.clear();
                number += 1;
            }
            entry.write(&mut record);
            Ok(())
        })?;
        take(number, &record)
    }
}

/// Cuts entries so that each record takes whole positions up to a limit of bytes, or else one.
pub(super) struct Cuts {
    /// Where records start, after the first.
    pub(super) starts: Vec<u32>,
    /// The bytes of the fullest record.
    pub(super) fullest: usize,
    limit: usize,
    position: u32,
    /// Bytes in the last record before that position, and at it.
    before: usize,
    at: usize,
}

impl Cuts {
    pub(super) fn new(limit: usize) -> Self {
        Self { starts: Vec::new(), fullest: 0, limit, position: 0, before: 0, at: 0 }
    }

    pub(super) fn add(&mut self, position: u32, size: usize) {
        if position != self.position {
            (self.position, self.before, self.at) = (position, self.before + self.at, 0);
        }
        self.at += size;
        if self.before > 0 && self.before + self.at > self.limit {
            self.starts.push(position);
            self.before = 0;
        }
        self.fullest = self.fullest.max(self.before + self.at);
    }
}
