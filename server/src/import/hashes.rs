//! Whether a text is a list of passwords' hashes. One that is missed finds no password, and so
//! tells every visitor that theirs is safe.

use super::comments::Comments;
use super::{Format, Importer, json, quote};

pub(super) const SHA1_DIGITS: usize = 40;
pub(super) const NTLM_DIGITS: usize = 32;
/// A range file's name holds the digits that all its hashes start with.
pub(super) const RANGE_DIGITS: usize = 5;
/// Lines of a title or a header that may stand above the hashes.
pub(super) const MOST_HEADINGS: usize = 5;
const SAMPLE_LINES: usize = 50;

const HASH_WORDS: [&str; 7] = ["sha", "ntlm", "hash", "digest", "passw", "pwd", "pwned"];
const COUNT_WORDS: [&str; 7] = ["count", "freq", "prevalence", "occur", "times", "seen", "leak"];
/// A column that has one of those words and one of these holds no count.
const OTHER_WORDS: [&str; 7] = ["account", "discount", "first", "last", "stamp", "date", "_at"];

/// Whether a character may stand between a hash and its count.
pub(super) fn separates(c: char) -> bool {
    matches!(c, ':' | ',' | ';' | '|') || c.is_whitespace()
}

/// What stands for the hash in a line, and what for the count.
pub(super) fn split(line: &str) -> (&str, Option<&str>) {
    let bare = |field| str::trim_matches(field, |c: char| c == '"' || c.is_whitespace());
    let Some((first, rest)) = line.split_once(separates) else { return (bare(line), None) };
    match line.rsplit_once(separates) {
        // The count comes first in the output of `uniq -c`.
        Some((count, hash)) if !is_digest(bare(first)) && is_digest(bare(hash)) => {
            (bare(hash), Some(bare(count.trim_end_matches(separates))))
        }
        _ => (bare(first), Some(bare(rest.trim_matches(separates)))),
    }
}

/// The digits of a whole number, which may be grouped as in `1,352` or `12 34 567`.
pub(super) fn ungroup(count: &str) -> Option<String> {
    let mark = count.chars().find(|c| !c.is_ascii_digit());
    let Some(mark) = mark else { return Some(count.into()).filter(|_| !count.is_empty()) };
    let groups: Vec<_> = count.split(mark).collect();
    let [first, middle @ .., last] = &groups[..] else { return None };
    let grouped = (matches!(mark, ',' | '.' | '\'' | '’' | '_') || mark.is_whitespace())
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && middle.iter().all(|group| (2..=3).contains(&group.len()))
        && last.len() == 3;
    Some(groups.concat()).filter(|digits| grouped && digits.bytes().all(|b| b.is_ascii_digit()))
}

/// Whether a word is hexadecimal, and no shorter than a hash in a range file.
pub(super) fn is_digest(word: &str) -> bool {
    word.len() >= NTLM_DIGITS - RANGE_DIGITS && word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// The digits in the name of what may be a range file.
pub(super) fn range_prefix(path: &str) -> Option<&str> {
    let mut words = path.rsplit('/').next()?.rsplit(|c: char| !c.is_ascii_alphanumeric());
    words.find(|word| word.len() == RANGE_DIGITS && word.bytes().all(|b| b.is_ascii_hexdigit()))
}

/// Whether a hash has as many digits as one in a range file.
pub(super) fn is_suffix(hash: &str) -> bool {
    [SHA1_DIGITS, NTLM_DIGITS].contains(&(hash.len() + RANGE_DIGITS))
}

pub(super) fn is_range(name: &str, text: &str, comments: &Comments<'_>) -> bool {
    let mut hashes = comments.unmarked(text).take(MOST_HEADINGS + 1).map(|line| split(line).0);
    range_prefix(name).is_some() && hashes.any(|hash| is_digest(hash) && is_suffix(hash))
}

/// Whether a text lists hashes of passwords. If a table is asked for, only `HASH:count` does.
pub(super) fn is_list(name: &str, text: &str, comments: &Comments<'_>, table: bool) -> bool {
    if json::starts(comments.skip(text)) {
        return false;
    }
    let lines: Vec<_> =
        comments.unmarked(text).take(SAMPLE_LINES).map(|line| comments.strip(line)).collect();
    let is_hash = |line: &&str| {
        let (hash, count) = split(line);
        is_digest(hash) && count.is_none_or(|count| ungroup(count).is_some())
    };
    let Some(first) = lines.iter().take(MOST_HEADINGS + 1).position(is_hash) else { return false };
    let (headings, hashes) = lines.split_at(first);
    let most = 2 * hashes.iter().filter(|line| is_hash(line)).count() >= hashes.len();
    let (hash, count) = split(hashes[0]);
    if count.is_some() && hashes[0].contains(':') {
        // A hash of another kind is refused by name later.
        return first == 0 || most && !table;
    }
    // A title has several words, where a column's name has one.
    let titled = count.is_none()
        && Format::of_name(name).is_none()
        && headings.last().is_some_and(|heading| heading.contains(' '));
    let known = [SHA1_DIGITS, NTLM_DIGITS].contains(&hash.len()) || is_suffix(hash);
    most && known
        && !table
        && !matches!(Format::of_name(name), Some(Format::Json | Format::Jsonl))
        && hashes.iter().any(|line| line.contains(char::is_alphabetic))
        && (titled || headings.last().is_none_or(|heading| announces(heading, count.is_some())))
        && !(hash.len() == NTLM_DIGITS && mentions(name, text, "md5"))
}

/// Whether a heading speaks of hashes or, where they have them, of their counts.
fn announces(heading: &str, counted: bool) -> bool {
    let heading = heading.to_lowercase();
    let has = |words: &[&str]| words.iter().any(|word| heading.contains(word));
    let names_columns = heading.contains([',', ';', '|', '\t']);
    match counted {
        true => has(&COUNT_WORDS) && (!names_columns || has(&HASH_WORDS) && !has(&OTHER_WORDS)),
        false => has(&HASH_WORDS),
    }
}

/// Whether a file's name, or what stands above its first hash, holds a word.
pub(super) fn mentions(name: &str, text: &str, word: &str) -> bool {
    let above = super::comments::lines(text).take(SAMPLE_LINES);
    let mut said = above.take_while(|line| !is_digest(split(line).0)).chain([name]);
    said.any(|line| line.to_ascii_lowercase().contains(word))
}

impl Importer<'_> {
    /// Warns, once, if text that is stored as it stands holds a hash.
    pub(super) fn suspect_hashes(&mut self, text: &str) {
        let mut words = text.split(|c: char| !c.is_ascii_alphanumeric());
        let mixed = |word: &str| word.contains(char::is_alphabetic) || text.contains(':');
        if let Some(hash) = words.find(|word| is_digest(word) && mixed(word))
            && self.report.first("hashes")
        {
            self.report.warn(format_args!(
                "{} looks like a hash, but the database holds {}, where no password is hashed or \
                 found: leaked passwords take lines of HASH:count, and --format sha1 or --format ntlm",
                quote(hash),
                super::contents(&self.found.schema),
            ));
        }
    }
}
