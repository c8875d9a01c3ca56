//! Bytes in any encoding, as a window of text that knows its line number.

use std::io::Read;

use anyhow::{Result, bail, ensure};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_16BE, UTF_16LE};

use super::code_page::{Fault, Guess};
use super::report::Spot;

/// How far ahead a format can see. The largest value fits, even if JSON escapes every byte.
const WINDOW_BYTES: usize = 12 << 20;
const CHUNK_BYTES: u64 = 1 << 20;

pub(super) struct Text<'a> {
    source: Box<dyn Read + 'a>,
    decoding: Decoding,
    /// Bytes that are read but not yet decoded.
    pending: Vec<u8>,
    buffer: String,
    start: usize,
    line: Line,
    ended: bool,
}

enum Decoding {
    Known(Decoder),
    Guessed(Guess),
}

impl<'a> Text<'a> {
    /// A byte-order mark outranks the `declared` encoding.
    pub(super) fn new(
        mut source: Box<dyn Read + 'a>,
        declared: Option<&'static Encoding>,
    ) -> Result<Self> {
        let mut pending = Vec::new();
        source.by_ref().take(512).read_to_end(&mut pending)?;
        let marked = Encoding::for_bom(&pending).map(|(encoding, _)| encoding);
        let decoding = match marked.or(declared).or_else(|| unmarked_utf16(&pending)) {
            Some(encoding) => Decoding::Known(encoding.new_decoder_with_bom_removal()),
            None => {
                let first_line = pending.split(|byte| b"\r\n".contains(byte)).next();
                ensure!(!first_line.unwrap_or_default().contains(&0), Fault::Binary);
                Decoding::Guessed(Guess::default())
            }
        };
        let (buffer, line) = (String::new(), Line::FIRST);
        let mut text = Self { source, decoding, pending, buffer, start: 0, line, ended: false };
        text.consume(0)?;
        Ok(text)
    }

    /// What is yet to be consumed: all of it, or more than the longest row.
    pub(super) fn rest(&self) -> &str {
        &self.buffer[self.start..]
    }

    /// Whether [`rest`](Self::rest) is all that is left.
    pub(super) fn ended(&self) -> bool {
        self.ended
    }

    /// The line that [`rest`](Self::rest) starts on.
    pub(super) fn line(&self) -> u64 {
        self.line.number
    }

    /// The line of a byte of [`rest`](Self::rest).
    pub(super) fn line_at(&self, offset: usize) -> u64 {
        self.line.after(&self.rest().as_bytes()[..offset]).number
    }

    pub(super) fn consume(&mut self, bytes: usize) -> Result<()> {
        self.line = self.line.after(&self.rest().as_bytes()[..bytes]);
        self.start += bytes;
        if !self.ended && self.rest().len() < WINDOW_BYTES {
            self.buffer.drain(..std::mem::take(&mut self.start));
            while !self.ended && self.buffer.len() < 2 * WINDOW_BYTES {
                self.decode_chunk()?;
            }
        }
        Ok(())
    }

    /// Consumes white space and stray byte-order marks, and gives the character after them.
    pub(super) fn skip_space(&mut self) -> Result<Option<char>> {
        loop {
            let rest = self.rest();
            let after = rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
            if after.len() == rest.len() {
                return Ok(rest.chars().next());
            }
            self.consume(rest.len() - after.len())?;
        }
    }

    /// Consumes the rest, and passes each line that is not blank to `take`, trimmed.
    pub(super) fn each_line(
        &mut self,
        mut take: impl FnMut(Spot, &str) -> Result<()>,
    ) -> Result<()> {
        while self.skip_space()?.is_some() {
            let (line, spot) = (self.first_line()?, Spot::Line(self.line()));
            take(spot, line.trim_end())?;
            self.consume((line.len() + 1).min(self.rest().len()))?;
        }
        Ok(())
    }

    /// The line that [`rest`](Self::rest) starts with, less its end.
    pub(super) fn first_line(&self) -> Result<&str> {
        let end = self.rest().bytes().position(|byte| byte == b'\n' || byte == b'\r');
        ensure!(end.is_some() || self.ended, "line {}: it is too long", self.line());
        Ok(&self.rest()[..end.unwrap_or(self.rest().len())])
    }

    /// What was assumed of the encoding.
    pub(super) fn note(&self) -> Option<String> {
        matches!(&self.decoding, Decoding::Guessed(guess) if guess.is_windows_1252()).then(|| {
            "the text is not UTF-8, and was read as Windows-1252; --encoding names another".into()
        })
    }

    fn decode_chunk(&mut self) -> Result<()> {
        self.ended = self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut self.pending)? == 0;
        let Self { pending, buffer, ended, .. } = self;
        let decoded = match &mut self.decoding {
            Decoding::Guessed(guess) => guess.decode(pending, buffer, *ended),
            Decoding::Known(decoder) => {
                // No encoding makes more than three bytes of one, and a few more may be held over.
                buffer.reserve(3 * pending.len() + 16);
                match decoder.decode_to_string_without_replacement(pending, buffer, *ended) {
                    (DecoderResult::Malformed(..), _) => Err(Fault::Not(decoder.encoding().name())),
                    (_, read) => Ok(read),
                }
            }
        };
        match decoded {
            Ok(read) => drop(self.pending.drain(..read)),
            Err(fault) => bail!("line {}: {fault}", self.line_at(self.rest().len())),
        }
        if self.ended {
            // DOS ended a text with Ctrl-Z, and some programs still do.
            let before = self.buffer.trim_end().trim_end_matches('\x1A').len();
            if self.buffer[before..].starts_with('\x1A') {
                self.buffer.truncate(before);
            }
        }
        Ok(())
    }
}

/// Text in UTF-16 has a zero in every other byte wherever it is ASCII, and hardly any elsewhere.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |side| start.iter().skip(side).step_by(2).filter(|&&byte| byte == 0).count();
    let mostly = |side| zeros(side) > start.len() / 8 && zeros(side) > 8 * zeros(1 - side);
    [(UTF_16BE, 0), (UTF_16LE, 1)].into_iter().find(|&(_, side)| mostly(side)).map(|found| found.0)
}

/// A count of lines that end in LF, CR or both.
#[derive(Clone, Copy)]
struct Line {
    number: u64,
    after_cr: bool,
}

impl Line {
    const FIRST: Self = Self { number: 1, after_cr: false };

    fn after(mut self, bytes: &[u8]) -> Self {
        for &byte in bytes {
            self.number += u64::from((byte == b'\r') | (byte == b'\n') & !self.after_cr);
            self.after_cr = byte == b'\r';
        }
        self
    }
}
