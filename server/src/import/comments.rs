//! Which lines are comments. A key may start with `#` too, so a line alone does not always tell.

use super::ReadOptions;
use super::report::{Report, Spot};

/// Other marks count in a text that opens with a comment of theirs.
const OTHER_MARKS: [&str; 3] = ["//", ";", "!"];

/// How much a line looks like a comment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Remark {
    No,
    /// `#FF0000`
    Tag,
    /// `# Words`
    Prose,
    Sure,
}

#[derive(Clone, Copy)]
pub(super) struct Comments<'a> {
    mark: Option<&'a str>,
    declared: bool,
}

impl<'a> Comments<'a> {
    pub(super) fn of(text: &str, options: &'a ReadOptions) -> Self {
        let opens = |mark: &&str| {
            text.trim_start().strip_prefix(mark).is_some_and(|rest| rest.starts_with(' '))
        };
        let detected = OTHER_MARKS.into_iter().find(opens).unwrap_or("#");
        let mark = options.comment.as_deref().or((!options.no_comments).then_some(detected));
        Self { mark, declared: options.comment.is_some() }
    }

    /// Whether the mark is one that only lists have. In a table, a semicolon separates fields.
    pub(super) fn is_of_lists(&self) -> bool {
        !self.declared && self.mark == Some(";")
    }

    /// The same, for a table.
    pub(super) fn in_table(self) -> Self {
        if self.is_of_lists() { Self { mark: Some("#"), ..self } } else { self }
    }

    /// Judges the line that `text` starts with.
    pub(super) fn remark(&self, text: &str) -> Remark {
        let text = text.trim_start_matches(' ');
        // Nearly every line is told by its first byte.
        let mark = self.mark.filter(|mark| mark.as_bytes().first() == text.as_bytes().first());
        let after = mark.and_then(|mark| text.strip_prefix(mark));
        match after.map(str::as_bytes) {
            None => Remark::No,
            Some(_) if self.declared => Remark::Sure,
            Some([] | [b' ' | b'\r' | b'\n', ..]) => Remark::Prose,
            Some([b'#', b'#' | b' ', ..] | [b'#'] | [b'-', b'-', ..] | [b'=', b'=', ..]) => {
                Remark::Prose
            }
            Some(_) => Remark::Tag,
        }
    }

    /// A line less the comment at its end, whose mark stands between spaces.
    pub(super) fn strip<'l>(&self, line: &'l str) -> &'l str {
        let Some(mark) = self.mark else { return line };
        let apart = |&(at, _): &(usize, &str)| {
            let after = &line[at + mark.len()..];
            line[..at].ends_with([' ', '\t'])
                && (after.is_empty() || after.starts_with([' ', '\t']) || self.declared)
        };
        line.match_indices(mark).find(apart).map_or(line, |(at, _)| line[..at].trim_end())
    }

    /// The lines that are neither blank nor marked.
    pub(super) fn unmarked<'t>(&self, text: &'t str) -> impl Iterator<Item = &'t str> {
        lines(text).filter(|line| self.remark(line) == Remark::No)
    }

    /// The text from its first such line on.
    pub(super) fn skip<'t>(&self, text: &'t str) -> &'t str {
        let passed = |line: &&str| line.trim().is_empty() || self.remark(line) != Remark::No;
        &text[text.split_inclusive(['\r', '\n']).take_while(passed).map(str::len).sum()..]
    }
}

/// The lines that are not blank, trimmed.
pub(super) fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty())
}

/// A count of comments that were passed over, which the operator may have meant as data.
#[derive(Default)]
pub(super) struct Tally(Option<(Spot, u64)>);

impl Tally {
    pub(super) fn add(&mut self, spot: Spot) {
        self.0.get_or_insert((spot, 0)).1 += 1;
    }

    pub(super) fn report(self, report: &mut Report) {
        let Some((first, count)) = self.0 else { return };
        let more = if count > 1 { format!(" and {} more", count - 1) } else { String::new() };
        report
            .note(format_args!("passed over a comment in {first}{more}; --no-comments keeps all"));
    }
}
