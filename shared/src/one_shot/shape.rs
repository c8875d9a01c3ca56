//! The database as a matrix of bytes.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::params::{MAX_ROWS, N};
use super::{Answer, Query};
use crate::layout::{Layout, oblivious};
use crate::params::{MAX_PLANES, PLAINTEXT_BYTES};
use crate::scheme::Invalid;

/// The widest row that any layout leads to.
const MAX_BANDS: usize = 2 * MAX_PLANES * PLAINTEXT_BYTES / N;

/// The matrix's rows, and how many records lie side by side in each, one to a *slot*.
///
/// Records fill slot 0 from top to bottom, then slot 1, so a run of bands is a run of records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "(usize, usize, usize)", into = "(usize, usize, usize)")]
pub struct Shape {
    rows: usize,
    slots: usize,
    planes: usize,
}

impl Shape {
    /// Checks a shape. A record has `planes` times 16 KiB.
    pub fn new(rows: usize, slots: usize, planes: usize) -> Result<Self, Invalid> {
        let shape = Self { rows, slots, planes };
        let problem = if !(1..=MAX_ROWS).contains(&rows) {
            format!("{rows} rows is not from 1 to {MAX_ROWS}")
        } else if !(1..=MAX_PLANES).contains(&planes) {
            format!("{planes} planes is not from 1 to {MAX_PLANES}")
        } else if !(1..=MAX_BANDS / shape.slot_bands()).contains(&slots) {
            format!("{slots} records in a row is not from 1 to {}", MAX_BANDS / shape.slot_bands())
        } else {
            return Ok(shape);
        };
        Err(Invalid::Shape(problem))
    }

    /// The shape of a layout. Client and server both work it out, so the rule is part of the wire.
    pub fn of(layout: &Layout) -> Result<Self, Invalid> {
        Self::for_records(layout.records() as u64, layout.planes())
    }

    /// The fewest slots that the rows allow, and one more for as long as that saves a sixth of the
    /// traffic. A smaller saving is not worth the packing rows that each slot adds to the scan.
    pub fn for_records(records: u64, planes: usize) -> Result<Self, Invalid> {
        let records = usize::try_from(records.max(1)).unwrap_or(usize::MAX);
        let with_slots = |slots: usize| Self::new(records.div_ceil(slots), slots, planes);
        let traffic = |shape: Self| Query::bytes(shape.rows) + Answer::bytes(shape);
        let mut shape = with_slots(records.div_ceil(MAX_ROWS))?;
        while let Ok(wider) = with_slots(shape.slots + 1)
            && 6 * traffic(wider) <= 5 * traffic(shape)
        {
            shape = wider;
        }
        Ok(shape)
    }

    pub fn rows(self) -> usize {
        self.rows
    }

    pub fn slots(self) -> usize {
        self.slots
    }

    pub fn record_bytes(self) -> usize {
        self.planes * PLAINTEXT_BYTES
    }

    /// Bands in one slot.
    pub fn slot_bands(self) -> usize {
        self.record_bytes() / N
    }

    /// Bands in all.
    pub fn bands(self) -> usize {
        self.slots * self.slot_bands()
    }

    /// The bands of a slot.
    pub fn bands_of(self, slot: usize) -> Range<usize> {
        slot * self.slot_bands()..(slot + 1) * self.slot_bands()
    }

    /// Records that the matrix has room for.
    pub fn capacity(self) -> u64 {
        (self.rows * self.slots) as u64
    }

    /// A record's row and slot, in time that does not depend on which record it is.
    pub fn position(self, record: u64) -> Result<(usize, usize), Invalid> {
        if record >= self.capacity() {
            return Err(Invalid::Shape(format!("it has only {} records", self.capacity())));
        }
        let (slot, row) = oblivious::divide(record, self.rows as u64);
        Ok((row as usize, slot as usize))
    }
}

impl TryFrom<(usize, usize, usize)> for Shape {
    type Error = Invalid;
    fn try_from((rows, slots, planes): (usize, usize, usize)) -> Result<Self, Invalid> {
        Self::new(rows, slots, planes)
    }
}

impl From<Shape> for (usize, usize, usize) {
    fn from(shape: Shape) -> Self {
        (shape.rows, shape.slots, shape.planes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_widen_as_the_database_grows() {
        let grid = |records| Shape::for_records(records, 1).map(|s| (s.rows, s.slots));
        assert_eq!(grid(0), Ok((1, 1)));
        assert_eq!(grid(2049), Ok((2049, 1)));
        assert_eq!(grid(1 << 16), Ok((1 << 16, 1)));
        assert_eq!(grid((1 << 18) + 1), Ok(((1 << 17) + 1, 2)));
        assert_eq!(grid(1 << 26), Ok((MAX_ROWS, 128)));
        assert!(grid(u64::MAX).is_err());
    }

    #[test]
    fn every_layout_up_to_the_largest_has_a_shape() {
        for planes in 1..=MAX_PLANES {
            for records in (0..=26).map(|halvings| ((1 << 26) / planes as u64) >> halvings) {
                assert!(Shape::for_records(records, planes).unwrap().capacity() >= records);
            }
        }
    }

    #[test]
    fn a_lookup_in_one_gibibyte_takes_342_kibibytes() {
        let shape = Shape::for_records(1 << 16, 1).unwrap();
        assert_eq!((Query::bytes(shape.rows), Answer::bytes(shape)), (280 << 10, 62 << 10));
    }
}
