//! The rows below a header: which are comments, which are untidy, and the rest as entries.

use anyhow::{Context, Result, anyhow, bail, ensure};
use gpir_shared::layout::row::Cell;
use gpir_shared::layout::{MAX_COLUMNS, Schema};

use super::class::Class;
use super::fields::Fields;
use super::head::Head;
use super::header::Verdict;
use super::sample::{Sample, usual_width};
use crate::import::comments::{Remark, Tally};
use crate::import::report::Spot;
use crate::import::table::{Places, alike, find_keys};
use crate::import::{Importer, ReadOptions, quote};

pub(crate) struct Grid {
    head: Head,
    head_spot: Spot,
    /// Whether the next row is the header.
    at_header: bool,
    places: Places,
    key: usize,
    /// The most fields that a row has as a matter of course, the last of them perhaps empty.
    padded: usize,
    /// Whether any row may end in empty fields past the last column.
    ragged: bool,
    /// Whether a row that repeats the header is passed over, as where files were joined.
    drops_headers: bool,
    /// Which columns hold numbers, dates or the like.
    typed: Vec<bool>,
    tags_are_keys: bool,
    tabbed: bool,
    has_comments: bool,
    comments: Tally,
}

impl Grid {
    /// `spot` says where a row of the sample stands.
    pub(crate) fn new(
        importer: &mut Importer<'_>,
        sample: &Sample,
        options: &ReadOptions,
        tabbed: bool,
        spot: impl Fn(usize) -> Spot,
    ) -> Result<Self> {
        let (keys, top) = (importer.wanted_keys(options), spot(sample.at()));
        ensure!(sample.width() <= 4 * MAX_COLUMNS, "{top}: a table has at most 4,096 columns");
        let head = Head::find(importer, sample, &keys, options, tabbed, top)?;
        let (head_spot, width) = (spot(head.at), head.names.len());
        let (key, places) = if head.is_list {
            ensure!(options.key.is_empty(), "a list has no columns: omit --key");
            importer.settle(Schema::list(importer.found.schema.ignores_case()))?;
            (0, Vec::new())
        } else {
            let keys = key_columns(&head, sample, keys).context(head_spot)?;
            (keys[0], importer.columns(&head.names, &keys).context(head_spot)?)
        };
        let above = sample.rows.iter().chain(&sample.remarks).filter(|row| row.at < head.at);
        let wordy =
            above.filter(|row| row.fields.iter().any(|f| f.contains(char::is_alphanumeric)));
        if let Some(title) = wordy.min_by_key(|row| row.at) {
            let what = if head.named { "the header" } else { "the first row" };
            let title = quote(title.fields.iter().find(|f| !f.trim().is_empty()).unwrap_or(""));
            importer.report.note(format_args!("{what} is {head_spot}; above it stands {title}"));
        }

        let plain_header = head.named && sample.commented.is_none();
        let rows = &sample.rows[sample.top + usize::from(plain_header)..];
        let usual = if rows.len() > 1 { usual_width(rows.iter()) } else { 0 };
        let is_usual = 2 * rows.iter().filter(|row| row.fields.len() == usual).count() > rows.len();
        // A single line above a plain header is a title, and says nothing of the rows.
        let titled = plain_header && sample.remarks.iter().filter(|r| r.at < head.at).count() == 1;
        let mut remarks = (sample.remarks.iter())
            .filter(|row| row.at > head.at || !titled && (!head.named || row.at != head.at));
        Ok(Self {
            padded: (usual * usize::from(is_usual)).max(sample.width()).max(width),
            ragged: options.ragged_rows,
            drops_headers: head.named && !options.header && width > 1,
            typed: sample.typed_columns(width),
            tags_are_keys: sample.tags_are_keys,
            tabbed,
            has_comments: remarks.any(|row| row.remark == Remark::Sure || row.fields.len() < width),
            comments: Tally::default(),
            at_header: head.named,
            head,
            head_spot,
            places,
            key,
        })
    }

    /// Where the first row to be passed to [`take`](Self::take) stands.
    pub(crate) fn start(&self) -> usize {
        self.head.at
    }

    /// Takes a row that is not blank. An error is the row's, unless the sink has failed.
    pub(crate) fn take(
        &mut self,
        importer: &mut Importer<'_>,
        spot: Spot,
        fields: &Fields,
        remark: Remark,
    ) -> Result<()> {
        if std::mem::take(&mut self.at_header) {
            return Ok(());
        }
        if remark != Remark::No && self.is_comment(importer, spot, fields, remark) {
            self.comments.add(spot);
            return Ok(());
        }
        let width = self.head.names.len();
        if fields.len() != width {
            self.check_width(importer, spot, fields)?;
        }
        let key = fields.iter().nth(self.key).unwrap_or_default();
        if self.head.is_list {
            return importer.listed(key, spot);
        }
        if self.drops_headers && fields.iter().eq(&self.head.names) {
            if importer.report.first("header again") {
                importer.report.note(format_args!("{spot} repeats the header, and is passed over"));
            }
            return Ok(());
        }
        if self.typed[self.key] && is_total(key) {
            ensure!(!importer.report.skip_bad_rows, "it is a total, not a row");
            if importer.report.first("total") {
                importer.report.warn(format_args!(
                    "{spot}: {} looks like a total, not a key; --skip-bad-rows leaves it out",
                    quote(key)
                ));
            }
        }
        importer.row(spot, Cell::text(key), &self.places, fields.iter().map(Cell::text), false)
    }

    pub(crate) fn finish(self, importer: &mut Importer<'_>) {
        self.comments.report(&mut importer.report);
    }

    /// Whether a line that starts as a comment does is one. If it has a row's fields, it may not be.
    fn is_comment(
        &self,
        importer: &mut Importer<'_>,
        spot: Spot,
        row: &Fields,
        remark: Remark,
    ) -> bool {
        let fits = (self.head.least..=self.padded).contains(&row.len());
        let is_value = |(cell, _): (&str, _)| Class::of(cell).is_value();
        let mut typed = row.iter().zip(&self.typed).filter(|(_, typed)| **typed).peekable();
        let is_row = match remark {
            Remark::Tag if self.tags_are_keys => return !fits && row.len() == 1,
            _ if !fits || self.has_comments || self.typed[0] => false,
            Remark::Tag => true,
            Remark::Prose if typed.peek().is_some() => typed.all(is_value),
            // In a sentence a space follows each comma.
            Remark::Prose if self.head.named && !self.tabbed && row.len() > 1 => {
                row.iter().skip(1).all(|cell| !cell.is_empty() && !cell.starts_with(' '))
            }
            _ => false,
        };
        if is_row && importer.report.first("tag") {
            let start = quote(row.get(0));
            importer.report.note(format_args!(
                "{spot} starts with {start}, and is kept as a row; --comment '#' drops all such"
            ));
        }
        !is_row
    }

    fn check_width(&self, importer: &mut Importer<'_>, spot: Spot, row: &Fields) -> Result<()> {
        let (found, expected) = (row.len(), self.head.names.len());
        let s = if found == 1 { "" } else { "s" };
        let uneven =
            || format!("the row has {found} field{s}, but {} has {expected}", self.head_spot);
        ensure!(found >= self.head.least, "{} (--ragged-rows allows that)", uneven());
        if row.iter().skip(expected).any(|field| !field.trim().is_empty()) {
            let hint = if expected == 1 { " (--format list takes whole lines)" } else { "" };
            bail!("{}{hint}", uneven());
        }
        if found <= self.padded || self.ragged {
            return Ok(());
        }
        // Only empty fields are left over: from a separator at the end, or from one too many within.
        let spaced = row.iter().skip(1).any(|field| field.starts_with(' ') && field.trim() != "");
        let fits = |(cell, &typed): (&str, _)| Class::of(cell).is_value() == typed;
        let in_place = || match self.typed[..] {
            [.., before, last] if before != last => row.iter().zip(&self.typed).all(fits),
            _ => false,
        };
        let pushed = found == expected + 1 && !row.get(expected - 1).trim().is_empty();
        ensure!(
            expected == 1 || !spaced && (!pushed || in_place()),
            "{}: quote a field that holds a separator, or pass --ragged-rows if one merely ends \
             the row",
            uneven()
        );
        if expected > 1 && importer.report.first("surplus") {
            let check = "the extra ones are empty and dropped, so check that none has shifted";
            importer.report.warn(format_args!("{spot}: {}; {check}", uneven()));
        }
        Ok(())
    }
}

/// Whether a cell labels the sums below a table.
fn is_total(cell: &str) -> bool {
    let word = cell.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default();
    ["total", "totals", "grand", "subtotal", "sum"].iter().any(|own| own.eq_ignore_ascii_case(word))
        && !Class::of(cell).is_value()
}

fn key_columns(head: &Head, sample: &Sample, mut keys: Vec<String>) -> Result<Vec<usize>> {
    // A header in a comment has the comment's mark in its first name.
    let first = &head.names[0];
    for key in keys.iter_mut().filter(|_| sample.commented.is_some()) {
        if alike(key, first.trim_start_matches('#')) {
            key.clone_from(first);
        }
    }
    find_keys(&head.names, &keys).map_err(|error| match sample.evidence().verdict() {
        Verdict::Header => error,
        _ if !head.named => error,
        _ => anyhow!("{error} (if this line is a row, pass --no-header)"),
    })
}
