//! JSON values as rows and keys.

use anyhow::{Result, ensure};
use gpir_shared::layout::row::Cell;
use gpir_shared::layout::{Kind, Schema};

use super::syntax::{each_member, invalid, take};
use super::value::{Value, members};
use crate::import::report::Spot;
use crate::import::table::find_keys;
use crate::import::text::Text;
use crate::import::{Importer, ReadOptions, quote};

/// The column of an object's member that is not itself an object.
const BARE_COLUMN: &str = "value";
/// An object with more members than this is no wrapper.
const WRAPPER_MEMBERS: u64 = 20;

pub(super) struct Rows<'r, 'a> {
    pub(super) importer: &'r mut Importer<'a>,
    /// The names of the key, once the operator, the database or the first row has given them.
    pub(super) keys: Vec<String>,
}

impl<'r, 'a> Rows<'r, 'a> {
    pub(super) fn new(importer: &'r mut Importer<'a>, options: &ReadOptions) -> Self {
        Self { keys: importer.wanted_keys(options), importer }
    }

    /// Consumes a value that is a row, or a key of a list.
    pub(super) fn item(&mut self, text: &mut Text<'_>) -> Result<()> {
        take(text, |spot, json| self.value(spot, json))
    }

    pub(super) fn value(&mut self, spot: Spot, json: &str) -> Result<()> {
        let listed = self.keys.is_empty()
            && self.importer.kind() != Some(Kind::Table)
            && !json.starts_with(['{', '[']);
        let taken = if listed { self.key(spot, json) } else { self.row(spot, json) };
        taken.or_else(|cause| self.importer.report.bad_row(spot, cause, json))
    }

    fn key(&mut self, spot: Spot, json: &str) -> Result<()> {
        let key = Value::new(json).map_err(invalid)?;
        ensure!(key.is_scalar(), "the key is {json}, not a string or a number");
        self.importer.settle(Schema::list(self.importer.found.schema.ignores_case()))?;
        self.importer.listed(&key.text, spot)
    }

    fn row(&mut self, spot: Spot, object: &str) -> Result<()> {
        ensure!(object.starts_with('{'), "a row is a JSON object, but this is {}", quote(object));
        let (names, values) = members(object).map_err(invalid)?;
        let keys = find_keys(&names, &self.keys)?;
        if self.keys.is_empty() {
            self.keys.push(names[0].clone());
        }
        for (name, value) in keys.iter().map(|&key| (&names[key], &values[key])) {
            let Value { text, .. } = value;
            let text = || &text[..text.floor_char_boundary(40)];
            ensure!(
                value.is_scalar(),
                "the key {} is {}, not a string or a number",
                quote(name),
                text()
            );
        }
        let places = self.importer.columns(&names, &keys)?;
        self.importer.row(
            spot,
            values[keys[0]].cell(),
            &places,
            values.iter().map(Value::cell),
            false,
        )
    }

    /// Consumes an object whose member names are the keys. `path` leads to it.
    pub(super) fn map(&mut self, text: &mut Text<'_>, path: &str) -> Result<()> {
        let (mut count, mut holder) = (0, None);
        let read = each_member(text, |text, key| {
            count += 1;
            if count <= WRAPPER_MEMBERS && holder.is_none() {
                text.skip_space()?;
                holder = holds_rows(text.rest()).then(|| super::search::join(path, key));
            }
            take(text, |spot, json| {
                let taken = self.member(spot, key, json);
                taken.or_else(|cause| self.importer.report.bad_row(spot, cause, key))
            })
        });
        let Some(holder) = holder.filter(|_| count <= WRAPPER_MEMBERS) else { return read };
        let hint = format!(
            "the keys are the names of the object's members, though {} seems to hold rows: for \
             those, pass --key COLUMN or --rows PATH",
            quote(&holder)
        );
        self.importer.report.note(&hint);
        read.map_err(|error| if self.importer.report.aloud { error } else { error.context(hint) })
    }

    fn member(&mut self, spot: Spot, key: &str, json: &str) -> Result<()> {
        let bare = !json.starts_with('{');
        let (names, values) = match bare {
            true => (vec![BARE_COLUMN.into()], vec![Value::new(json).map_err(invalid)?]),
            false => members(json).map_err(invalid)?,
        };
        let places = self.importer.columns(&names, &[])?;
        self.importer.row(spot, Cell::text(key), &places, values.iter().map(Value::cell), bare)
    }
}

/// Whether a text starts with an array of strings, or with a value that has an array of objects.
fn holds_rows(text: &str) -> bool {
    let value = super::first_value(text).unwrap_or(text);
    let opens = |(at, _): (usize, _)| value[at + 1..].trim_start().starts_with('{');
    let strings = value.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('"'));
    strings || value.starts_with(['{', '[']) && value.match_indices('[').any(opens)
}
