//! JSON Lines, a JSON array of rows or of keys, a JSON object whose member names are the keys, and
//! any of them wrapped in other objects.

mod rows;
mod search;
mod syntax;
mod value;

use anyhow::{Result, anyhow, ensure};

use super::comments::{Comments, Remark};
use super::report::Spot;
use super::text::Text;
use super::{Format, Importer, ReadOptions};
use rows::Rows;
use search::Search;
use syntax::{Invalid, first_value};

/// Whether a text starts as JSON does, and not as a title or a column name in brackets.
pub(super) fn starts(text: &str) -> bool {
    let mut marks = text.chars().filter(|c| !c.is_whitespace());
    match (marks.next(), marks.next()) {
        (Some('{'), Some('"' | '}')) | (Some('['), Some('{' | '[' | '"' | ']')) => true,
        (Some('['), _) => first_value(text).is_ok_and(|array| array == text.trim()),
        _ => false,
    }
}

pub(super) fn read(
    importer: &mut Importer<'_>,
    text: &mut Text<'_>,
    format: Format,
    options: &ReadOptions,
) -> Result<()> {
    importer.found.json = true;
    let comments = Comments::of(text.rest(), options);
    let first = skip_comments(text, &comments)?;
    let single = match first {
        Some('{') => format == Format::Json && !is_sequence(text.rest(), &comments),
        first => first == Some('['),
    };
    let mut search = Search::new(Rows::new(importer, options), options);
    if single {
        search.document(text)?;
        let after = skip_comments(text, &comments)?;
        ensure!(after.is_none(), "line {}: text follows the JSON's end", text.line());
    }
    while skip_comments(text, &comments)?.is_some() {
        if let Err(error) = search.line(text) {
            let Invalid { cause, .. } = error.downcast()?;
            let (spot, line) = (Spot::Line(text.line()), text.first_line()?);
            search.rows.importer.report.bad_row(spot, anyhow!(cause), line)?;
            text.consume(line.len())?;
        }
    }
    search.finish()
}

/// Consumes white space and whole lines of comment, and gives the character after them.
fn skip_comments(text: &mut Text<'_>, comments: &Comments<'_>) -> Result<Option<char>> {
    loop {
        let next = text.skip_space()?;
        if comments.remark(text.rest()) == Remark::No {
            return Ok(next);
        }
        text.consume(text.first_line()?.len())?;
    }
}

/// Whether a second object follows the first.
fn is_sequence(text: &str, comments: &Comments<'_>) -> bool {
    let second = |first: &str| comments.skip(&text[first.len()..]).trim_start().starts_with('{');
    first_value(text).is_ok_and(second)
}
