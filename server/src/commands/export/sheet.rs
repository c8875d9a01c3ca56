//! A spreadsheet in which every cell is text, so that none is a formula and `007` stays `007`.

use std::io::Write;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use rust_xlsxwriter::{Format, Workbook};

use super::Lost;
use super::rows::Entries;

const MOST_ROWS: u32 = 1 << 20;

/// Rows wait in a file with no name, in the folder of `beside` if that can be written.
pub(super) fn write(
    entries: Entries,
    beside: &Path,
    out: &mut (impl Write + Send),
) -> Result<Lost> {
    // The library panics when a write fails, as on a full disk.
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| ()));
    let written = panic::catch_unwind(AssertUnwindSafe(|| fill(entries, beside, out)));
    panic::set_hook(hook);
    written.map_err(|cause| {
        let cause = cause.downcast_ref::<String>().map_or("no cause is known", String::as_str);
        let cause = if cause.contains("StorageFull") { "the disk is full" } else { cause };
        anyhow!("cannot write the spreadsheet: {cause}")
    })?
}

fn fill(entries: Entries, beside: &Path, out: &mut (impl Write + Send)) -> Result<Lost> {
    let mut book = Workbook::new();
    if let Some(folder) = std::path::absolute(beside)?.parent() {
        // Failing that, it uses the system's.
        let _ = book.set_tempdir(folder);
    }
    let (sheet, mut row) = (book.add_worksheet_with_constant_memory()?, 0);
    // With this format a cell stays text when somebody edits it.
    let text = Format::new().set_num_format("@");
    let lost = entries.texts(|cells| {
        ensure!(row < MOST_ROWS, "a spreadsheet has at most 1,048,576 rows: export to CSV");
        for (column, &cell) in (0..).zip(cells) {
            let written = sheet.write_string_with_format(row, column, cell, &text);
            written.with_context(|| format!("row {} fits only CSV or JSON", row + 1))?;
        }
        row += 1;
        Ok(())
    })?;
    book.save_to_writer(out)?;
    Ok(lost)
}
