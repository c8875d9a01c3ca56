//! OpenDocument's format. It saves the text that each cell shows, which spreadsheet libraries drop
//! for the bare value, so its XML is read here, as a stream.

use std::io::{BufRead, BufReader};

use anyhow::{Context, Result, anyhow, bail, ensure};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion, escape};

use super::Tab;
use super::cells::Cells;
use super::number::general;
use crate::import::check_size;
use crate::import::source::{Meter, Zip};

/// No spreadsheet program makes a longer sheet.
const MAX_ROWS: u64 = 1 << 24;
/// What may stand in a cell without being its text.
const OVERLAYS: [&str; 4] = ["annotation", "frame", "custom-shape", "table"];

pub(super) fn tabs(zip: &mut Zip<'_>, meter: &Meter) -> Result<Vec<Tab>> {
    let (mut xml, mut buffer) = (Xml::open(zip, meter)?, Vec::new());
    let (mut tabs, mut style, mut hiding) = (Vec::<Tab>::new(), None, Vec::new());
    while let Some(element) = xml.next_element(&mut buffer)? {
        match element.local_name().as_ref() {
            "style" => style = attribute(&element, "name")?,
            "table-properties"
                if attribute(&element, "display")?.is_some_and(|is| is == "false") =>
            {
                hiding.extend(style.take());
            }
            "table" => tabs.push(Tab {
                name: attribute(&element, "name")?.unwrap_or_default(),
                hidden: attribute(&element, "style-name")?.is_some_and(|own| hiding.contains(&own)),
                empty: true,
            }),
            "table-cell" => {
                let shown = xml.cell(&element)?;
                tabs.last_mut().into_iter().for_each(|tab| tab.empty &= shown.is_empty());
            }
            _ => {}
        }
    }
    Ok(tabs)
}

/// Reads the sheet of this number, from 0.
pub(super) fn read(
    zip: &mut Zip<'_>,
    meter: &Meter,
    sheet: usize,
    cells: &mut Cells<'_, '_>,
) -> Result<()> {
    let (mut xml, mut buffer) = (Xml::open(zip, meter)?, Vec::new());
    let (mut sheets, mut row, mut column, mut numbers) = (0, Vec::<String>::new(), 0u64, 1..1);
    loop {
        let element = xml.next_element(&mut buffer)?;
        let name = element.as_ref().map(|element| element.local_name());
        let name = name.as_ref().map_or("table", |name| name.as_ref());
        // The empty rows below a table are one row that repeats a million times.
        if matches!(name, "table" | "table-row") && !row.is_empty() {
            ensure!(numbers.end <= MAX_ROWS + 1, "it has more than {MAX_ROWS} rows");
            meter.spend(row.concat().len().saturating_mul(numbers.clone().count() - 1))?;
            numbers.clone().try_for_each(|number| cells.take(number, &row))?;
            row.clear();
        }
        sheets += usize::from(name == "table");
        let Some(element) = element.as_ref().filter(|_| sheets <= sheet + 1) else { return Ok(()) };
        match name {
            "table-row" if sheets == sheet + 1 => {
                let end = numbers.end.saturating_add(count(element, "number-rows-repeated")?);
                (numbers, column) = (numbers.end..end, 0);
            }
            "table-cell" | "covered-table-cell" => {
                let (shown, first) = (xml.cell(element)?, column);
                column = column.saturating_add(count(element, "number-columns-repeated")?);
                if name == "table-cell" && !shown.is_empty() && !numbers.is_empty() {
                    (first..column)
                        .try_for_each(|at| cells.put(&mut row, at as usize, shown.clone()))?;
                }
            }
            _ => {}
        }
    }
}

struct Xml<'z>(Reader<Box<dyn BufRead + 'z>>);

impl<'z> Xml<'z> {
    fn open(zip: &'z mut Zip<'_>, meter: &Meter) -> Result<Self> {
        let part = zip.by_name("content.xml").context("the spreadsheet is encrypted or damaged")?;
        let source: Box<dyn BufRead> = Box::new(BufReader::new(meter.watch(part, "ZIP")));
        let mut reader = Reader::from_reader(source);
        reader.config_mut().expand_empty_elements = true;
        Ok(Self(reader))
    }

    fn next<'b>(&mut self, buffer: &'b mut Vec<u8>) -> Result<Event<'b>> {
        buffer.clear();
        self.0.read_event_into(buffer).map_err(|error| match error {
            quick_xml::Error::Io(error) => anyhow!("{error}"),
            other => anyhow!(
                "the spreadsheet is encrypted or damaged ({})",
                other.to_string().escape_debug()
            ),
        })
    }

    fn next_element(&mut self, buffer: &mut Vec<u8>) -> Result<Option<BytesStart<'static>>> {
        loop {
            match self.next(buffer)? {
                Event::Start(element) => return Ok(Some(element.into_owned())),
                Event::Eof => return Ok(None),
                _ => {}
            }
        }
    }

    /// Consumes the rest of the cell that `start` opens, and gives what it shows.
    fn cell(&mut self, start: &BytesStart<'_>) -> Result<String> {
        let (mut text, mut buffer) = (String::new(), Vec::new());
        // How many elements are open, and at which of them an overlay began.
        let (mut depth, mut overlay, mut paragraphs) = (0, None, 0);
        loop {
            let shown = depth > 0 && overlay.is_none();
            match self.next(&mut buffer)? {
                Event::Start(element) => {
                    match element.local_name().as_ref() {
                        _ if overlay.is_some() => {}
                        "p" | "h" => {
                            text.extend((paragraphs > 0).then_some('\n'));
                            paragraphs += 1;
                        }
                        name if depth == 0 || OVERLAYS.contains(&name) => overlay = Some(depth),
                        "s" => {
                            let spaces = count(&element, "c")?;
                            check_size(spaces)?;
                            text.extend(std::iter::repeat_n(' ', spaces as usize));
                        }
                        "tab" => text.push('\t'),
                        "line-break" => text.push('\n'),
                        _ => {}
                    }
                    depth += 1;
                }
                Event::End(_) if depth == 0 => return settle(start, text),
                Event::End(_) => {
                    depth -= 1;
                    overlay = overlay.filter(|&began| began < depth);
                }
                Event::Text(part) if shown => text.push_str(&part.xml10_content()),
                Event::CData(part) if shown => text.push_str(&part.xml10_content()),
                Event::GeneralRef(name) if shown => {
                    text.push_str(&escape::unescape(&format!("&{};", name.xml10_content()))?);
                }
                Event::Eof => bail!("the spreadsheet is cut short"),
                _ => {}
            }
            check_size(text.len() as u64)?;
        }
    }
}

/// A cell's text, or its value where the program that wrote it had no way to format that.
fn settle(cell: &BytesStart<'_>, text: String) -> Result<String> {
    if let Some(value) = attribute(cell, "value")? {
        let narrowed = |number: &f64| text.contains("E+") && number.fract() == 0.0;
        let unformatted = |number: &f64| text.is_empty() || text == value || narrowed(number);
        return Ok(value.parse().ok().filter(unformatted).map_or(text, general));
    }
    let mut text = text;
    for name in ["date-value", "time-value", "boolean-value", "string-value"] {
        if text.is_empty() {
            text = attribute(cell, name)?.unwrap_or_default().trim_end_matches("T00:00:00").into();
        }
    }
    Ok(text)
}

fn attribute(element: &BytesStart<'_>, name: &str) -> Result<Option<String>> {
    for attribute in element.attributes() {
        let attribute = attribute?;
        if attribute.key.local_name().as_ref() == name {
            return Ok(Some(attribute.normalized_value(XmlVersion::Implicit1_0)?.into()));
        }
    }
    Ok(None)
}

/// An attribute that counts, and is 1 if it is left out.
fn count(element: &BytesStart<'_>, name: &str) -> Result<u64> {
    let count = attribute(element, name)?.map_or(Some(1), |count| count.parse().ok());
    count.filter(|&count| count > 0).with_context(|| format!("its {name} is not a count"))
}
