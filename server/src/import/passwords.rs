//! Lists of leaked passwords: on each line a hash in hexadecimal and, as a rule, a count.

use anyhow::{Context, Result, anyhow, bail, ensure};
use gpir_shared::layout::{Kind, Schema, entry};

use super::comments::{Comments, Remark};
use super::hashes::{self, MOST_HEADINGS, NTLM_DIGITS, RANGE_DIGITS, SHA1_DIGITS};
use super::text::Text;
use super::{Format, Importer, ReadOptions, quote};

/// Room for either hash.
type Hash = [u8; SHA1_DIGITS / 2];

pub(super) fn read(
    importer: &mut Importer<'_>,
    text: &mut Text<'_>,
    name: &str,
    options: &ReadOptions,
) -> Result<()> {
    ensure!(options.key.is_empty(), "a list of passwords has no columns: omit --key");
    let comments = Comments::of(text.rest(), options);
    // A damaged first hash is no heading.
    let has_hash = |line: &str| {
        line.split(|c: char| !c.is_ascii_hexdigit()).any(|run| run.len() >= NTLM_DIGITS / 2)
    };
    let top = comments.unmarked(text.rest()).take(MOST_HEADINGS + 1);
    let (mut headings, first) =
        top.enumerate().find(|(_, line)| has_hash(line)).unwrap_or_default();
    let length = hashes::split(first).0.len();
    settle(importer, length, |word| hashes::mentions(name, text.rest(), word), options)?;

    let reader =
        Reader { digits: digits(&importer.found.schema), prefix: hashes::range_prefix(name) };
    let mut value = Vec::new();
    text.each_line(|spot, line| {
        let parsed = match reader.plain(line).filter(|_| headings == 0) {
            Some(parsed) => Ok(parsed),
            None if comments.remark(line) != Remark::No => return Ok(()),
            None if headings == 0 && line.chars().all(hashes::separates) => return Ok(()),
            None if headings > 0 => {
                headings -= 1;
                if importer.report.first("heading") {
                    importer.report.note(format_args!("{spot} is a heading: {}", quote(line)));
                }
                return Ok(());
            }
            None => reader.any(comments.strip(line)),
        };
        match parsed {
            // In an update it takes the hash out.
            Ok((_, 0)) if !importer.updating => importer.report.padding += 1,
            Ok((hash, count)) => {
                value.clear();
                entry::write_number(count, &mut value);
                importer.add(&hash[..reader.digits / 2], &value)?;
            }
            Err(cause) => importer.report.bad_row(spot, cause, line)?,
        }
        Ok(())
    })
}

/// Chooses the hash function, by the `length` of the first hash if nothing else says.
fn settle(
    importer: &mut Importer<'_>,
    length: usize,
    mentions: impl Fn(&str) -> bool,
    options: &ReadOptions,
) -> Result<()> {
    let ntlm = match options.format {
        Some(Format::Ntlm) => true,
        Some(Format::Sha1) => false,
        _ if length == NTLM_DIGITS && !mentions("ntlm") => {
            ensure!(
                !mentions("md5"),
                "it seems to hold MD5 hashes, but passwords are looked up by SHA-1 or NTLM: pass \
                 --format ntlm if they are that, or --format list to look up the hashes themselves"
            );
            if importer.kind().is_none() {
                importer.report.warn(
                    "hashes of 32 digits are taken for NTLM, which --format ntlm confirms. If they \
                     are MD5, no password will be found",
                );
            }
            true
        }
        _ if [NTLM_DIGITS, NTLM_DIGITS - RANGE_DIGITS].contains(&length) => true,
        _ if [SHA1_DIGITS, SHA1_DIGITS - RANGE_DIGITS].contains(&length) => false,
        _ => importer.found.schema.is_ntlm(),
    };
    importer.settle(if ntlm { Schema::ntlm_passwords() } else { Schema::passwords() })
}

fn digits(schema: &Schema) -> usize {
    if schema.is_ntlm() { NTLM_DIGITS } else { SHA1_DIGITS }
}

struct Reader<'a> {
    digits: usize,
    prefix: Option<&'a str>,
}

impl Reader<'_> {
    /// Reads `HASH:count`, the form of nearly every line, at speed.
    fn plain(&self, line: &str) -> Option<(Hash, u64)> {
        let (hash, count) = line.rsplit_once(':').filter(|(_, count)| !count.starts_with('+'))?;
        Some((self.hash(hash)?, count.parse().ok()?))
    }

    fn any(&self, line: &str) -> Result<(Hash, u64)> {
        if let Some(hash) = self.hash(line) {
            return Ok((hash, 1));
        }
        let (hex, count) = hashes::split(line);
        let hash = self.hash(hex).ok_or_else(|| self.objection(hex))?;
        let Some(count) = count else { return Ok((hash, 1)) };
        let Some(digits) = hashes::ungroup(count) else {
            bail!("the count {} is not a whole number", quote(count));
        };
        Ok((hash, digits.parse().ok().context("the count is too large")?))
    }

    fn hash(&self, hex: &str) -> Option<Hash> {
        let prefix = if hex.len() == self.digits { "" } else { self.prefix? };
        if prefix.len() + hex.len() != self.digits {
            return None;
        }
        let mut digits = [b'0'; SHA1_DIGITS];
        digits[..prefix.len()].copy_from_slice(prefix.as_bytes());
        digits[prefix.len()..self.digits].copy_from_slice(hex.as_bytes());
        // The digits are random, so a branch on each would be mispredicted half the time.
        let valid = digits.iter().fold(true, |valid, digit| valid & digit.is_ascii_hexdigit());
        let value = |at: usize| (digits[at] & 0xF) + 9 * (digits[at] >> 6);
        valid.then(|| std::array::from_fn(|at| value(2 * at) << 4 | value(2 * at + 1)))
    }

    fn objection(&self, hex: &str) -> anyhow::Error {
        let name = if self.digits == NTLM_DIGITS { "an NTLM hash" } else { "a SHA-1" };
        let hint = match hex.len() + RANGE_DIGITS == self.digits && self.prefix.is_none() {
            true => " (a range file must have the first 5 in its name, as 0B31C.txt has)",
            false => "",
        };
        anyhow!("{} is not {name}, which has {} hex digits{hint}", quote(hex), self.digits)
    }
}

/// The stored key of a password, from the digits of its hash.
pub(crate) fn parse_hash(schema: &Schema, hex: &str) -> Option<Vec<u8>> {
    let digits = digits(schema);
    let hash = Reader { digits, prefix: None }.hash(hex)?;
    (schema.kind() == Kind::Passwords).then(|| hash[..digits / 2].into())
}
