//! Lists of leaked passwords: a SHA-1 in hexadecimal, a colon and a count on each line.

use anyhow::{Context, Result, ensure};
use gpir_shared::layout::{Kind, Schema, entry};

use super::text::Text;
use super::{Importer, quote};

/// Whether a text starts with a hash and a count. A hash of another kind is refused by name later.
pub(super) fn starts(text: &str) -> bool {
    first_line(text.trim_start()).split_once(':').is_some_and(|(hash, count)| {
        hash.len() >= 32
            && hash.trim().bytes().all(|byte| byte.is_ascii_hexdigit())
            && count.trim().bytes().all(|byte| byte.is_ascii_digit())
    })
}

pub(super) fn read(importer: &mut Importer<'_>, text: &mut Text<'_>) -> Result<()> {
    importer.settle(Schema::passwords(), "passwords")?;
    let mut value = Vec::new();
    while text.skip_space()?.is_some() {
        let line = first_line(text.rest());
        let (hash, count) = parse(line).with_context(|| format!("line {}", text.line()))?;
        value.clear();
        entry::write_number(count, &mut value);
        importer.add(&hash, &value)?;
        text.consume(line.len())?;
    }
    Ok(())
}

fn first_line(text: &str) -> &str {
    text.split(['\r', '\n']).next().unwrap_or_default()
}

fn parse(line: &str) -> Result<([u8; 20], u64)> {
    let (hash, count) = line.split_once(':').context("expected SHA1:count, but found no colon")?;
    let hash = sha1(hash.trim())
        .with_context(|| format!("{} is not a SHA-1, which has 40 hex digits", quote(hash)))?;
    let count = count.trim();
    let digits = !count.is_empty() && count.bytes().all(|byte| byte.is_ascii_digit());
    ensure!(digits, "the count {} is not a whole number", quote(count));
    Ok((hash, count.parse().context("the count is too large")?))
}

/// The stored key of a password, from the digits of its hash.
pub(crate) fn parse_hash(schema: &Schema, hex: &str) -> Option<Vec<u8>> {
    sha1(hex).filter(|_| schema.kind() == Kind::Passwords).map(Vec::from)
}

fn sha1(hex: &str) -> Option<[u8; 20]> {
    let digits: &[u8; 40] = hex.as_bytes().try_into().ok()?;
    let mut hash = [0; 20];
    for (at, &digit) in digits.iter().enumerate() {
        hash[at / 2] = hash[at / 2] << 4 | char::from(digit).to_digit(16)? as u8;
    }
    Some(hash)
}
