//! Files as people save them, turned into entries.
//!
//! `source` opens folders and archives and undoes compression, `text` undoes the encoding, `detect`
//! tells the format, and a module for each format hands what it finds to an [`Importer`], which
//! checks the limits and passes entries on.

mod code_page;
mod comments;
mod demo;
mod detect;
mod foreign;
mod grid;
mod hashes;
mod json;
mod lists;
mod options;
mod passwords;
mod progress;
mod report;
mod sheet;
mod source;
mod table;
mod text;

use std::collections::HashMap;

use anyhow::{Result, ensure};
use gpir_shared::layout::entry::Entry;
use gpir_shared::layout::{Kind, MAX_KEY_BYTES, MAX_VALUE_BYTES, Schema};

pub(crate) use options::{Format, ReadOptions};
pub(crate) use passwords::parse_hash;
pub(crate) use progress::Progress;
use report::Report;
pub(crate) use report::{note, quote, warn};
use source::Meter;
pub(crate) use source::{Input, Upload, check_path, show_path, uploads};

/// How many keys are kept for the lookup page to offer.
pub(crate) const EXAMPLES: usize = 4;
const MAX_EXAMPLE_BYTES: usize = 80;

/// What an import found, besides the entries.
pub(crate) struct Imported {
    pub(crate) schema: Schema,
    /// Rows, files or hashes. Several may share a key.
    pub(crate) rows: u64,
    /// The first few keys.
    pub(crate) examples: Vec<String>,
    /// Whether a table was JSON.
    pub(crate) json: bool,
    /// What was assumed or left out, for the operator to check, unless it is printed already.
    pub(crate) notes: Vec<String>,
    /// What is probably a mistake, likewise.
    pub(crate) warnings: Vec<String>,
}

/// Takes the entries. An error of its own ends the import.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(Entry<'_>) -> Result<()>;

/// Reads inputs, and gives `sink` an entry for every row.
pub(crate) struct Importer<'a> {
    sink: Sink<'a>,
    found: Imported,
    /// Whether the database or an earlier row has decided the kind and the key.
    settled: bool,
    /// Whether these entries are an update.
    updating: bool,
    /// The place in the schema of each column name that has been met.
    places: HashMap<String, usize>,
    /// How many columns there were before the input that is being read.
    inherited: usize,
    scratch: Vec<u8>,
    report: Report,
    meter: Meter,
}

impl<'a> Importer<'a> {
    /// For a new database, whose input decides what it holds.
    pub(crate) fn new(ignore_case: bool, sink: Sink<'a>) -> Result<Self> {
        let schema = Schema::table(Vec::new(), None, ignore_case)?;
        Ok(Self { settled: false, updating: false, ..Self::updating(schema, sink) })
    }

    /// For more entries of a database that has this schema.
    pub(crate) fn updating(schema: Schema, sink: Sink<'a>) -> Self {
        let places = schema.columns().iter().cloned().zip(0..).collect();
        let (examples, notes, warnings) = Default::default();
        let found = Imported { schema, rows: 0, examples, json: false, notes, warnings };
        let (inherited, scratch, report, meter) = Default::default();
        let (settled, updating) = (true, true);
        Self { sink, found, settled, updating, places, inherited, scratch, report, meter }
    }

    pub(crate) fn finish(mut self) -> Imported {
        self.report.sum_up();
        Imported { notes: self.report.notes, warnings: self.report.warnings, ..self.found }
    }

    /// What the database holds, once that is decided.
    fn kind(&self) -> Option<Kind> {
        self.settled.then(|| self.found.schema.kind())
    }

    /// Makes a new database one of this kind, or checks that it is.
    fn settle(&mut self, schema: Schema) -> Result<()> {
        let (old, what) = (&self.found.schema, contents(&schema));
        if self.settled {
            let holder = if self.updating { "the database" } else { "what came before it" };
            let same = (old.kind(), old.is_ntlm()) == (schema.kind(), schema.is_ntlm());
            ensure!(same, "{holder} does not hold {what}, but {}", contents(old));
        } else {
            let exact = old.ignores_case() && !schema.ignores_case();
            ensure!(!exact, "{what} match exactly: omit --ignore-case");
            (self.found.schema, self.settled) = (schema, true);
        }
        Ok(())
    }

    /// Takes a file under its path.
    fn file(&mut self, path: &str, bytes: &[u8]) -> Result<()> {
        self.settle(Schema::files())?;
        check_path(path)?;
        self.example(path);
        self.add(path.as_bytes(), bytes)
    }

    fn add(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        ensure!(!key.is_empty(), "the key is empty");
        let bytes = key.len();
        ensure!(bytes <= MAX_KEY_BYTES, "the key has {bytes} bytes; the limit is {MAX_KEY_BYTES}");
        check_size(value.len() as u64)?;
        self.found.rows += 1;
        (self.sink)(Entry { key, value }).inspect_err(|_| self.report.sink_failed = true)
    }

    fn example(&mut self, key: &str) {
        let examples = &mut self.found.examples;
        if examples.len() < EXAMPLES
            && key.len() <= MAX_EXAMPLE_BYTES
            && !key.contains(char::is_control)
            && !examples.iter().any(|example| example == key)
        {
            examples.push(key.into());
        }
    }
}

fn contents(schema: &Schema) -> &'static str {
    match schema.kind() {
        Kind::Table => "a table",
        Kind::List => "a list of keys",
        Kind::Passwords if schema.is_ntlm() => "passwords by NTLM",
        Kind::Passwords => "passwords by SHA-1",
        _ => "files",
    }
}

/// Refuses a value that no record could hold.
pub(crate) fn check_size(bytes: u64) -> Result<()> {
    let limit = MAX_VALUE_BYTES as u64;
    ensure!(bytes <= limit, "the value has {bytes} bytes; the limit is {limit}");
    Ok(())
}

#[cfg(test)]
mod tests;
