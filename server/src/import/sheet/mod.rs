//! Spreadsheets: one sheet of an `.xlsx` or `.ods` file, with its cells as they are shown.

mod cells;
mod number;
mod ods;
mod xlsx;

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

use super::report::quote_all;
use super::source::Zip;
use super::table::find;
use super::{Format, Importer, ReadOptions, quote};
use cells::Cells;

const ODF: &str = "application/vnd.oasis.opendocument.";

/// A sheet, as far as it takes to choose one.
struct Tab {
    name: String,
    hidden: bool,
    empty: bool,
}

/// Whether an archive is what an office program saves, and not a folder of files.
pub(super) fn is_document(zip: &mut Zip<'_>) -> bool {
    let parts = ["xl/workbook.xml", "xl/workbook.bin", "word/document.xml", "ppt/presentation.xml"];
    parts.iter().any(|part| zip.index_for_name(part).is_some()) || media_type(zip).starts_with(ODF)
}

fn media_type(zip: &mut Zip<'_>) -> String {
    let part = zip.by_name("mimetype").ok();
    part.and_then(|part| std::io::read_to_string(part.take(100)).ok()).unwrap_or_default()
}

pub(super) fn read(
    importer: &mut Importer<'_>,
    mut zip: Zip<'_>,
    options: &ReadOptions,
) -> Result<()> {
    let tabular = matches!(options.format, None | Some(Format::Csv | Format::Tsv));
    ensure!(tabular, "a spreadsheet is read as a table: omit --format");
    ensure!(options.rows.is_none(), "it is not JSON: omit --rows");
    let (meter, rows_before) = (importer.meter.clone(), importer.found.rows);
    let media_type = media_type(&mut zip);
    let (chosen, read) = if media_type
        .strip_prefix(ODF)
        .is_some_and(|what| what.starts_with("spreadsheet"))
    {
        let (number, chosen) = choose(importer, &ods::tabs(&mut zip, &meter)?, options)?;
        let mut cells = Cells::new(importer, options);
        (chosen, ods::read(&mut zip, &meter, number, &mut cells).and_then(|()| cells.finish()))
    } else if zip.index_for_name("xl/workbook.xml").is_some() {
        let mut book = xlsx::Book::open(zip, &meter)?;
        let tabs = book.tabs()?;
        let (number, chosen) = choose(importer, &tabs, options)?;
        let mut cells = Cells::new(importer, options);
        (chosen, book.read(&tabs[number].name, &mut cells).and_then(|()| cells.finish()))
    } else if zip.index_for_name("xl/workbook.bin").is_some() {
        bail!("it is a binary Excel workbook: save it as .xlsx");
    } else {
        bail!("it is an office document, but not a spreadsheet: save its table as .xlsx or CSV");
    };
    read.context(chosen.clone())?;
    ensure!(importer.found.rows > rows_before, "{chosen}: it has no rows");
    Ok(())
}

/// The sheet to read, and what to call it in an error.
fn choose(
    importer: &mut Importer<'_>,
    tabs: &[Tab],
    options: &ReadOptions,
) -> Result<(usize, String)> {
    let names: Vec<_> = tabs.iter().map(|tab| tab.name.clone()).collect();
    if let Some(wanted) = &options.sheet {
        let numbered = wanted.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
        let found = find(&names, wanted)?.or(numbered.filter(|&at| at < tabs.len()));
        let missing =
            || format!("there is no sheet {}; the sheets are {}", quote(wanted), quote_all(&names));
        return found.map(|at| (at, format!("sheet {}", quote(&names[at])))).with_context(missing);
    }
    let first = tabs.iter().position(|tab| !tab.hidden && !tab.empty);
    let first = first.context("no sheet shows any cells; --sheet can name a hidden one")?;
    let others = tabs.iter().enumerate().filter(|&(at, tab)| at != first && !tab.empty);
    let (name, others) = (quote(&names[first]), quote_all(others.map(|(_, tab)| &tab.name)));
    if others.is_empty() {
        return Ok((first, format!("sheet {name}")));
    }
    importer
        .report
        .note(format_args!("only the sheet {name} is read; --sheet can choose {others}"));
    Ok((first, format!("sheet {name} (--sheet chooses another)")))
}
