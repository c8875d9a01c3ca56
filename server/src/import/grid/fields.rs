//! One row of delimited text, split into fields.
//!
//! The `csv` crate accepts any input, so an unclosed quote would swallow the rest of a file
//! without a word. This splitter follows RFC 4180 and refuses what it cannot read for certain.

use crate::import::comments::{Comments, Remark};

/// What a quotation mark at the start of a field means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quoting {
    /// It opens a field in quotes.
    Quoted,
    /// It is a character like any other.
    Plain,
    /// Spreadsheets quote fields between tabs, and most other programs do not. The first
    /// quotation mark in the file decides.
    Undecided,
    /// It decided for quotes, so a bare quotation mark is a contradiction.
    Inferred,
}

/// A broken row: the offset of the cause in the text, and the cause.
pub(super) type Fault = (usize, &'static str);

const UNCLOSED: &str = "a quote opens here and is never closed";
const OVERRUN: &str = "a quote opens here, and text follows the quote that closes it: double \
    each quote inside a field, or pass --no-quotes";
const CONTRADICTION: &str =
    "a quote stands bare here, but earlier fields look quoted: pass --no-quotes or --format csv";
const SWALLOWED: &str =
    "a quote here seems to enclose whole rows: pass --no-quotes, or --format csv if it does";

#[derive(Clone, Copy)]
pub(super) struct Splitter {
    pub(super) separator: u8,
    pub(super) quoting: Quoting,
    /// Whether a space after a separator belongs to the separator.
    pub(super) padded: bool,
}

#[derive(Default)]
pub(crate) struct Fields {
    text: String,
    ends: Vec<usize>,
    any_quoted: bool,
    any_bare_quote: bool,
}

impl<'a> FromIterator<&'a str> for Fields {
    fn from_iter<I: IntoIterator<Item = &'a str>>(cells: I) -> Self {
        let mut fields = Self::default();
        for cell in cells {
            fields.text.push_str(cell);
            fields.ends.push(fields.text.len());
        }
        fields
    }
}

impl Fields {
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn get(&self, at: usize) -> &str {
        &self.text[at.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[at]]
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        (0..self.len()).map(|at| self.get(at))
    }

    /// How many fields hold more than white space.
    pub(super) fn filled(&self) -> usize {
        self.iter().filter(|field| !field.trim().is_empty()).count()
    }

    pub(super) fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }
}

impl Splitter {
    /// Splits the first row of `text`, and also says how like a comment it is. The quotes of a
    /// comment decide nothing, and need not be closed.
    pub(super) fn split_remarked(
        &mut self,
        text: &str,
        comments: &Comments<'_>,
        fields: &mut Fields,
    ) -> Result<(usize, Remark), Fault> {
        let remark = comments.remark(text);
        if remark == Remark::No {
            return Ok((self.split(text, fields)?, remark));
        }
        let line = text.find(['\r', '\n']).unwrap_or(text.len());
        let mut plain = Self { quoting: Quoting::Plain, ..*self };
        let length = match (self.clone().split(text, fields), remark) {
            (Ok(length), _) if length <= line + 2 => length,
            (Ok(length), Remark::Tag) => length,
            _ => plain.split(text, fields)?,
        };
        let lone = remark == Remark::Prose && fields.filled() == 1;
        Ok((length, if lone { Remark::Sure } else { remark }))
    }

    /// Splits the first row of `text`, and gives its length with its line end.
    fn split(&mut self, text: &str, fields: &mut Fields) -> Result<usize, Fault> {
        let split = self.split_as_decided(text, fields);
        match (self.quoting, split) {
            (Quoting::Undecided, _) if split.is_err() || fields.any_bare_quote => {
                self.quoting = Quoting::Plain;
                self.split_as_decided(text, fields)
            }
            (Quoting::Undecided, Ok(end)) if fields.any_quoted => {
                self.quoting = Quoting::Inferred;
                let lines = text[..end].split(['\r', '\n']).filter(|line| !line.is_empty());
                let tabs: Vec<_> = lines.map(|line| line.matches('\t').count()).collect();
                let rows =
                    tabs.len() > 1 && tabs.iter().all(|&count| count + 1 == fields.len().max(2));
                if rows { Err((0, SWALLOWED)) } else { split }
            }
            (Quoting::Inferred, Ok(_)) if fields.any_bare_quote => Err((0, CONTRADICTION)),
            _ => split,
        }
    }

    fn split_as_decided(self, text: &str, fields: &mut Fields) -> Result<usize, Fault> {
        fields.text.clear();
        fields.ends.clear();
        (fields.any_quoted, fields.any_bare_quote) = (false, false);
        let (bytes, mut at) = (text.as_bytes(), 0);
        loop {
            let ends_field = |&byte: &u8| byte == self.separator || byte == b'\n' || byte == b'\r';
            let field_end = |from: usize| {
                bytes[from..].iter().position(ends_field).map_or(bytes.len(), |end| from + end)
            };
            if self.quoting != Quoting::Plain && bytes.get(at) == Some(&b'"') {
                let closed = unquote(text, at, &mut fields.text).ok_or((at, UNCLOSED))?;
                let end = field_end(closed);
                if bytes[closed..end].iter().any(|&byte| byte != b' ') {
                    return Err((at, OVERRUN));
                }
                (at, fields.any_quoted) = (end, true);
            } else {
                let field = &text[at..field_end(at)];
                fields.any_bare_quote |= self.separator == b'\t' && field.contains('"');
                fields.text.push_str(field);
                at += field.len();
            }
            fields.ends.push(fields.text.len());
            match bytes[at..] {
                [] => return Ok(at),
                [b'\r', b'\n', ..] => return Ok(at + 2),
                [b'\r' | b'\n', ..] => return Ok(at + 1),
                [_, b' ', ..] if self.padded => at += 2,
                _ => at += 1,
            }
        }
    }
}

/// Appends the field whose quote opens at `at`, and gives the offset after the closing quote.
fn unquote(text: &str, mut at: usize, out: &mut String) -> Option<usize> {
    loop {
        let (part, after) = text[at + 1..].split_once('"')?;
        out.push_str(part);
        at += part.len() + 2;
        if !after.starts_with('"') {
            return Some(at);
        }
        out.push('"');
    }
}
