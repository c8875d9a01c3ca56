//! Files that people mistake for data, each refused by its name.

use anyhow::{Result, bail};

/// By their first bytes, each with the remedy.
const BINARY: [(&[u8], &str); 17] = [
    (b"\xD0\xCF\x11\xE0", "an old or encrypted Office document: save it as .xlsx or as CSV"),
    (b"7z\xBC\xAF", "a 7-Zip archive: unpack it first"),
    (b"Rar!\x1A\x07", "a RAR archive: unpack it first"),
    (b"\x04\x22\x4D\x18", "compressed with LZ4: pipe it through lz4cat"),
    (b"\x1F\x9D", "compressed with compress: pipe it through zcat"),
    (b"SQLite format 3\0", "a database already: export it first"),
    (b"\xFF\xFE\0\0", "UTF-32: save it as UTF-8"),
    (b"\0\0\xFE\xFF", "UTF-32: save it as UTF-8"),
    (b"PAR1\x15", "a Parquet file: convert it to CSV or JSON Lines"),
    (b"PAR1\0", "a Parquet file: convert it to CSV or JSON Lines"),
    (b"ARROW1\0", "an Arrow file: convert it to CSV or JSON Lines"),
    (b"Obj\x01", "an Avro file: convert it to CSV or JSON Lines"),
    (b"\x89HDF", "an HDF5 file: convert it to CSV or JSON Lines"),
    (b"%PDF-", "a PDF document: get the table as CSV"),
    (b"\x89PNG", "a PNG image: to serve files, build from their folder"),
    (b"\xFF\xD8\xFF", "a JPEG image: to serve files, build from their folder"),
    (b"\x7FELF", "a program: to serve files, build from their folder"),
];

/// By their first words, in lower case.
const TEXT: [(&str, &str); 13] = [
    ("```", "Markdown, in a code fence"),
    ("begin:vcard", "a vCard file"),
    ("begin:vcalendar", "an iCalendar file"),
    ("{\\rtf", "an RTF document"),
    ("%yaml", "YAML"),
    ("-----begin ", "a PEM file"),
    ("version https://git-lfs.", "a Git LFS pointer to the real file"),
    ("-- mysql dump", "an SQL dump"),
    ("--\n-- postgresql database dump", "an SQL dump"),
    ("pragma foreign_keys", "an SQL dump"),
    ("create table ", "an SQL dump"),
    ("insert into ", "an SQL dump"),
    ("http/1.1 ", "an HTTP response with its headers"),
];

const HTML_TAGS: [&str; 5] = ["<!doctype html", "<html", "<head", "<body", "<table"];
/// What a web server may send as the whole of a failed download, after the status.
const REFUSALS: [&str; 6] =
    ["not found", "page not found", "forbidden", "unauthorized", "access denied", "bad gateway"];

/// Checks the name of a text that would be read as a list, as nearly any text can be.
pub(super) fn check_name(name: &str) -> Result<()> {
    let what = match super::source::unpacked_name(name).rsplit_once('.') {
        Some((_, "yaml" | "yml")) => "YAML",
        Some((_, "toml")) => "TOML",
        Some((_, "sql")) => "SQL",
        _ => return Ok(()),
    };
    bail!("its name says that it is {what}: convert it to CSV or JSON, or pass --format list")
}

pub(super) fn check_bytes(start: &[u8]) -> Result<()> {
    // A column may be named PAR1, but a file ends with that too only if it is Parquet.
    let parquet = start.len() > 8 && start.starts_with(b"PAR1") && start.ends_with(b"PAR1");
    let start = if parquet { b"PAR1\0" } else { start };
    match BINARY.iter().find(|(mark, _)| start.starts_with(mark)) {
        Some((_, what)) => bail!("it is {what}"),
        None => Ok(()),
    }
}

/// Checks the start of a text, which is all of it if `whole`.
pub(super) fn check_text(text: &str, whole: bool) -> Result<()> {
    let text = text.trim();
    let start = text[..text.floor_char_boundary(1024)].to_ascii_lowercase();
    let reason = start.trim_start_matches(|c: char| !c.is_alphabetic()).trim_end_matches('.');
    let closes = || !whole || text.ends_with('>') && (text.contains("</") || text.ends_with("/>"));
    let tag = start.starts_with('<');
    let first_line = start.lines().next().unwrap_or_default();
    let declared = ["<?xml", "<!doctype", "<html"].iter().any(|mark| start.starts_with(mark));
    // Some tables put their columns' names in angle brackets.
    let columns = [">,<", ">;<", ">|<", ">\t<"].iter().any(|gap| first_line.contains(gap));
    let markup = declared || tag && !columns && closes();
    let what = match TEXT.iter().find(|(mark, _)| start.starts_with(mark)) {
        Some((_, what)) => what,
        None if markup && HTML_TAGS.iter().any(|tag| start.contains(tag)) => {
            "an HTML page, perhaps the error page of a failed download"
        }
        None if markup => "XML",
        None if REFUSALS.contains(&reason) => "a web server's error message",
        None => return Ok(()),
    };
    bail!("it is {what}, not a table or a list; if it is one after all, pass --format")
}
