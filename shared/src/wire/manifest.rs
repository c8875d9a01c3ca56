//! What a server tells every client about its database.

use serde::{Deserialize, Serialize};

use super::{Error, ManifestHash, decode, encode};
use crate::layout::{Layout, MAX_KEY_BYTES};
use crate::scheme::{Mask, Shape};

const MAX_EXAMPLES: usize = 8;

/// Names a layout, shape and mask. A query means something under one epoch only.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Epoch([u8; 16]);

/// The public description of a database. It holds no cryptographic parameter, so a server has no
/// say in a client's security.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Manifest {
    layout: Layout,
    shape: Shape,
    mask: Mask,
    hash: ManifestHash,
    name: String,
    entries: u64,
    examples: Vec<String>,
}

type Examples<'a> = [Option<&'a str>; MAX_EXAMPLES];

impl Manifest {
    /// No manifest is longer: the directory of a 1 TiB database, and the most column names.
    pub const MAX_BYTES: usize = 261 << 20;

    /// A manifest with no name and no examples yet.
    pub fn new(layout: Layout, shape: Shape, mask: Mask) -> Result<Self, Error> {
        if shape.planes() != layout.planes() || shape.capacity() < layout.records() as u64 {
            return Err(Error::Malformed("manifest", "its records do not fit its shape"));
        }
        let hash = ManifestHash::of(&(&layout, shape, mask));
        let (name, entries, examples) = Default::default();
        Ok(Self { layout, shape, mask, hash, name, entries, examples })
    }

    /// The same manifest of a layout by key, with another directory.
    pub(super) fn with_directory(self, directory: Vec<u32>) -> Result<Self, Error> {
        let Self { layout, shape, mask, name, entries, examples, .. } = self;
        let (schema, seed) = (layout.schema().clone(), layout.seed().unwrap_or_default());
        let layout = Layout::keyed(schema, layout.planes(), seed, directory)
            .map_err(|_| Error::Malformed("manifest", "a field is out of range"))?;
        Ok(Self { name, entries, examples, ..Self::new(layout, shape, mask)? })
    }

    /// Sets what is only for show, and cuts it to the limits. The epoch stays.
    pub fn describe<'a>(
        &mut self,
        name: &str,
        entries: u64,
        examples: impl IntoIterator<Item = &'a str>,
    ) {
        let examples = examples.into_iter().filter(|key| key.len() <= MAX_KEY_BYTES);
        self.name = name[..name.floor_char_boundary(MAX_KEY_BYTES)].into();
        self.entries = entries;
        self.examples = examples.take(MAX_EXAMPLES).map(String::from).collect();
    }

    /// How keys and values sit in records.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// How records sit in the grid.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// What the records are XORed with.
    pub fn mask(&self) -> &Mask {
        &self.mask
    }

    /// The hash of the three above, which a client can pin.
    pub fn hash(&self) -> ManifestHash {
        self.hash
    }

    /// The first half of that hash.
    pub fn epoch(&self) -> Epoch {
        Epoch(std::array::from_fn(|i| self.hash.0.as_bytes()[i]))
    }

    /// What the database is called.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How many keys or indices it had when the manifest was fetched.
    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// A few keys to try.
    pub fn examples(&self) -> &[String] {
        &self.examples
    }

    /// The message as it travels.
    pub fn to_bytes(&self) -> Vec<u8> {
        let examples: Examples = std::array::from_fn(|i| self.examples.get(i).map(String::as_str));
        encode(&(&self.layout, self.shape, self.mask, &self.name, self.entries, examples))
    }

    /// Checks and reads a message.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let (layout, shape, mask, name, entries, examples): (_, _, _, &str, _, Examples) =
            decode("manifest", bytes)?;
        let mut manifest = Self::new(layout, shape, mask)?;
        manifest.describe(name, entries, examples.into_iter().flatten());
        Ok(manifest)
    }
}
