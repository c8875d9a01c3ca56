//! Finds a table's separator from its first rows.

use std::cmp::Reverse;

use anyhow::{Result, bail};

use super::class::{Class, Column};
use super::fields::{Fields, Quoting, Splitter};
use super::header::Verdict;
use super::sample::{Row, SAMPLE_ROWS, Sample};
use crate::import::comments::{Comments, Remark};
use crate::import::text::Text;
use crate::import::{Format, ReadOptions};

/// Comments do not count towards a sample, but it must end.
const SAMPLE_LINES: usize = 5000;
const SEPARATORS: &[u8] = b",\t;|";

/// How to split the text, and its first rows when it is split so.
pub(super) fn detect(
    text: &Text<'_>,
    comments: &Comments<'_>,
    declared: Option<u8>,
    format: Format,
    keys: &[String],
    options: &ReadOptions,
) -> Result<(Splitter, Sample)> {
    let separators = match (declared, format) {
        (Some(separator), _) => vec![separator],
        (None, Format::Tsv) => b"\t,;|".into(),
        (None, _) => SEPARATORS.into(),
    };
    let read = |separator| {
        let (splitter, rows) = read(text.rest(), comments, separator, options);
        (splitter, Sample::new(rows, keys, options))
    };
    let mut readings: Vec<_> = separators.into_iter().map(read).collect();
    readings.sort_by_cached_key(|(_, sample)| Reverse(merit(sample)));
    let best = merit(&readings[0].1);
    let tied =
        readings.iter().take_while(|(_, sample)| merit(sample) == best && sample.width() > 1);
    let tied: Vec<_> = tied.map(|(splitter, _)| char::from(splitter.separator)).collect();
    // A field may well hold commas, but hardly ever a tab.
    let tabs = tied.iter().position(|&separator| separator == '\t');
    if let ([one, other, ..], None) = (&tied[..], tabs) {
        let line = text.line_at(readings[0].1.at());
        bail!("line {line}: either {one:?} or {other:?} could separate fields: pass --separator");
    }
    Ok(readings.swap_remove(tabs.unwrap_or(0)))
}

/// Whether a text whose name does not tell is a list: no separator splits most of its lines, and
/// the first is no header.
pub(crate) fn is_list(text: &str, comments: &Comments<'_>) -> bool {
    let options = ReadOptions::default();
    let sample =
        |separator| Sample::new(read(text, comments, separator, &options).1, &[], &options);
    let is_table = |sample: Sample| {
        let split: Vec<_> = sample.rows.iter().map(|row| row.fields.len() > 1).collect();
        let count = split.iter().filter(|&&split| split).count();
        let below_titles = count > 1 && split.is_sorted();
        2 * count + usize::from(split.first() == Some(&true)) > split.len() || below_titles
    };
    let mut lines = comments.unmarked(text).take(SAMPLE_ROWS).peekable();
    let quoted = lines.peek().is_some() && lines.all(|line| line.starts_with('"'));
    let lone = sample(b'\n');
    // A list of words in order may well start with one such as "account".
    let words = Column::new(lone.table().into_iter().map(|row| row.get(0)));
    let in_order = words.cells.len() > 5
        && words.mostly(|_, class| class == Class::Word)
        && words.cells.iter().map(|(word, _)| word.to_lowercase()).is_sorted();
    let is_name = |row: &Row| {
        row.fields.get(0).chars().all(|c| c.is_alphanumeric() || matches!(c, ' ' | '_' | '-' | '.'))
    };
    let headed = lone.rows.first().is_some_and(is_name)
        && lone.rows.len() > 1
        && lone.evidence().verdict() == Verdict::Header
        && !in_order;
    let tabular = SEPARATORS.iter().any(|&separator| is_table(sample(separator)));
    comments.is_of_lists() || !(tabular || quoted || headed)
}

/// The first rows that are not blank, as one separator splits them.
fn read(
    text: &str,
    comments: &Comments<'_>,
    separator: u8,
    options: &ReadOptions,
) -> (Splitter, Vec<Row>) {
    let quoting = match (separator, options.format) {
        _ if options.no_quotes => Quoting::Plain,
        (b'\t', None | Some(Format::Tsv)) => Quoting::Undecided,
        _ => Quoting::Quoted,
    };
    let splitter = Splitter { separator, quoting, padded: false };
    let tight = rows(text, comments, splitter);
    // Only a space after every separator, of the header and of the rows, is not data.
    let split = tight.iter().filter(|row| row.fields.len() > 1 && row.remark <= Remark::Tag);
    // A field that needs its quotes may have them right after the separator.
    let is_spaced = |field: &str| {
        field.starts_with(' ') || field.is_empty() || field.contains(char::from(separator))
    };
    let mut spaced = split.map(|row| {
        let fields: Vec<_> = row.fields.iter().skip(1).collect();
        let outside_quotes = fields.iter().position(|field| field.starts_with(" \""));
        let checked = &fields[..outside_quotes.unwrap_or(fields.len())];
        checked.iter().all(|field| is_spaced(field))
            && fields.iter().any(|field| field.starts_with(' '))
    });
    if separator != b'\t' && spaced.clone().count() > 1 && spaced.all(|row| row) {
        let padded = Splitter { padded: true, ..splitter };
        return (padded, rows(text, comments, padded));
    }
    (splitter, tight)
}

fn rows(text: &str, comments: &Comments<'_>, splitter: Splitter) -> Vec<Row> {
    let (mut rows, mut at, mut after_blank, mut counted) = (Vec::new(), 0, false, 0);
    let mut deciding = splitter;
    while at < text.len() && counted < SAMPLE_ROWS && rows.len() < SAMPLE_LINES {
        let (rest, mut fields) = (&text[at..], Fields::default());
        // A broken row is reported when the table is read. A title may hold any quotes.
        let split = deciding.split_remarked(rest, comments, &mut fields).or_else(|_| {
            let mut plain = Splitter { quoting: Quoting::Plain, ..splitter };
            plain.split_remarked(rest, comments, &mut fields)
        });
        let Ok((length, remark)) = split else { break };
        let blank = fields.is_blank();
        counted += usize::from(!blank && remark == Remark::No);
        rows.extend((!blank).then_some(Row { at, fields, after_blank, remark }));
        (at, after_blank) = (at + length, blank);
    }
    rows
}

/// Greater is more likely. Readings of one column are all alike, so the usual one wins.
fn merit(sample: &Sample) -> (bool, Option<(bool, Reverse<usize>, usize)>) {
    let (table, width) = (sample.table(), sample.width());
    let even = table.iter().filter(|row| row.len() == width).count();
    let top = sample.commented.as_ref().map_or(sample.at(), |&(at, _)| at);
    let columns = || (2 * even > table.len(), Reverse(top), even * 1000 / table.len());
    (sample.has_key, (width > 1).then(columns))
}
