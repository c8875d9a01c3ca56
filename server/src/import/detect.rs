//! Tells a text's format, and hands it to the module that reads it.

use std::io::Read;

use anyhow::{Result, ensure};
use gpir_shared::layout::Kind;

use super::comments::Comments;
use super::text::Text;
use super::{Format, Importer, ReadOptions, foreign, grid, hashes, json, lists, passwords};

impl Importer<'_> {
    pub(super) fn text(
        &mut self,
        name: &str,
        source: Box<dyn Read + '_>,
        options: &ReadOptions,
    ) -> Result<()> {
        let mut text = Text::new(source, options.encoding()?)?;
        // A range may well hold nothing, or only padding.
        let (range, rows_before) = (hashes::range_prefix(name).is_some(), self.found.rows);
        if text.rest().trim().is_empty() {
            ensure!(range, "it is empty");
            return Ok(());
        }
        if options.format.is_none() {
            foreign::check_text(text.rest(), text.ended())?;
        }
        let format = self.format(name, text.rest(), options);
        if format == Format::List && options.format.is_none() {
            foreign::check_name(name)?;
        }
        let is_json = matches!(format, Format::Json | Format::Jsonl);
        ensure!(options.rows.is_none() || is_json, "it is not JSON: omit --rows");
        ensure!(options.sheet.is_none(), "it is not a spreadsheet: omit --sheet");
        match format {
            Format::Json | Format::Jsonl => json::read(self, &mut text, format, options),
            Format::Sha1 | Format::Ntlm => passwords::read(self, &mut text, name, options),
            Format::List | Format::Hosts => lists::read(self, &mut text, format, options),
            _ => grid::read(self, &mut text, format, options),
        }?;
        let padding = self.report.padding > 0;
        ensure!(self.found.rows > rows_before || range && padding, "it has no rows");
        text.note().into_iter().for_each(|note| self.report.note(note));
        Ok(())
    }

    /// What the database, the options, the name and the start of a text say, in that order.
    fn format(&self, name: &str, start: &str, options: &ReadOptions) -> Format {
        let (kind, named) = (self.kind(), Format::of_name(name));
        let table = if named == Some(Format::Tsv) { Format::Tsv } else { Format::Csv };
        let has_columns = !options.key.is_empty() || kind == Some(Kind::Table);
        let comments = Comments::of(start, options);
        match (options.format, named) {
            _ if kind == Some(Kind::Passwords) => Format::Sha1,
            (Some(format), _) => format,
            _ if options.describes_fields() => table,
            _ if kind != Some(Kind::List)
                && hashes::is_list(name, start, &comments, has_columns) =>
            {
                Format::Sha1
            }
            (_, Some(format @ (Format::Json | Format::Jsonl))) => format,
            (_, None) if json::starts(comments.skip(start)) => Format::Json,
            _ if has_columns => table,
            _ if lists::is_hosts(start, &comments, named.is_some()) => Format::Hosts,
            (_, None) if kind == Some(Kind::List) || grid::is_list(start, &comments) => {
                Format::List
            }
            _ => table,
        }
    }
}
