//! Tables of rows and columns: CSV, TSV and their kin, and the cells of a sheet.
//!
//! A `sample` of the first rows gives the `dialect` and the `head`, and then `rows` takes them all.

mod class;
mod dialect;
mod fields;
mod head;
mod header;
mod rows;
mod sample;

use anyhow::{Result, anyhow, ensure};

use super::comments::Comments;
use super::report::Spot;
use super::text::Text;
use super::{Format, Importer, ReadOptions};
pub(super) use dialect::is_list;
pub(super) use fields::Fields;
pub(super) use rows::Grid;
pub(super) use sample::{Row, SAMPLE_ROWS, Sample};

/// Reads fields between separators.
pub(super) fn read(
    importer: &mut Importer<'_>,
    text: &mut Text<'_>,
    format: Format,
    options: &ReadOptions,
) -> Result<()> {
    let declared = options.separator()?.or(take_sep_line(text)?);
    let (keys, comments) = (importer.wanted_keys(options), Comments::of(text.rest(), options));
    let comments = comments.in_table();
    let (mut splitter, sample) =
        dialect::detect(text, &comments, declared, format, &keys, options)?;
    let tabbed = splitter.separator == b'\t';
    let mut grid =
        Grid::new(importer, &sample, options, tabbed, |at| Spot::Line(text.line_at(at)))?;
    drop(sample);
    text.consume(grid.start())?;

    let mut fields = Fields::default();
    let mut first = true;
    while !text.rest().is_empty() {
        let (rest, spot) = (text.rest(), Spot::Line(text.line()));
        let length = match splitter.split_remarked(rest, &comments, &mut fields) {
            Ok((length, remark)) => {
                ensure!(length < rest.len() || text.ended(), "{spot}: it is too long");
                if !fields.is_blank()
                    && let Err(cause) = grid.take(importer, spot, &fields, remark)
                {
                    importer.report.bad_row(spot, cause, &rest[..length])?;
                }
                length
            }
            Err((at, cause)) => {
                let broken = Spot::Line(text.line_at(at));
                ensure!(!first, "{broken}: {cause}");
                // The row is left out as far as the line on which it broke.
                let length = rest[at..].find(['\r', '\n']).map_or(rest.len(), |end| at + end);
                ensure!(length < rest.len() || text.ended(), "{broken}: {cause}");
                importer.report.bad_row(broken, anyhow!(cause), &rest[..length])?;
                length
            }
        };
        first = false;
        text.consume(length)?;
    }
    grid.finish(importer);
    Ok(())
}

/// Consumes the line with which a file tells Excel its separator, if there is one.
fn take_sep_line(text: &mut Text<'_>) -> Result<Option<u8>> {
    let line = text.rest().split(['\r', '\n']).next().unwrap_or_default();
    let Some((word, after)) = line.trim_start_matches('"').split_once('=') else { return Ok(None) };
    // A spreadsheet that saves the file again pads this line like any other.
    let padding = |separator, rest: &[u8]| rest.iter().all(|b| [separator, b'"', b' '].contains(b));
    match after.as_bytes() {
        &[separator, ref rest @ ..]
            if word.eq_ignore_ascii_case("sep")
                && separator.is_ascii()
                && separator != b'"'
                && padding(separator, rest) =>
        {
            text.consume(line.len())?;
            Ok(Some(separator))
        }
        _ => Ok(None),
    }
}
