//! The D0 × D1 grid of records, and the expansion tree that selects from it.

use serde::{Deserialize, Serialize};

use super::Invalid;
use crate::params::{EXPAND, MAX_PLANES, PLAINTEXT_BYTES, SELECT};

const ROW_CHOICES: [usize; 5] = [16, 32, 64, 128, 256];

/// A database's rows (D0), columns (D1) and plaintexts per record. The noise bound covers each one.
///
/// A query has a slot for each row, then for each ColTor stage one per digit of [`SELECT`].
/// ExpandQuery turns slot `i` into leaf `i`: at stage t, node j stays j and yields node j + 2^t,
/// if there is such a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "(usize, usize, usize)", into = "(usize, usize, usize)")]
pub struct Shape {
    rows: usize,
    columns: usize,
    planes: usize,
}

impl Shape {
    /// Most columns: 4 TiB of one-plane records.
    pub const MAX_COLUMNS: usize = 1 << 20;

    /// Checks a shape: D0 is a power of two from 16 to 256, and D1 is any count.
    pub fn new(rows: usize, columns: usize, planes: usize) -> Result<Self, Invalid> {
        let problem = if !ROW_CHOICES.contains(&rows) {
            format!("{rows} rows is not one of {ROW_CHOICES:?}")
        } else if !(1..=Self::MAX_COLUMNS).contains(&columns) {
            format!("{columns} columns is not from 1 to {}", Self::MAX_COLUMNS)
        } else if !(1..=MAX_PLANES).contains(&planes) {
            format!("{planes} planes is not from 1 to {MAX_PLANES}")
        } else {
            return Ok(Self { rows, columns, planes });
        };
        Err(Invalid::Shape(problem))
    }

    /// The shape that holds so many records and answers fastest.
    pub fn for_records(records: u64, planes: usize) -> Result<Self, Invalid> {
        let with_rows = |rows: usize| {
            let columns = records.div_ceil(rows as u64).max(1);
            Self::new(rows, columns.try_into().unwrap_or(usize::MAX), planes)
        };
        let shapes = ROW_CHOICES.into_iter().filter_map(|rows| with_rows(rows).ok());
        shapes.min_by_key(|shape| shape.cost()).map_or_else(|| with_rows(256), Ok)
    }

    /// A query's time on a CPU, in limb NTTs: per leaf, per ColTor node and per plaintext.
    fn cost(self) -> u64 {
        let columns = self.columns as u64 * self.planes as u64;
        42 * self.slots() as u64 + 26 * columns + self.rows as u64 * columns / 2
    }

    /// D0.
    pub fn rows(self) -> usize {
        self.rows
    }

    /// D1.
    pub fn columns(self) -> usize {
        self.columns
    }

    /// Plaintexts in a record.
    pub fn planes(self) -> usize {
        self.planes
    }

    /// Records that the grid has room for.
    pub fn capacity(self) -> u64 {
        self.rows as u64 * self.columns as u64
    }

    /// Bytes in a record.
    pub fn record_bytes(self) -> usize {
        self.planes * PLAINTEXT_BYTES
    }

    /// A record's row and column. Consecutive records fill a column.
    pub fn position(self, record: u64) -> Result<(usize, usize), Invalid> {
        if record >= self.capacity() {
            return Err(Invalid::Shape(format!("it has only {} records", self.capacity())));
        }
        // No division: the record number may be a secret.
        Ok((record as usize & (self.rows - 1), (record >> self.rows.ilog2()) as usize))
    }

    /// Stages of ColTor. Stage t picks between neighbours by bit t of the column.
    pub fn coltor_stages(self) -> usize {
        self.columns.next_power_of_two().ilog2() as usize
    }

    /// Slots of a query, which are the leaves of its expansion.
    pub fn slots(self) -> usize {
        self.rows + self.coltor_stages() * SELECT.digits()
    }

    /// Stages of ExpandQuery.
    pub fn expand_stages(self) -> usize {
        self.slots().next_power_of_two().ilog2() as usize
    }

    /// How many nodes split at an ExpandQuery stage: the first so many. The others stay as they are.
    pub fn expand_nodes(self, stage: usize) -> usize {
        if stage < self.expand_stages() { (1 << stage).min(self.slots() - (1 << stage)) } else { 0 }
    }

    /// How often a slot's ancestors split. Each split doubles its message.
    pub fn depth(self, slot: usize) -> usize {
        (0..EXPAND.len()).filter(|&stage| slot % (1 << stage) < self.expand_nodes(stage)).count()
    }
}

impl TryFrom<(usize, usize, usize)> for Shape {
    type Error = Invalid;
    fn try_from((rows, columns, planes): (usize, usize, usize)) -> Result<Self, Invalid> {
        Self::new(rows, columns, planes)
    }
}

impl From<Shape> for (usize, usize, usize) {
    fn from(shape: Shape) -> Self {
        (shape.rows, shape.columns, shape.planes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_grow_with_the_database() {
        let grid = |records| Shape::for_records(records, 1).map(|s| (s.rows, s.columns));
        assert_eq!(grid(0), Ok((16, 1)));
        assert_eq!(grid(17), Ok((16, 2)));
        assert_eq!(grid(1 << 16), Ok((256, 256)));
        assert_eq!(grid((1 << 26) + 1), Ok((256, (1 << 18) + 1)));
        assert!(grid(u64::MAX).is_err());
    }

    #[test]
    fn the_keys_cover_the_largest_tree() {
        let shape = Shape::new(256, Shape::MAX_COLUMNS, 1).unwrap();
        assert_eq!(shape.expand_stages(), EXPAND.len());
        let splits: usize = (0..EXPAND.len()).map(|stage| shape.expand_nodes(stage)).sum();
        assert_eq!(splits + 1, shape.slots());
    }

    #[test]
    fn shapes_outside_the_bound_are_refused() {
        for bad in [(8, 1, 1), (48, 1, 1), (512, 1, 1), (16, 0, 1), (16, 1, 0), (16, 1, 129)] {
            let bytes = postcard::to_allocvec::<(usize, usize, usize)>(&bad).unwrap();
            assert!(postcard::from_bytes::<Shape>(&bytes).is_err(), "{bad:?}");
        }
    }
}
