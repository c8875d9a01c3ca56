//! A table's first rows, and where among them its titles, comments and header stand.

use super::class::Column;
use super::fields::Fields;
use super::header::{Evidence, Verdict};
use crate::import::ReadOptions;
use crate::import::comments::Remark;
use crate::import::table::alike;

pub(crate) const SAMPLE_ROWS: usize = 200;

pub(crate) struct Row {
    /// Its offset in a text, or its number in a sheet.
    pub(crate) at: usize,
    pub(crate) fields: Fields,
    pub(crate) after_blank: bool,
    pub(crate) remark: Remark,
}

impl Row {
    fn is_comment(&self) -> bool {
        self.fields.get(0).starts_with('#')
    }
}

pub(crate) struct Sample {
    /// The rows that are neither blank nor like a comment.
    pub(super) rows: Vec<Row>,
    /// Which of them is the header or, if there is none, the first of the table.
    pub(super) top: usize,
    /// The names in a comment above it, if that is the header, and where it stands.
    pub(super) commented: Option<(usize, Vec<String>)>,
    /// Whether the header names the wanted key.
    pub(super) has_key: bool,
    /// Whether most keys start as a comment does.
    pub(super) tags_are_keys: bool,
    /// The lines that were set aside as like a comment.
    pub(super) remarks: Vec<Row>,
}

impl Sample {
    /// Takes the rows that are not blank.
    pub(crate) fn new(all: Vec<Row>, keys: &[String], options: &ReadOptions) -> Self {
        let tags_are_keys = are_tags_keys(&all);
        let width = usual_width(all.iter().filter(|row| row.remark <= Remark::Tag));
        let is_row = |row: &Row| match row.remark {
            Remark::Tag => tags_are_keys && row.fields.len() == width,
            remark => remark == Remark::No,
        };
        let (rows, remarks) = all.into_iter().partition(is_row);
        let mut sample =
            Self { rows, top: 0, commented: None, has_key: false, tags_are_keys, remarks };
        if !options.no_header && !sample.rows.is_empty() {
            sample.find_header(keys.first());
        }
        sample
    }

    fn find_header(&mut self, key: Option<&String>) {
        let names_key = |&at: &usize| {
            let mut names = self.rows[at].fields.iter();
            key.is_some_and(|key| names.any(|name| alike(name, key))) && !self.is_data(at)
        };
        let rows = 0..self.rows.len();
        let named = rows.clone().filter(names_key).min_by_key(|&at| self.is_title(at));
        self.has_key = named.is_some();
        self.top = named.or_else(|| rows.clone().find(|&at| !self.is_title(at))).unwrap_or(0);
        if !self.has_key {
            self.find_commented_header(key);
        }
    }

    /// Programs often write the header as the last of the comments above the rows.
    fn find_commented_header(&mut self, key: Option<&String>) {
        let (first, table) = (&self.rows[self.top], self.table());
        let fits = |width: &usize| {
            *width >= first.fields.len() && table.iter().any(|row| row.len() == *width)
        };
        let above = self.remarks.iter().rev().filter(|row| row.at < first.at);
        let candidate = above.filter(|row| row.remark != Remark::Sure).find_map(|row| {
            let all: Vec<_> = row.fields.iter().collect();
            // Several tabs may line a name up with its column.
            let filled = all.iter().copied().filter(|name| !name.trim().is_empty()).collect();
            let names: Vec<_> = if fits(&all.len()) { all } else { filled };
            (names.len() > 1 && fits(&names.len())).then_some((row.at, names))
        });
        let Some((at, names)) = candidate else { return };
        let bare: Vec<_> = names.iter().map(|name| name.trim_start_matches('#').trim()).collect();
        let (own, below) = (Evidence::new(&bare, &table), self.evidence());
        let names_key = |key: &String| names.iter().chain(&bare).any(|name| alike(name, key));
        // In a sentence a space follows each comma.
        let tidy = names[1..].iter().all(|name| !name.starts_with(' '));
        let terse = bare.iter().all(|name| name.split(' ').count() <= 2 && !name.contains(':'));
        let plausible = match below.verdict() {
            Verdict::Row | Verdict::Doubt => tidy || terse,
            Verdict::Likely => {
                own.weight() >= below.weight() && (tidy || terse && own.weight() > 0)
            }
            Verdict::Header => !below.is_stark() && own.weight() > below.weight() && tidy,
        };
        self.has_key = key.is_some_and(names_key);
        if self.has_key || key.is_none() && plausible && own.verdict() != Verdict::Row {
            self.commented = Some((at, names.into_iter().map(String::from).collect()));
        }
    }

    /// The rows from the top one down.
    pub(super) fn table(&self) -> Vec<&Fields> {
        self.rows[self.top..].iter().map(|row| &row.fields).collect()
    }

    /// How the top row compares with those below it.
    pub(super) fn evidence(&self) -> Evidence {
        match &self.table()[..] {
            [first, below @ ..] => Evidence::new(&first.iter().collect::<Vec<_>>(), below),
            [] => Evidence::new(&[], &[]),
        }
    }

    /// Which of the columns hold numbers, dates or the like, below the top row.
    pub(super) fn typed_columns(&self, width: usize) -> Vec<bool> {
        let below = self.rows.iter().skip(self.top + 1).filter(|row| row.fields.len() == width);
        let column = |at| Column::new(below.clone().map(move |row| row.fields.get(at)));
        // In a short table one footer would outweigh the rows.
        let but_last = |at| {
            let mut column = column(at);
            column.cells.pop();
            column
        };
        (0..width).map(|at| column(at).holds_values() || but_last(at).holds_values()).collect()
    }

    /// Whether a row is a lone text, or is set apart and has another width than the rows below.
    fn is_title(&self, at: usize) -> bool {
        let (row, below) = (&self.rows[at], &self.rows[at + 1..]);
        let lone = row.fields.filled() == 1 && !row.fields.get(0).trim().is_empty();
        let apart = row.is_comment() || below.first().is_some_and(|next| next.after_blank);
        let same_width = below.iter().filter(|other| other.fields.len() == row.fields.len());
        let tabular = below.iter().filter(|other| other.fields.filled() > 1).count();
        (lone || apart && 2 * same_width.count() < below.len()) && 2 * tabular >= below.len().max(1)
    }

    /// Whether a row continues a table that began above it. A mistyped `--key` can match a value.
    fn is_data(&self, at: usize) -> bool {
        let row = &self.rows[at].fields;
        let block = self.rows[..=at].iter().rposition(|row| row.after_blank).unwrap_or(0);
        self.rows[block..at].iter().any(|above| {
            !above.is_comment()
                && above.fields.len() == row.len()
                && above.fields.filled() >= row.filled()
        })
    }

    /// Whether the header has gaps that the next row fills, as merged cells above a header do.
    pub(super) fn may_name_groups(&self) -> bool {
        let [header, next, ..] = &self.rows[self.top..] else { return false };
        let gap = |(name, below): (&str, &str)| name.trim().is_empty() && !below.trim().is_empty();
        header.fields.iter().zip(next.fields.iter()).skip(1).any(gap)
    }

    /// Where the top row stands.
    pub(super) fn at(&self) -> usize {
        self.rows.get(self.top).map_or(0, |row| row.at)
    }

    pub(super) fn width(&self) -> usize {
        self.rows.get(self.top).map_or(0, |row| row.fields.len())
    }
}

/// The number of fields that most rows have, or the greatest of several.
pub(super) fn usual_width<'a>(rows: impl Iterator<Item = &'a Row>) -> usize {
    let mut widths: Vec<_> = rows.map(|row| row.fields.len()).collect();
    widths.sort_unstable();
    widths.chunk_by(usize::eq).max_by_key(|same| same.len()).map_or(0, |same| same[0])
}

/// Whether rows such as `#FF0000,red` outnumber the others, below the first of those.
fn are_tags_keys(all: &[Row]) -> bool {
    let first = all.iter().position(|row| row.remark == Remark::No);
    let below = &all[first.map_or(0, |first| first + 1)..];
    let width = first.map(|first| all[first].fields.len()).filter(|&width| width > 1);
    let is_tag = |row: &&Row| {
        row.remark == Remark::Tag && width.is_none_or(|width| row.fields.len() == width)
    };
    below.iter().filter(is_tag).count()
        > below.iter().filter(|row| row.remark == Remark::No).count()
}
