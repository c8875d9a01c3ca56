//! Steps over brackets and commas, while `serde_json` reads each value between them. So a file of
//! any size streams, and a number is never converted.

use anyhow::{Context, Result, anyhow, bail};
use serde_json::value::RawValue;

use crate::import::report::Spot;
use crate::import::text::Text;

/// A value that is not JSON.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {cause}")]
pub(super) struct Invalid {
    line: u64,
    pub(super) cause: String,
}

pub(super) fn first_value(text: &str) -> serde_json::Result<&str> {
    let mut parser = serde_json::Deserializer::from_str(text);
    serde::Deserialize::deserialize(&mut parser).map(RawValue::get)
}

/// Consumes an opening bracket, items between commas, and the closing bracket.
pub(super) fn items(
    text: &mut Text<'_>,
    close: char,
    mut item: impl FnMut(&mut Text<'_>) -> Result<()>,
) -> Result<()> {
    text.consume(1)?;
    if text.skip_space()? == Some(close) {
        return text.consume(1);
    }
    loop {
        item(text)?;
        if expect(text, &[',', close])? == close {
            return Ok(());
        }
    }
}

fn expect(text: &mut Text<'_>, marks: &[char]) -> Result<char> {
    match text.skip_space()? {
        Some(mark) if marks.contains(&mark) => text.consume(1).map(|()| mark),
        Some(other) => {
            let marks: Vec<_> = marks.iter().map(|mark| format!("{mark:?}")).collect();
            bail!("line {}: expected {}, found {other:?}", text.line(), marks.join(" or "))
        }
        None => bail!("line {}: the JSON is cut short", text.line()),
    }
}

/// Consumes an object, and calls `member` with each name, to consume its value.
pub(super) fn each_member(
    text: &mut Text<'_>,
    mut member: impl FnMut(&mut Text<'_>, &str) -> Result<()>,
) -> Result<()> {
    items(text, '}', |text| {
        let name = take(text, |spot, name| {
            serde_json::from_str::<String>(name).map_err(invalid).context(spot)
        })?;
        expect(text, &[':'])?;
        member(text, &name)
    })
}

/// Consumes one value, and passes its place and its text to `read`.
pub(super) fn take<T>(
    text: &mut Text<'_>,
    read: impl FnOnce(Spot, &str) -> Result<T>,
) -> Result<T> {
    text.skip_space()?;
    let value =
        peek(text)?.with_context(|| format!("line {}: the value is too long", text.line()))?;
    let outcome = read(Spot::Line(text.line()), value)?;
    text.consume(value.len())?;
    Ok(outcome)
}

/// The value that the text starts with, unless it is too long to be seen whole.
pub(super) fn peek<'t>(text: &'t Text<'_>) -> Result<Option<&'t str>, Invalid> {
    let line = text.line();
    let error = match first_value(text.rest()) {
        Ok(value) => return Ok(Some(value)),
        Err(error) if error.is_eof() && !text.ended() => return Ok(None),
        Err(error) => error,
    };
    Err(match error.line() as u64 {
        _ if error.is_eof() => Invalid { line, cause: "the JSON is cut short".into() },
        0 | 1 => Invalid { line, cause: invalid(error).to_string() },
        within => Invalid {
            line: line + within - 1,
            cause: format!(
                "invalid JSON in the value that starts on line {line}: {}",
                cause(&error)
            ),
        },
    })
}

pub(super) fn invalid(error: serde_json::Error) -> anyhow::Error {
    anyhow!("invalid JSON: {}", cause(&error))
}

/// An error without its position, which is relative to one value.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).into()
}
