//! Files as people save them, turned into entries.
//!
//! [`Input`] undoes gzip, `text` undoes the encoding, and a module for each format hands what it
//! finds to an [`Importer`], which checks the limits and passes entries on.

mod code_page;
mod delimited;
mod demo;
mod dialect;
mod fields;
mod folder;
mod input;
mod json;
mod options;
mod passwords;
mod progress;
mod table;
mod text;

use std::collections::HashMap;
use std::io::{self, Write};

use anyhow::{Context, Result, ensure};
use gpir_shared::layout::entry::Entry;
use gpir_shared::layout::{Kind, MAX_KEY_BYTES, MAX_VALUE_BYTES, Schema};

pub(crate) use folder::{Folder, check_path};
pub(crate) use input::{Input, Upload, uploads};
pub(crate) use options::{Format, ReadOptions};
pub(crate) use passwords::parse_hash;
pub(crate) use progress::Progress;
use text::Text;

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
    /// What was assumed or left out, for the operator to check.
    pub(crate) notes: Vec<String>,
    /// What is probably a mistake.
    pub(crate) warnings: Vec<String>,
}

/// Takes the entries. An error of its own ends the import.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(Entry<'_>) -> Result<()>;

/// Reads inputs, and gives `sink` an entry for every row.
pub(crate) struct Importer<'a> {
    sink: Sink<'a>,
    found: Imported,
    /// The place in the schema of each column name that has been met.
    places: HashMap<String, usize>,
    /// How many columns the database had, if these entries are an update.
    inherited: Option<usize>,
    scratch: Vec<u8>,
}

impl<'a> Importer<'a> {
    /// For a new database, whose input decides what it holds.
    pub(crate) fn new(ignore_case: bool, sink: Sink<'a>) -> Result<Self> {
        let schema = Schema::table(Vec::new(), None, ignore_case)?;
        Ok(Self { inherited: None, ..Self::updating(schema, sink) })
    }

    /// For more entries of a database that has this schema.
    pub(crate) fn updating(schema: Schema, sink: Sink<'a>) -> Self {
        let inherited = Some(schema.columns().len());
        let places = schema.columns().iter().cloned().zip(0..).collect();
        let (examples, notes, warnings) = Default::default();
        let found = Imported { schema, rows: 0, examples, json: false, notes, warnings };
        Self { sink, found, places, inherited, scratch: Vec::new() }
    }

    /// Reads a table or a list of passwords.
    pub(crate) fn read(&mut self, input: Input<'_>, options: &ReadOptions) -> Result<()> {
        let (named, rows_before) = (Format::of_name(input.name()), self.found.rows);
        let mut text = Text::new(input.gunzip_if_marked()?, options.encoding()?)?;
        ensure!(!text.rest().trim().is_empty(), "it is empty");
        let format = match options.format {
            _ if self.found.schema.kind() == Kind::Passwords => Format::Sha1,
            Some(format) => format,
            None => Format::of_text(text.rest(), named, options),
        };
        match format {
            Format::Csv | Format::Tsv => delimited::read(self, &mut text, format, options),
            Format::Json | Format::Jsonl => json::read(self, &mut text, format, options),
            Format::Sha1 => {
                ensure!(options.key.is_none(), "a list of passwords has no columns: omit --key");
                passwords::read(self, &mut text)
            }
        }?;
        ensure!(self.found.rows > rows_before, "it has no rows");
        self.found.notes.extend(text.note());
        Ok(())
    }

    /// Reads all the files of an update.
    pub(crate) fn uploads(&mut self, uploads: &[Upload], options: &ReadOptions) -> Result<()> {
        uploads.iter().try_for_each(|upload| {
            match self.found.schema.kind() {
                Kind::Files => self.file(&upload.name, &upload.bytes),
                _ => self.read(Input::upload(upload), options),
            }
            .with_context(|| format!("cannot import {}", quote(&upload.name)))
        })
    }

    /// Takes a file under its path.
    pub(crate) fn file(&mut self, path: &str, bytes: &[u8]) -> Result<()> {
        self.settle(Schema::files(), "files")?;
        check_path(path)?;
        self.example(path);
        self.add(path.as_bytes(), bytes)
    }

    pub(crate) fn finish(self) -> Imported {
        self.found
    }

    /// Makes a new database one of files or passwords, or checks that the old one is.
    fn settle(&mut self, schema: Schema, what: &str) -> Result<()> {
        if self.found.schema != schema {
            ensure!(self.inherited.is_none(), "the database does not hold {what}");
            ensure!(!self.found.schema.ignores_case(), "{what} match exactly: omit --ignore-case");
            self.found.schema = schema;
        }
        Ok(())
    }

    fn add(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        ensure!(!key.is_empty(), "the key is empty");
        let bytes = key.len();
        ensure!(bytes <= MAX_KEY_BYTES, "the key has {bytes} bytes; the limit is {MAX_KEY_BYTES}");
        check_size(value.len() as u64)?;
        self.found.rows += 1;
        (self.sink)(Entry { key, value })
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

/// Refuses a value that no record could hold.
pub(crate) fn check_size(bytes: u64) -> Result<()> {
    let limit = MAX_VALUE_BYTES as u64;
    ensure!(bytes <= limit, "the value has {bytes} bytes; the limit is {limit}");
    Ok(())
}

/// Text from a file, made short and safe to print.
pub(crate) fn quote(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(120)];
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}

/// Tells the operator something that is not a result.
pub(crate) fn note(text: &str) {
    // The work matters more than a log that has been closed.
    let _ = writeln!(io::stderr(), "note: {text}");
}

/// Tells the operator of a probable mistake.
pub(crate) fn warn(text: &str) {
    let _ = writeln!(io::stderr(), "warning: {text}");
}

#[cfg(test)]
mod tests;
