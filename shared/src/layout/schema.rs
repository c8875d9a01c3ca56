//! What a database's keys and values mean.

use super::{Error, MAX_COLUMNS, MAX_KEY_BYTES, entry, ntlm, parts, require, row};
use sha1::{Digest, Sha1};
use unicode_normalization::UnicodeNormalization;

const MAX_KEY_COLUMNS: usize = 16;

/// What a database holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Rows or texts, by a key that is trimmed and normalised.
    Table,
    /// Files, by their exact path.
    Files,
    /// How often a password has leaked, by the SHA-1 or NTLM hash of exactly what is typed.
    Passwords,
    /// Items of one size, by index.
    Raw,
    /// Keys with no values, trimmed and normalised as in a table.
    List,
}

/// What a lookup finds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// All rows of the key, in the order of the input.
    Rows {
        /// The names of the columns.
        columns: Vec<String>,
        /// A cell per column, or `None` where the row has no such field.
        rows: Vec<Vec<Option<String>>>,
    },
    /// A member of a JSON object that is not itself an object.
    Text(String),
    /// The bytes of a file.
    File(Vec<u8>),
    /// The bytes at an index.
    Raw(Vec<u8>),
    /// How often the password was seen in leaks.
    Count(u64),
    /// The key is on the list.
    Listed,
}

/// The kind of a database, with the columns and the key rule of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schema {
    kind: Kind,
    columns: Vec<String>,
    key_columns: Vec<usize>,
    ignore_case: bool,
    ntlm: bool,
}

impl Schema {
    /// A table. It has no key column if its keys are the member names of a JSON object.
    pub fn table(
        columns: Vec<String>,
        key_column: Option<usize>,
        ignore_case: bool,
    ) -> Result<Self, Error> {
        Self::table_by(columns, key_column.into_iter().collect(), ignore_case)
    }

    /// A table whose key is made of any number of its columns.
    #[doc(hidden)]
    pub fn table_by(
        columns: Vec<String>,
        key_columns: Vec<usize>,
        ignore_case: bool,
    ) -> Result<Self, Error> {
        require(columns.len() <= MAX_COLUMNS, "a table has at most 4,096 columns")?;
        let short = columns.iter().all(|name| name.len() <= MAX_KEY_BYTES);
        require(short, "a column's name has at most 1,024 bytes")?;
        require(key_columns.len() <= MAX_KEY_COLUMNS, "a key has at most 16 columns")?;
        require(key_columns.iter().all(|&key| key < columns.len()), "the key column is missing")?;
        let once = (0..key_columns.len()).all(|at| !key_columns[..at].contains(&key_columns[at]));
        require(once, "a key names one column twice")?;
        Ok(Self { columns, key_columns, ignore_case, ..Self::plain(Kind::Table) })
    }

    /// Files by path.
    pub fn files() -> Self {
        Self::plain(Kind::Files)
    }

    /// Leak counts by password.
    pub fn passwords() -> Self {
        Self::plain(Kind::Passwords)
    }

    /// Leak counts by the NTLM hash of a password.
    #[doc(hidden)]
    pub fn ntlm_passwords() -> Self {
        Self { ntlm: true, ..Self::passwords() }
    }

    /// Keys with no values.
    #[doc(hidden)]
    pub fn list(ignore_case: bool) -> Self {
        Self { ignore_case, ..Self::plain(Kind::List) }
    }

    pub(super) fn plain(kind: Kind) -> Self {
        Self { kind, columns: Vec::new(), key_columns: Vec::new(), ignore_case: false, ntlm: false }
    }

    /// What the database holds.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The names of a table's columns.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// Which of the columns holds the key, or its first part.
    pub fn key_column(&self) -> Option<usize> {
        self.key_columns.first().copied()
    }

    /// The columns that make up the key. Several are typed in this order, as a line of CSV
    /// (`NO,0150`) or with a tab between each two.
    pub fn key_columns(&self) -> &[usize] {
        &self.key_columns
    }

    /// Whether passwords are hashed with NTLM, not SHA-1.
    #[doc(hidden)]
    pub fn is_ntlm(&self) -> bool {
        self.ntlm
    }

    /// Whether keys match in any letter case.
    pub fn ignores_case(&self) -> bool {
        self.ignore_case
    }

    /// The bytes under which a typed key is stored. The builder and all clients call this.
    pub fn stored_key(&self, typed: &str) -> Vec<u8> {
        match self.kind {
            Kind::Table if self.key_columns.len() > 1 => {
                let parts = parts::split(typed, self.key_columns.len());
                self.joined_key(parts.iter().map(String::as_str)).into_bytes()
            }
            Kind::Table | Kind::List => normalise(typed, self.ignore_case).into_bytes(),
            Kind::Passwords if self.ntlm => ntlm::hash(typed),
            Kind::Passwords => Sha1::digest(typed).to_vec(),
            Kind::Files | Kind::Raw => typed.into(),
        }
    }

    /// The stored key of a row, from its cells in several key columns.
    #[doc(hidden)]
    pub fn joined_key<'a>(&self, cells: impl Iterator<Item = &'a str>) -> String {
        parts::join(cells.map(|cell| normalise(cell, self.ignore_case)))
    }

    /// What the bytes stored under a key stand for.
    #[doc(hidden)]
    pub fn value(&self, key: &[u8], stored: &[u8]) -> Result<Value, Error> {
        match self.kind {
            Kind::Table => row::value(self, key, stored),
            Kind::Files => Ok(Value::File(stored.into())),
            Kind::Raw => Ok(Value::Raw(stored.into())),
            Kind::Passwords => entry::count(stored).map(Value::Count),
            Kind::List if stored.is_empty() => Ok(Value::Listed),
            Kind::List => Err(Error::Record("a key of a list has a value")),
        }
    }
}

/// Trims, folds case if asked, and composes (NFC).
fn normalise(typed: &str, ignore_case: bool) -> String {
    let trimmed = typed.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
    match (trimmed.is_ascii(), ignore_case) {
        (true, false) => trimmed.into(),
        (true, true) => trimmed.to_ascii_lowercase(),
        (false, false) => trimmed.nfc().collect(),
        // Passing through upper case unites ß with ss, and the two small sigmas.
        (false, true) => trimmed
            .nfd()
            .flat_map(char::to_lowercase)
            .flat_map(char::to_uppercase)
            .flat_map(char::to_lowercase)
            .nfc()
            .collect(),
    }
}
