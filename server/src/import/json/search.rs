//! Finds the rows in JSON that wraps them, in one pass.
//!
//! A path is the names of the members that lead to a value, between dots. Arrays add nothing to it,
//! so `groups.items` stands for the items of all groups. An array right within another adds `[]`.

use anyhow::{Error, Result, anyhow, bail, ensure};

use super::rows::Rows;
use super::syntax::{each_member, invalid, items, peek, take};
use super::value::members;
use crate::import::report::Spot;
use crate::import::table::find_keys;
use crate::import::text::Text;
use crate::import::{ReadOptions, quote};

const MAX_DEPTH: usize = 128;
/// How many paths are remembered, for a message.
const MAX_PATHS: usize = 100;
/// If so many outermost rows lack the key, it is mistyped, and the rest need not be read.
const MAX_MISSES: usize = 1000;

/// How a value is held.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Within {
    /// By objects alone.
    Objects,
    Array,
    /// By an object, somewhere below an array.
    Item,
}

/// The items at one path, none of which had the key.
struct Misses {
    path: String,
    /// What was wrong with the first.
    cause: Error,
    count: usize,
    /// The line of the first or, if they may have to be listed as left out, of each.
    lines: Vec<u64>,
}

pub(super) struct Search<'r, 'a> {
    pub(super) rows: Rows<'r, 'a>,
    /// The path of the rows, once it is known.
    path: Option<String>,
    /// Whether the key is to tell the path.
    by_key: bool,
    /// Whether the path has been met.
    met: bool,
    misses: Vec<Misses>,
}

impl<'r, 'a> Search<'r, 'a> {
    pub(super) fn new(rows: Rows<'r, 'a>, options: &ReadOptions) -> Self {
        let given = options.rows.as_deref().map(|path| match path.strip_prefix('/') {
            Some(pointer) => pointer.replace('/', "."),
            None => path.strip_prefix("$.").unwrap_or(path).trim_start_matches('.').into(),
        });
        let path = given.or_else(|| rows.keys.is_empty().then(String::new));
        Self { rows, by_key: path.is_none(), path, met: false, misses: Vec::new() }
    }

    /// Consumes one of a sequence of values.
    pub(super) fn line(&mut self, text: &mut Text<'_>) -> Result<()> {
        self.value(text, "", Within::Array, 0)
    }

    /// Consumes the one value that is all of a text.
    pub(super) fn document(&mut self, text: &mut Text<'_>) -> Result<()> {
        // An object that has the key is itself a row, unless it wraps others.
        let (spot, mut itself) = (Spot::Line(text.line()), None);
        if self.by_key
            && text.rest().starts_with('{')
            && let Some(object) = peek(text)?
        {
            let names = members(object).map_err(|error| invalid(error).context(spot))?.0;
            let known = self.rows.importer.found.schema.columns();
            match find_keys(&names, &self.rows.keys) {
                Ok(_) if names.iter().all(|name| known.contains(name)) => return self.line(text),
                Ok(_) => itself = Some(object.to_owned()),
                Err(cause) => self.miss("", text.line(), cause, 0),
            }
        }
        self.value(text, "", Within::Objects, 0)?;
        let Some(object) = itself else { return Ok(()) };
        if !std::mem::replace(&mut self.met, true) {
            return self.rows.value(spot, &object);
        }
        let doubt = "the outermost object has the key too: if that is the row, pass --rows .";
        // A wrong guess would replace the rows of other keys.
        let path = show(self.path.as_deref().unwrap_or_default());
        ensure!(!self.rows.importer.updating, "{doubt}, and for the items, --rows {path}");
        self.rows.importer.report.warn(doubt);
        Ok(())
    }

    fn value(
        &mut self,
        text: &mut Text<'_>,
        path: &str,
        within: Within,
        depth: usize,
    ) -> Result<()> {
        let first = text.skip_space()?;
        ensure!(depth < MAX_DEPTH, "line {}: the JSON is nested too deeply", text.line());
        let opens_array = first == Some('[') && within != Within::Array;
        if self.path.as_deref() == Some(path) && !opens_array {
            self.met = true;
            return match first {
                Some('{') if within == Within::Objects => self.object(text, path),
                _ => self.rows.item(text),
            };
        }
        match first {
            Some('[') => {
                let path = if opens_array { path.into() } else { format!("{path}[]") };
                items(text, ']', |text| self.value(text, &path, Within::Array, depth + 1))
            }
            Some('{') if self.is_row(text, path, within)? => self.rows.item(text),
            Some('{') => each_member(text, |text, name| {
                let within = if within == Within::Objects { within } else { Within::Item };
                self.value(text, &join(path, name), within, depth + 1)
            }),
            _ => {
                if within == Within::Array {
                    let cause = anyhow!("a row is a JSON object, with the key as a member");
                    self.miss(path, text.line(), cause, 1);
                }
                take(text, |_, _| Ok(()))
            }
        }
    }

    /// Consumes the object at the path: a row itself, or else rows by name.
    fn object(&mut self, text: &mut Text<'_>, path: &str) -> Result<()> {
        if self.rows.keys.is_empty() {
            return self.rows.map(text, path);
        }
        let own = peek(text)?.and_then(|object| members(object).ok());
        let has_key = own.is_some_and(|(names, values)| {
            find_keys(&names, &self.rows.keys).is_ok_and(|keys| values[keys[0]].is_scalar())
        });
        if has_key {
            self.rows.item(text)
        } else {
            each_member(text, |text, _| self.rows.item(text))
        }
    }

    /// Whether the object that the text starts with, which is not on the path, starts the rows.
    fn is_row(&mut self, text: &Text<'_>, path: &str, within: Within) -> Result<bool> {
        // An update replaces data, so it does not look for its key inside the items of a wrong file.
        if within == Within::Objects || within == Within::Item && self.rows.importer.updating {
            return Ok(false);
        }
        let Some(object) = peek(text)? else { return Ok(false) };
        let spot = Spot::Line(text.line());
        let names = members(object).map_err(|error| invalid(error).context(spot))?.0;
        match find_keys(&names, &self.rows.keys) {
            Ok(_) if self.by_key => self.choose(path, spot).map(|()| true),
            found => {
                let cause = found.err().unwrap_or_else(|| anyhow!("it is not on the path"));
                self.miss(path, text.line(), cause, 1);
                let missed = |misses: &Misses| misses.path.is_empty() && misses.count > MAX_MISSES;
                let hopeless = self.by_key && !self.met && self.misses.iter().any(missed);
                if hopeless && !self.rows.importer.report.skip_bad_rows {
                    return Err(self.not_found());
                }
                Ok(false)
            }
        }
    }

    fn choose(&mut self, path: &str, spot: Spot) -> Result<()> {
        if let Some(other) = &self.path {
            let [one, other] = [other, path].map(show);
            bail!("{spot}: the items at both {one} and {other} have the key: pass --rows with one");
        }
        (self.path, self.met) = (Some(path.into()), true);
        let report = &mut self.rows.importer.report;
        if !path.is_empty() {
            report.note(format_args!("the rows are those at {}, and the rest is left", show(path)));
        }
        let earlier = self.misses.iter().find(|misses| misses.path == path && misses.count > 0);
        let Some(Misses { cause, lines, .. }) = earlier else { return Ok(()) };
        lines.iter().enumerate().try_for_each(|(number, &line)| {
            let cause = if number == 0 { anyhow!("{cause}") } else { anyhow!("it lacks the key") };
            report.bad_row(Spot::Line(line), cause, "")
        })
    }

    /// Remembers so many `items`, which is none for an object that is no item.
    fn miss(&mut self, path: &str, line: u64, cause: Error, items: usize) {
        let listed = self.rows.importer.report.skip_bad_rows && self.path.is_none();
        let room = self.misses.len() < MAX_PATHS;
        match self.misses.iter_mut().find(|misses| misses.path == path) {
            Some(misses) => {
                misses.count += items;
                misses.lines.extend(listed.then_some(line));
            }
            None if room => {
                self.misses.push(Misses {
                    path: path.into(),
                    cause,
                    count: items,
                    lines: vec![line],
                });
            }
            None => {}
        }
    }

    pub(super) fn finish(self) -> Result<()> {
        // An empty array has no rows, which is said later.
        let nothing = self.misses.is_empty() && self.path.as_deref().is_none_or(str::is_empty);
        if self.met || nothing { Ok(()) } else { Err(self.not_found()) }
    }

    fn not_found(&self) -> Error {
        let paths = self.misses.iter().filter(|misses| misses.count > 0 && !misses.path.is_empty());
        let paths: Vec<_> = paths.take(10).map(|misses| show(&misses.path)).collect();
        let hint = match paths[..] {
            [] => String::new(),
            _ => format!(" (there are items at {}: see --rows)", paths.join(", ")),
        };
        let most = self.misses.iter().rev().max_by_key(|misses| misses.count);
        match (&self.path, most) {
            (None, Some(most)) if most.count == 0 => {
                anyhow!("{}; if the rows are the members of an object, pass --rows", most.cause)
            }
            (None, Some(Misses { cause, lines, .. })) => {
                anyhow!("line {}: {cause}{hint}", lines[0])
            }
            (path, _) => {
                anyhow!("there are no rows at {}{hint}", show(path.as_deref().unwrap_or("")))
            }
        }
    }
}

pub(super) fn join(path: &str, name: &str) -> String {
    if path.is_empty() { name.into() } else { format!("{path}.{name}") }
}

fn show(path: &str) -> String {
    quote(if path.is_empty() { "." } else { path })
}
