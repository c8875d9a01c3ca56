//! CSV and TSV, and the cells in them that a spreadsheet would run.

use std::io::{self, Write};

use anyhow::Result;
use indicatif::HumanCount;

use super::Lost;
use super::rows::Entries;
use crate::import::{self, quote};

pub(super) fn write(
    entries: Entries,
    separator: u8,
    defuse: bool,
    out: &mut impl Write,
) -> Result<Lost> {
    let mut writer = csv::WriterBuilder::new().delimiter(separator).from_writer(out);
    let unwrapped = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    };
    let (mut formulas, mut first) = (0, None);
    let lost = entries.texts(|texts| {
        for &text in texts {
            let runs = is_formula(text);
            if runs {
                formulas += 1;
                first.get_or_insert_with(|| quote(text));
            }
            let defused = (runs && defuse).then(|| format!("'{text}"));
            writer.write_field(defused.as_deref().unwrap_or(text)).map_err(unwrapped)?;
        }
        Ok(writer.write_record(None::<&[u8]>).map_err(unwrapped)?)
    })?;
    writer.flush()?;
    let Some(first) = first else { return Ok(lost) };
    if defuse {
        return Ok(Some("the ' that now stands before each formula"));
    }
    let (count, s) = (HumanCount(formulas), if formulas == 1 { "" } else { "s" });
    import::warn(&format!(
        "a spreadsheet would run {count} cell{s} as a formula, such as {first}: for one, export \
         to .xlsx, or pass --defuse"
    ));
    Ok(lost)
}

/// A number with a sign is only a number.
fn is_formula(cell: &str) -> bool {
    let cell = cell.trim_start_matches(|c: char| c.is_whitespace() || c.is_control());
    let number = || cell.trim_end().parse::<f64>().is_ok_and(f64::is_finite);
    cell.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) && cell.len() > 1 && !number()
}
