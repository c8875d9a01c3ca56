//! Columns and rows, whichever format they came from.

use anyhow::{Result, anyhow, bail, ensure};
use gpir_shared::layout::row::{Cell, Row};
use gpir_shared::layout::{Error, Schema};

use super::report::{Spot, quote_all};
use super::{Importer, ReadOptions, quote};

/// Where each of an input's columns goes in the schema. A key that is no column goes nowhere.
pub(super) type Places = Vec<Option<usize>>;

/// How many rows are searched for hashes.
const SUSPECTED_ROWS: u64 = 50;
/// In a wider table a hash is more likely a checksum, unless it is the key.
const SUSPECTED_COLUMNS: usize = 3;

impl Importer<'_> {
    /// The names of the input's key columns, if the operator or the database has settled them.
    pub(super) fn wanted_keys(&self, options: &ReadOptions) -> Vec<String> {
        let schema = &self.found.schema;
        let known: Vec<_> = schema.key_columns().iter().map(|&at| &schema.columns()[at]).collect();
        let given = |name: &&String| options.key.iter().any(|key| alike(key, name));
        // The database's own columns keep their order.
        let same = known.len() > 1 && known.len() == options.key.len() && known.iter().all(given);
        match options.key.is_empty() || same {
            true => known.into_iter().cloned().collect(),
            false => options.key.clone(),
        }
    }

    /// Finds a place for each of an input's columns, and adds those that are new to the schema.
    pub(super) fn columns(&mut self, names: &[String], keys: &[usize]) -> Result<Places> {
        let first = !self.settled;
        self.settle(Schema::table(Vec::new(), None, self.found.schema.ignores_case())?)?;
        let (parts, given) = (self.found.schema.key_columns().len().max(1), keys.len().max(1));
        ensure!(
            first || parts == given,
            "--key names {given} of the columns, not {parts} as before"
        );
        let mut places = Vec::with_capacity(names.len());
        for (at, name) in names.iter().enumerate() {
            let place = match keys.iter().position(|&key| key == at).filter(|_| !first) {
                Some(part) => self.found.schema.key_columns().get(part).copied(),
                None => Some(self.place(name)?),
            };
            places.push(place);
            if first && keys.iter().max() == Some(&at) {
                self.revise(None, keys.iter().filter_map(|&key| places[key]).collect())?;
            }
            ensure!(!places[..at].contains(&place), "two columns are named {}", quote(name));
        }
        Ok(places)
    }

    fn place(&mut self, name: &str) -> Result<usize> {
        if let Some(&place) = self.places.get(name) {
            return Ok(place);
        }
        let columns = self.found.schema.columns();
        let place = find(&columns[..self.inherited], name)?.unwrap_or(columns.len());
        if place == columns.len() {
            self.revise(Some(name), self.found.schema.key_columns().into())?;
            if self.inherited > 0 && !self.updating {
                self.report.note(format_args!("no earlier input has the column {}", quote(name)));
            }
        }
        self.places.insert(name.into(), place);
        Ok(place)
    }

    fn revise(&mut self, new_column: Option<&str>, key_columns: Vec<usize>) -> Result<()> {
        let old = &self.found.schema;
        let columns = old.columns().iter().cloned().chain(new_column.map(String::from)).collect();
        self.found.schema = Schema::table_by(columns, key_columns, old.ignores_case()).map_err(
            |error| match error {
                Error::Layout(limit) => anyhow!(limit),
                other => other.into(),
            },
        )?;
        Ok(())
    }

    /// Takes a row, whose `cells` are in the order of `places`. A `key` of several columns is
    /// made from the cells instead.
    pub(super) fn row<'c>(
        &mut self,
        spot: Spot,
        key: Cell<'c>,
        places: &Places,
        cells: impl Iterator<Item = Cell<'c>>,
        bare: bool,
    ) -> Result<()> {
        let (schema, joined) = (&self.found.schema, &mut String::new());
        let mut row = Row { key, cells: vec![None; schema.columns().len()], bare };
        for (place, cell) in places.iter().zip(cells) {
            if let &Some(place) = place {
                row.cells[place] = Some(cell);
            }
        }
        let mut parts = Vec::new();
        let stored_key = if let columns @ [_, _, ..] = schema.key_columns() {
            parts.extend(columns.iter().map(|&at| row.cells[at].map_or("", |cell| cell.text)));
            ensure!(parts.iter().any(|part| !part.trim().is_empty()), "the key is empty");
            *joined = schema.joined_key(parts.iter().copied());
            row.key = Cell::text(joined);
            joined.clone().into_bytes()
        } else {
            schema.stored_key(key.text)
        };
        let mut value = std::mem::take(&mut self.scratch);
        value.clear();
        row.write(schema, &stored_key, &mut value);
        self.add(&stored_key, &value)?;
        self.example(row.key.text.trim());
        self.scratch = value;

        parts.into_iter().chain([key.text]).for_each(|part| self.inspect(part, spot));
        if self.found.rows <= SUSPECTED_ROWS && row.cells.len() <= SUSPECTED_COLUMNS {
            row.cells.iter().flatten().for_each(|cell| self.suspect_hashes(cell.text));
        }
        Ok(())
    }

    /// Warns of a key that nobody would type as it stands.
    pub(super) fn inspect(&mut self, key: &str, spot: Spot) {
        if self.found.rows <= SUSPECTED_ROWS {
            self.suspect_hashes(key);
        }
        if is_rounded(key) && self.report.first("rounded") {
            self.report.warn(format_args!(
                "{spot}: the key {} is in scientific notation, as a spreadsheet leaves a long \
                 number that it has rounded, and the lost digits will match nothing: format the \
                 column as text, and fill it again from the source",
                quote(key),
            ));
        }
    }
}

/// Whether a key is like `4.41E+11`.
fn is_rounded(key: &str) -> bool {
    let exponent = match key.as_bytes() {
        [.., b'E' | b'e', b'+', _, _] => 4,
        [.., b'E' | b'e', b'+', _, _, _] => 5,
        _ => return false,
    };
    key.len() > exponent && key.trim().replace(',', ".").parse::<f64>().is_ok()
}

/// Which of `names` are the key columns: the `wanted` ones, or else the first.
pub(super) fn find_keys(names: &[String], wanted: &[String]) -> Result<Vec<usize>> {
    ensure!(!names.is_empty(), "the row is empty, so it has no key");
    let mut keys = Vec::with_capacity(wanted.len().max(1));
    for name in wanted {
        let Some(key) = find(names, name)? else {
            bail!("there is no column {}; the columns are {}", quote(name), quote_all(names));
        };
        ensure!(!keys.contains(&key), "--key names the column {} twice", quote(&names[key]));
        keys.push(key);
    }
    keys.extend(wanted.is_empty().then_some(0));
    Ok(keys)
}

/// The name that is `wanted` exactly, or else the only one that is like it.
pub(super) fn find(names: &[String], wanted: &str) -> Result<Option<usize>> {
    if let Some(exact) = names.iter().position(|name| name == wanted) {
        return Ok(Some(exact));
    }
    let mut like = (0..names.len()).filter(|&at| alike(&names[at], wanted));
    match (like.next(), like.next()) {
        (Some(one), Some(other)) => {
            let [wanted, one, other] = [wanted, &names[one], &names[other]].map(quote);
            bail!("{wanted} could be {one} or {other}: spell it exactly")
        }
        (only, _) => Ok(only),
    }
}

/// Whether two names differ only in letter case, spaces, hyphens and underscores.
pub(super) fn alike(one: &str, other: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        let kept = |&c: &char| !c.is_whitespace() && !matches!(c, '_' | '-' | '\u{FEFF}');
        name.chars().filter(kept).flat_map(char::to_lowercase).flat_map(char::to_uppercase)
    }
    letters(one).eq(letters(other))
}
