//! How the columns of a put differ from the database's.

use gpir_shared::layout::entry::Entry;
use gpir_shared::layout::{Error, Kind, Schema, row};

use super::changes::Effect;
use crate::import::quote;

/// Watches the rows that a put writes, and those that they replace.
pub(super) struct Columns<'a> {
    schema: &'a Schema,
    /// For each column, whether any new row has it. `None` before the first.
    given: Option<Vec<bool>>,
    /// For each column, whether a key had something there, and its new rows lack it.
    lost: Vec<bool>,
}

impl<'a> Columns<'a> {
    /// `schema` is the one after the put.
    pub(super) fn new(schema: &'a Schema) -> Self {
        Self { schema, given: None, lost: vec![false; schema.columns().len()] }
    }

    pub(super) fn see(&mut self, new: Entry<'_>, old: Option<&[u8]>) -> Result<(), Error> {
        if self.schema.kind() != Kind::Table {
            return Ok(());
        }
        let mut has = vec![false; self.lost.len()];
        for row in row::rows(self.schema, new.key, new.value) {
            has.iter_mut().zip(row?.cells).for_each(|(has, cell)| *has |= cell.is_some());
        }
        for row in old.into_iter().flat_map(|old| row::rows(self.schema, new.key, old)) {
            for (at, cell) in row?.cells.into_iter().enumerate() {
                self.lost[at] |= !has[at] && cell.is_some_and(|cell| !cell.text.is_empty());
            }
        }
        let given = self.given.get_or_insert_with(|| vec![false; has.len()]);
        given.iter_mut().zip(has).for_each(|(given, has)| *given |= has);
        Ok(())
    }

    /// Names the columns that differ from those of the `old` schema, and says so in words.
    pub(super) fn report(self, old: &Schema, effect: &mut Effect) -> Option<String> {
        let given = self.given?;
        let (kept, added) = self.schema.columns().split_at(old.columns().len());
        let emptied = (0..kept.len()).filter(|&at| !given[at] || self.lost[at]);
        effect.emptied_columns = emptied.map(|at| kept[at].clone()).collect();
        effect.added_columns = added.into();
        let clause = |verb: &str, names: &[String], after: &str| {
            let quoted: Vec<_> = names.iter().take(20).map(|name| quote(name)).collect();
            let more = if names.len() > quoted.len() { " and more" } else { "" };
            (!names.is_empty()).then(|| format!("{verb} {}{more}{after}", quoted.join(", ")))
        };
        let clauses =
            [clause("adds", added, ""), clause("empties", &effect.emptied_columns, " in its rows")];
        let clauses: Vec<_> = clauses.into_iter().flatten().collect();
        (!clauses.is_empty()).then(|| {
            format!("the put's columns differ from the database's: it {}", clauses.join(", and "))
        })
    }
}
