//! A layout as it is sent and stored. Variants may be appended, never changed. An earlier
//! release then refuses what it does not know, and cannot take a key that it would hash or spell
//! otherwise for one that is missing.
//!
//! Lists travel as bytes, so that parsing allocates no more than the message is long, and the
//! directory takes four bytes an entry whatever its numbers.

use super::{Error, Kind, Layout, MAX_COLUMNS, Placement, Schema, require};
use serde::{Deserialize, Serialize};

/// Ends a column's name. UTF-8 never holds it.
const NAME_END: u8 = 0xFF;

#[derive(Serialize, Deserialize)]
pub(super) enum Serial {
    Indexed { item_bytes: u32, total_bytes: u64 },
    Keyed { content: Content, planes: u8, seed: u64, directory: Vec<u8> },
}

#[derive(Serialize, Deserialize)]
pub(super) enum Content {
    Table {
        names: Vec<u8>,
        key_column: Option<u16>,
        ignore_case: bool,
    },
    Files,
    Passwords,
    NtlmPasswords,
    List {
        ignore_case: bool,
    },
    /// A key of two or more columns, each numbered in two bytes.
    TableByColumns {
        names: Vec<u8>,
        key_columns: Vec<u8>,
        ignore_case: bool,
    },
}

impl From<Layout> for Serial {
    fn from(Layout { schema, planes, placement }: Layout) -> Self {
        match placement {
            Placement::Indexed { item_bytes, total_bytes } => {
                Self::Indexed { item_bytes: item_bytes as u32, total_bytes }
            }
            Placement::Keyed { seed, directory } => Self::Keyed {
                content: Content::from(&schema),
                planes: planes as u8,
                seed,
                directory: directory.into_iter().flat_map(u32::to_le_bytes).collect(),
            },
        }
    }
}

impl TryFrom<Serial> for Layout {
    type Error = Error;

    fn try_from(serial: Serial) -> Result<Self, Error> {
        match serial {
            Serial::Indexed { item_bytes, total_bytes } => {
                Self::indexed(item_bytes as usize, total_bytes)
            }
            Serial::Keyed { content, planes, seed, directory } => {
                let (starts, rest) = directory.as_chunks();
                require(rest.is_empty(), "the directory is cut short")?;
                let directory = starts.iter().copied().map(u32::from_le_bytes).collect();
                Self::keyed(content.try_into()?, planes.into(), seed, directory)
            }
        }
    }
}

impl From<&Schema> for Content {
    fn from(schema: &Schema) -> Self {
        let names = schema.columns().iter().flat_map(|c| c.bytes().chain([NAME_END])).collect();
        let mut keys = schema.key_columns().iter().map(|&column| column as u16);
        let ignore_case = schema.ignores_case();
        match schema.kind() {
            Kind::Table if keys.len() > 1 => {
                let key_columns = keys.flat_map(u16::to_le_bytes).collect();
                Self::TableByColumns { names, key_columns, ignore_case }
            }
            Kind::Table => Self::Table { names, key_column: keys.next(), ignore_case },
            Kind::List => Self::List { ignore_case },
            Kind::Passwords if schema.is_ntlm() => Self::NtlmPasswords,
            Kind::Passwords => Self::Passwords,
            // `Layout::keyed` admits no raw schema.
            Kind::Files | Kind::Raw => Self::Files,
        }
    }
}

impl TryFrom<Content> for Schema {
    type Error = Error;

    fn try_from(content: Content) -> Result<Self, Error> {
        match content {
            Content::Files => Ok(Self::files()),
            Content::Passwords => Ok(Self::passwords()),
            Content::NtlmPasswords => Ok(Self::ntlm_passwords()),
            Content::List { ignore_case } => Ok(Self::list(ignore_case)),
            Content::Table { names, key_column, ignore_case } => {
                Self::table(columns(&names)?, key_column.map(usize::from), ignore_case)
            }
            Content::TableByColumns { names, key_columns, ignore_case } => {
                let (keys, rest) = key_columns.as_chunks();
                require(keys.len() > 1 && rest.is_empty(), "the key's columns are cut short")?;
                let keys = keys.iter().take(MAX_COLUMNS).map(|&at| u16::from_le_bytes(at).into());
                Self::table_by(columns(&names)?, keys.collect(), ignore_case)
            }
        }
    }
}

fn columns(names: &[u8]) -> Result<Vec<String>, Error> {
    names
        .split_inclusive(|&byte| byte == NAME_END)
        .take(MAX_COLUMNS + 1)
        .map(|name| Some(str::from_utf8(name.strip_suffix(&[NAME_END])?).ok()?.into()))
        .collect::<Option<_>>()
        .ok_or(Error::Layout("a column's name is not text"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first three are all that 1.0.0 reads, so a new rule for keys must not hide in them.
    #[test]
    fn each_rule_for_keys_has_a_variant_of_its_own() {
        let table =
            |keys: &[usize]| Schema::table_by(vec!["a".into(), "b".into()], keys.into(), true);
        let schemas = [
            table(&[1]).unwrap(),
            Schema::files(),
            Schema::passwords(),
            Schema::ntlm_passwords(),
            Schema::list(true),
            table(&[1, 0]).unwrap(),
        ];
        for (variant, schema) in (0..).zip(schemas) {
            let layout = Layout::keyed(schema, 1, 7, vec![9]).unwrap();
            let bytes = postcard::to_allocvec(&layout).unwrap();
            assert_eq!(bytes[..2], [1, variant]);
            assert_eq!(postcard::from_bytes(&bytes), Ok(layout));
        }
        assert!(table(&[0, 0]).is_err() && table(&[0, 2]).is_err());
    }
}
