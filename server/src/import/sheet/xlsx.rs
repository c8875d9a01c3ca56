//! Excel's format. A sheet streams, and only the texts that cells share are held in memory.

use std::io::{self, BufReader, Read};

use anyhow::{Result, anyhow, ensure};
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::Tab;
use super::cells::Cells;
use super::number::Style;
use crate::import::quote;
use crate::import::source::{Meter, Seekable, Zip};

/// The most that a part which is not a sheet may unpack to.
const MAX_HELD_BYTES: u64 = 256 << 20;

pub(super) struct Book<'a>(Xlsx<BufReader<Box<dyn Seekable + 'a>>>);

impl<'a> Book<'a> {
    pub(super) fn open(mut zip: Zip<'a>, meter: &Meter) -> Result<Self> {
        // The library unpacks the parts by itself, so their true sizes are checked first.
        for number in 0..zip.len() {
            let part = zip.by_index(number)?;
            let name = part.name()?.into_owned();
            let most = if name.contains("worksheets/") { u64::MAX } else { MAX_HELD_BYTES };
            let size = io::copy(&mut meter.watch(part, "ZIP").take(most), &mut io::sink())?;
            ensure!(
                size < most,
                "its part {} is over the limit of 256 MiB: save it as CSV",
                quote(&name)
            );
        }
        Xlsx::new(zip.into_inner()).map(Self).map_err(damaged)
    }

    pub(super) fn tabs(&mut self) -> Result<Vec<Tab>> {
        let sheets = self.0.sheets_metadata().to_vec();
        let tab = |sheet: calamine::Sheet| {
            let mut empty = true;
            if sheet.typ == SheetType::WorkSheet {
                let mut reader = self.0.worksheet_cells_reader(&sheet.name)?;
                while empty && let Some(cell) = reader.next_cell()? {
                    empty = *cell.get_value() == DataRef::Empty;
                }
            }
            Ok(Tab { name: sheet.name, hidden: sheet.visible != SheetVisible::Visible, empty })
        };
        sheets.into_iter().map(tab).collect::<Result<_, _>>().map_err(damaged)
    }

    pub(super) fn read(&mut self, sheet: &str, cells: &mut Cells<'_, '_>) -> Result<()> {
        let from_1904 = self.0.has_1904_epoch();
        let mut reader = self.0.worksheet_cells_reader(sheet).map_err(damaged)?;
        let codes = reader.styles().iter().map(|style| style.number_format.as_ref());
        let styles: Vec<_> =
            codes.map(|code| code.map(|code| Style::new(&code.format_code))).collect();
        let (general, mut row, mut number) = (Style::new("General"), Vec::new(), 0);
        let mut any_empty = false;
        while let Some((cell, style)) = reader.next_cell_with_style_id().map_err(damaged)? {
            let style = styles.get(style).and_then(Option::as_ref).unwrap_or(&general);
            let text = match cell.get_value() {
                DataRef::Empty => {
                    any_empty = true;
                    continue;
                }
                DataRef::SharedString(text) => (*text).into(),
                DataRef::String(text) | DataRef::DurationIso(text) => text.clone(),
                DataRef::Int(value) => style.show(*value as f64, false, from_1904),
                DataRef::Float(value) => style.show(*value, false, from_1904),
                DataRef::DateTime(value) => style.show(value.as_f64(), true, from_1904),
                DataRef::DateTimeIso(text) => text.trim_end_matches("T00:00:00").into(),
                DataRef::Bool(truth) => truth.to_string().to_uppercase(),
                DataRef::Error(error) => error.to_string(),
            };
            let (at, column) = cell.get_position();
            if u64::from(at) + 1 != number {
                cells.take(std::mem::replace(&mut number, u64::from(at) + 1), &row)?;
                row.clear();
            }
            if !text.is_empty() {
                cells.put(&mut row, column as usize, text)?;
            }
        }
        cells.take(number, &row)?;
        drop(reader);
        if any_empty && let Some(number) = self.unsaved_result(sheet).map_err(damaged)? {
            cells.warn(
                number,
                "a formula has no saved result, and is read as empty: open the file \
                in a spreadsheet program and save it",
            );
        }
        Ok(())
    }

    /// The first row with a formula that the program which wrote it could not work out.
    fn unsaved_result(&mut self, sheet: &str) -> Result<Option<u64>, XlsxError> {
        let mut reader = self.0.worksheet_cells_reader(sheet)?;
        while let Some(cell) = reader.next_cell_with_formula()? {
            if cell.formula.is_some() && cell.value == DataRef::Empty {
                return Ok(Some(u64::from(cell.pos.0) + 1));
            }
        }
        Ok(None)
    }
}

fn damaged(error: XlsxError) -> anyhow::Error {
    anyhow!("the workbook is damaged ({})", error.to_string().escape_debug())
}
