//! JSON and JSON Lines.

use std::io::Write;

use anyhow::Result;
use gpir_shared::layout::Kind;
use gpir_shared::layout::row::Cell;

use super::Lost;
use super::rows::{Entries, cells, names};

pub(super) fn lines(entries: Entries, out: &mut impl Write) -> Result<Lost> {
    let (schema, names) = (entries.schema.clone(), names(&entries.schema));
    entries.rows(|row| Ok(writeln!(out, "{}", object(&names, cells(&schema, row)))?))?;
    Ok(schema.key_column().is_none().then_some("member names, which --format json keeps"))
}

/// An array of rows or of keys, or the object that the table was built from.
pub(super) fn whole(entries: Entries, out: &mut impl Write) -> Result<()> {
    let schema = entries.schema.clone();
    let is_array = schema.key_column().is_some() || schema.kind() == Kind::List;
    write!(out, "{}", if is_array { '[' } else { '{' })?;
    let mut comma = "";
    let mut add = |item: String| Ok(write!(out, "{}\n{item}", std::mem::replace(&mut comma, ","))?);
    if schema.kind() == Kind::List {
        entries.for_each(|entry| add(value(Cell::text(str::from_utf8(entry.key)?))))?;
    } else {
        entries.rows(|row| {
            let name = if is_array { String::new() } else { value(row.key) + ":" };
            add(name + &row.bare_cell().map_or_else(|| object(schema.columns(), row.cells), value))
        })?;
    }
    Ok(writeln!(out, "\n{}", if is_array { ']' } else { '}' })?)
}

fn object(names: &[String], cells: Vec<Option<Cell<'_>>>) -> String {
    let member = |(name, cell): (&String, Option<_>)| {
        Some(format!("{}:{}", value(Cell::text(name)), value(cell?)))
    };
    format!("{{{}}}", names.iter().zip(cells).filter_map(member).collect::<Vec<_>>().join(","))
}

fn value(cell: Cell<'_>) -> String {
    if cell.literal { cell.text.into() } else { serde_json::Value::from(cell.text).to_string() }
}
