//! The stored value of a key in a table. It is no part of the client's interface.
//!
//! Text is UTF-8, and the marks between texts are bytes that UTF-8 never holds, so nothing needs
//! escaping and a row takes about the room that it took in CSV. A key of one column is not
//! repeated.

use super::{Error, Schema, Value};

/// Stands between two rows of a key.
pub const NEXT_ROW: u8 = 0xFE;
const NEXT_CELL: u8 = 0xFF;
/// Follows the key as it was written, where that is not how it is stored.
const KEY_END: u8 = 0xFD;
/// A cell that the row lacks.
const ABSENT: u8 = 0xFC;
/// Starts a cell that is JSON but not a string.
const LITERAL: u8 = 0xFB;
/// Starts a row that was a single value, not an object.
pub(super) const BARE: u8 = 0xFA;

/// Bounds what a small hostile value can grow to, once every cell has its column's name.
const MAX_EXPANDED_BYTES: usize = 64 << 20;
/// What a cell is counted as beside its name and text. Fixed, so that all targets agree.
const CELL_OVERHEAD: usize = 24;

/// One field of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell<'a> {
    pub text: &'a str,
    /// Whether the text is a JSON number, boolean, null, array or object.
    pub literal: bool,
}

impl<'a> Cell<'a> {
    /// A cell of plain text.
    pub fn text(text: &'a str) -> Self {
        Self { text, literal: false }
    }

    fn write(self, out: &mut Vec<u8>) {
        out.extend(self.literal.then_some(LITERAL));
        out.extend_from_slice(self.text.as_bytes());
    }

    fn read(bytes: &'a [u8]) -> Result<Self, Error> {
        let (literal, bytes) = strip(LITERAL, bytes);
        let text = str::from_utf8(bytes).map_err(|_| Error::Record("a cell is not text"))?;
        Ok(Self { text, literal })
    }
}

/// One row of a key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row<'a> {
    /// The key as it was written, or as it is stored if it has several columns.
    pub key: Cell<'a>,
    /// A cell per column.
    pub cells: Vec<Option<Cell<'a>>>,
    /// Whether the row's one cell stood alone, not in an object.
    pub bare: bool,
}

impl<'a> Row<'a> {
    /// Appends the row as it is stored under `stored_key`.
    pub fn write(&self, schema: &Schema, stored_key: &[u8], out: &mut Vec<u8>) {
        out.extend(self.bare.then_some(BARE));
        let text = if self.key.text.as_bytes() == stored_key { "" } else { self.key.text };
        if self.key.literal || !text.is_empty() {
            Cell { text, ..self.key }.write(out);
            out.push(KEY_END);
        }
        let mut columns = (0..self.cells.len()).filter(|&at| schema.key_columns() != [at]);
        let Some(last) = columns.clone().rfind(|&at| self.cells[at].is_some()) else {
            return out.push(ABSENT);
        };
        for at in columns.by_ref().take_while(|&at| at <= last) {
            match self.cells[at] {
                Some(cell) => cell.write(out),
                None => out.push(ABSENT),
            }
            out.extend((at < last).then_some(NEXT_CELL));
        }
    }

    fn read(schema: &Schema, stored_key: &'a [u8], bytes: &'a [u8]) -> Result<Self, Error> {
        let (bare, bytes) = strip(BARE, bytes);
        let (mut key, bytes) = match bytes.iter().position(|&byte| byte == KEY_END) {
            Some(end) => (Cell::read(&bytes[..end])?, &bytes[end + 1..]),
            None => (Cell::text(""), bytes),
        };
        if key.text.is_empty() {
            key.text = Cell::read(stored_key)?.text;
        }
        let mut stored = bytes.split(|&byte| byte == NEXT_CELL);
        let mut cells = Vec::with_capacity(schema.columns().len());
        for at in 0..schema.columns().len() {
            cells.push(if schema.key_columns() == [at] {
                Some(key)
            } else {
                stored.next().filter(|cell| *cell != [ABSENT]).map(Cell::read).transpose()?
            });
        }
        if stored.any(|cell| cell != [ABSENT]) {
            return Err(Error::Record("a row has more cells than the table has columns"));
        }
        Ok(Self { key, cells, bare })
    }

    /// The row's one cell, if it stood alone.
    pub fn bare_cell(&self) -> Option<Cell<'a>> {
        self.cells.iter().flatten().next().copied().filter(|_| self.bare)
    }
}

/// The rows stored under a key.
pub fn rows<'a>(
    schema: &'a Schema,
    key: &'a [u8],
    stored: &'a [u8],
) -> impl Iterator<Item = Result<Row<'a>, Error>> {
    stored.split(|&byte| byte == NEXT_ROW).map(move |row| Row::read(schema, key, row))
}

/// Checks that a client will accept so many rows. The builder calls this too.
pub fn check_expansion(schema: &Schema, key: &[u8], stored: &[u8]) -> Result<(), Error> {
    let names: usize = schema.columns().iter().map(|name| name.len() + CELL_OVERHEAD).sum();
    let rows = 1 + stored.iter().filter(|&&byte| byte == NEXT_ROW).count();
    if rows > MAX_EXPANDED_BYTES / (CELL_OVERHEAD + names + key.len()) {
        return Err(Error::Record("the rows, with their column names, exceed 64 MiB"));
    }
    Ok(())
}

pub(super) fn value(schema: &Schema, key: &[u8], stored: &[u8]) -> Result<Value, Error> {
    check_expansion(schema, key, stored)?;
    let alone = !stored.contains(&NEXT_ROW);
    let mut all = Vec::new();
    for row in rows(schema, key, stored) {
        let row = row?;
        if let Some(cell) = row.bare_cell().filter(|_| alone) {
            return Ok(Value::Text(cell.text.into()));
        }
        all.push(row.cells.iter().map(|cell| cell.map(|cell| cell.text.into())).collect());
    }
    Ok(Value::Rows { columns: schema.columns().to_vec(), rows: all })
}

fn strip(mark: u8, bytes: &[u8]) -> (bool, &[u8]) {
    bytes.strip_prefix(&[mark]).map_or((false, bytes), |rest| (true, rest))
}
