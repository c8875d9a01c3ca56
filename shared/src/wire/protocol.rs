//! The ways to fetch a record.

use std::fmt;
use std::str::FromStr;

/// A way to fetch a record privately. As text, it is `onion` or `one-shot`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// OnionPIRv2: small lookups, after one large upload of keys that ties them together.
    Onion = 1,
    /// Each lookup is one larger request that stands alone, and is answered sooner.
    OneShot = 2,
}

impl Protocol {
    /// All that this release knows.
    pub const ALL: &[Self] = &[Self::Onion, Self::OneShot];

    /// Its name on the command line and in JavaScript.
    pub fn name(self) -> &'static str {
        match self {
            Self::Onion => "onion",
            Self::OneShot => "one-shot",
        }
    }

    /// The protocol that a manifest calls by this number, unless a later release added it.
    pub(super) fn from_number(number: u8) -> Option<Self> {
        Self::ALL.iter().copied().find(|&protocol| protocol as u8 == number)
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Protocol {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL.iter().copied().find(|protocol| protocol.name() == name);
        found.ok_or_else(|| format!("there is no protocol {name:?}: choose onion or one-shot"))
    }
}
