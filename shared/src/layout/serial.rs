//! A layout as it is sent and stored. Variants may be appended, never changed. An earlier
//! release then refuses what it does not know, and cannot take a key that it would hash or spell
//! otherwise for one that is missing.
//!
//! Lists travel as bytes, so that parsing allocates no more than the message is long, and the
//! directory takes four bytes an entry whatever its numbers.

use super::{Error, Kind, Layout, MAX_COLUMNS, Placement, Schema, require};
use serde::ser::SerializeSeq;
use serde::{Deserialize, Serialize, Serializer};

/// Ends a column's name. UTF-8 never holds it.
const NAME_END: u8 = 0xFF;

#[derive(Serialize, Deserialize)]
pub(super) enum Serial<Directory> {
    Indexed { item_bytes: u32, total_bytes: u64 },
    Keyed { content: Content, planes: u8, seed: u64, directory: Directory },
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

/// A directory as bytes. It may be large, so it is written without a copy.
struct Starts<'a>(&'a [u32]);

impl Serialize for Starts<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut sequence = serializer.serialize_seq(Some(size_of_val(self.0)))?;
        let mut bytes = self.0.iter().flat_map(|start| start.to_le_bytes());
        bytes.try_for_each(|byte| sequence.serialize_element(&byte))?;
        sequence.end()
    }
}

impl Serialize for Layout {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let serial = match self.placement {
            Placement::Indexed { item_bytes, total_bytes } => {
                Serial::Indexed { item_bytes: item_bytes as u32, total_bytes }
            }
            Placement::Keyed { seed, ref directory } => Serial::Keyed {
                content: Content::from(&self.schema),
                planes: self.planes as u8,
                seed,
                directory: Starts(directory),
            },
        };
        serial.serialize(serializer)
    }
}

impl Layout {
    /// In the start of a serialised layout by key: the bytes from its directory's length on, that
    /// length, and the bytes after it.
    pub(crate) fn find_directory(bytes: &[u8]) -> Option<(&[u8], usize, &[u8])> {
        let (head, from_length) = postcard::take_from_bytes::<Serial<()>>(bytes).ok()?;
        let (length, after): (usize, _) = postcard::take_from_bytes(from_length).ok()?;
        let whole = matches!(head, Serial::Keyed { .. }) && length.is_multiple_of(4);
        whole.then_some((from_length, length, after))
    }
}

impl TryFrom<Serial<Vec<u8>>> for Layout {
    type Error = Error;

    fn try_from(serial: Serial<Vec<u8>>) -> Result<Self, Error> {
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
