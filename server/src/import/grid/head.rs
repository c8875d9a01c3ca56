//! The names of a table's columns, and where its rows start.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};
use gpir_shared::layout::Kind;

use super::class::Class;
use super::header::Verdict;
use super::sample::Sample;
use crate::import::report::Spot;
use crate::import::{Importer, ReadOptions, quote};

/// Rows of a width count as usual, not as untidy, if there are this many and they make a fifth.
const USUAL_ROWS: usize = 10;

pub(super) struct Head {
    pub(super) names: Vec<String>,
    /// The fewest fields that a row may have.
    pub(super) least: usize,
    /// Where the header stands, or else the first row.
    pub(super) at: usize,
    /// Whether a header stands there.
    pub(super) named: bool,
    /// Whether the table is one column of keys, and so a list.
    pub(super) is_list: bool,
}

impl Head {
    /// `tabbed` is whether tabs separate the fields.
    pub(super) fn find(
        importer: &mut Importer<'_>,
        sample: &Sample,
        keys: &[String],
        options: &ReadOptions,
        tabbed: bool,
        spot: Spot,
    ) -> Result<Self> {
        ensure!(!sample.rows.is_empty(), "it has no rows, or only comments: see --no-comments");
        let named = sample.commented.is_some() || is_header(importer, sample, keys, options, spot)?;
        // Programs that write tabs and no plain header leave out a last field that is empty.
        let (mut least, mut most) = (sample.width(), sample.width());
        if tabbed && (!named || sample.commented.is_some()) {
            (least, most) = usual_widths(sample).unwrap_or((least, most));
        }
        let (at, names) = match &sample.commented {
            Some((at, names)) => (*at, header_names(names.iter().map(String::as_str))),
            None if named => (sample.at(), header_names(sample.rows[sample.top].fields.iter())),
            None => {
                if options.ragged_rows {
                    most = sample.table().iter().map(|row| row.len()).max().unwrap_or(most);
                }
                let known = importer.found.schema.columns();
                let name = |at: usize| known.get(at).cloned().unwrap_or((at + 1).to_string());
                (first_row(sample, options), (0..most).map(name).collect())
            }
        };
        ensure!(!names.is_empty(), "it has no rows");
        let least = match () {
            () if options.ragged_rows => 1,
            () if least < most => least,
            () => names.len(),
        };
        if least < names.len() && !options.ragged_rows {
            let note = format_args!("many rows end after field {least}, so any row may");
            importer.report.note(note);
        }
        let unasked = importer.kind().is_none() && !named && !options.no_header && keys.is_empty();
        let is_list = names.len() == 1 && (unasked || importer.kind() == Some(Kind::List));
        if !named && !options.no_header && importer.kind().is_none() {
            let columns =
                if is_list { "this is a list" } else { "columns are named 1, 2 and so on" };
            importer.report.note(format_args!(
                "{spot} looks like the rows below it, so it is kept, and {columns}; if it is a \
                 header, pass --header"
            ));
        }
        let names = distinct(importer, names);
        Ok(Self { names, least, at, named, is_list })
    }
}

/// Whether the top row, at `spot`, is the header. If that is a guess, the operator is told.
fn is_header(
    importer: &mut Importer<'_>,
    sample: &Sample,
    keys: &[String],
    options: &ReadOptions,
    spot: Spot,
) -> Result<bool> {
    if options.header || options.no_header {
        return Ok(options.header);
    }
    let (first, verdict) = (&sample.rows[sample.top].fields, sample.evidence().verdict());
    let (shown, width) = (quote(&first.iter().collect::<Vec<_>>().join(",")), first.len());
    let is_place = |key: &String| key.parse().is_ok_and(|at: usize| (1..=width).contains(&at));
    let by_place = !keys.is_empty() && keys.iter().all(is_place);
    let known = importer.found.schema.columns();
    let unnamed = !known.is_empty() && counts_from(1, known.iter().map(String::as_str));
    // Such is the header that programs write for columns with no names.
    let counts = counts_from(1, first.iter()) || counts_from(0, first.iter());
    let all_numbers = sample.typed_columns(width).iter().all(|&typed| typed);
    let verdict = match verdict {
        _ if by_place && counts && (width > 1 || !all_numbers) => Verdict::Header,
        _ if counts && width > 1 && keys.is_empty() => {
            if all_numbers {
                Verdict::Doubt
            } else {
                Verdict::Likely
            }
        }
        Verdict::Likely | Verdict::Doubt if by_place && unnamed => Verdict::Row,
        Verdict::Row if by_place => Verdict::Row,
        _ if !keys.is_empty() => return Ok(true),
        Verdict::Likely | Verdict::Doubt if importer.kind() == Some(Kind::List) => Verdict::Row,
        Verdict::Row if importer.kind() == Some(Kind::Table) => Verdict::Doubt,
        verdict => verdict,
    };
    let flag = if width == 1 && keys.is_empty() { "--format list" } else { "--no-header" };
    match verdict {
        Verdict::Row => return Ok(false),
        Verdict::Doubt => bail!(
            "{spot}: {shown} looks like the rows below it: pass --no-header if it is one of them, \
             or --header if it names the columns"
        ),
        _ if keys.is_empty() && sample.may_name_groups() => {
            bail!("{spot}: either this line or the next could be the header: pass --key")
        }
        Verdict::Header if by_place || sample.evidence().is_plain() => {}
        _ => importer.report.note(format_args!(
            "{spot}, {shown}, is taken for the header; if it is data, pass {flag}"
        )),
    }
    Ok(true)
}

fn counts_from<'a>(first: usize, names: impl Iterator<Item = &'a str>) -> bool {
    names.zip(first..).all(|(name, number)| name.trim() == number.to_string())
}

/// Where a table with no header starts. A first row with only its key is like a title.
fn first_row(sample: &Sample, options: &ReadOptions) -> usize {
    if options.no_header {
        return sample.remarks.first().map_or(usize::MAX, |row| row.at).min(sample.at());
    }
    let top = &sample.rows[sample.top].fields;
    let above = sample.rows[..sample.top].iter().rev().take_while(|row| {
        let class = Class::of(row.fields.get(0));
        class == Class::of(top.get(0)) && (class.is_value() || row.fields.len() == top.len())
    });
    above.last().map_or(sample.at(), |row| row.at)
}

/// The least and the greatest of the widths that many rows have.
fn usual_widths(sample: &Sample) -> Option<(usize, usize)> {
    let mut widths: Vec<_> = sample.table().iter().map(|row| row.len()).collect();
    widths.sort_unstable();
    let usual = |same: &&[usize]| same.len() >= USUAL_ROWS.max(widths.len() / 5) && same[0] > 1;
    let mut usual = widths.chunk_by(usize::eq).filter(usual).map(|same| same[0]);
    usual.next().zip(usual.next_back())
}

/// A header's names, trimmed. Empty ones are dropped from the end, and numbered elsewhere.
fn header_names<'a>(header: impl Iterator<Item = &'a str>) -> Vec<String> {
    let trim = |name| str::trim_matches(name, |c: char| c.is_whitespace() || c == '\u{FEFF}');
    let mut names: Vec<_> = header.map(trim).collect();
    while names.pop_if(|last| last.is_empty()).is_some() {}
    let name = |(name, number): (&str, usize)| match name {
        "" => format!("column {number}"),
        name => name.into(),
    };
    names.into_iter().zip(1..).map(name).collect()
}

/// Numbers the names that repeat: `phone`, `phone_2`.
fn distinct(importer: &mut Importer<'_>, mut names: Vec<String>) -> Vec<String> {
    let (mut taken, mut seen): (HashSet<_>, _) = (names.iter().cloned().collect(), HashSet::new());
    for name in names.iter_mut().filter(|name| !seen.insert((*name).clone())) {
        let mut numbered = (2..).map(|number| format!("{name}_{number}"));
        let new = numbered.find(|new| taken.insert(new.clone())).unwrap_or_default();
        importer.report.note(format_args!(
            "another column {} is named {}",
            quote(name),
            quote(&new)
        ));
        *name = new;
    }
    names
}
