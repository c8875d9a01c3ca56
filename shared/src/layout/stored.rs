//! What the search of a record gave, before anything has branched on it.

use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use super::oblivious::{self, Span, less};
use super::{Error, Schema, Value, row};

/// The bytes under a key or an index, if there are any. They are secret, and wiped on drop.
pub struct Stored {
    /// The value comes first. What follows it hides its length.
    padded: Zeroizing<Vec<u8>>,
    length: u64,
    found: Choice,
    well_formed: Choice,
    text: Choice,
}

impl Stored {
    pub(super) fn new(record: &[u8], span: Span, well_formed: Choice) -> Self {
        let length = u64::conditional_select(&0, &span.length, span.found & well_formed);
        let padded = oblivious::shift(record, span.start);
        // Now, while the padding hides the length.
        let mut text = padded.first().unwrap_or(&0).ct_eq(&row::BARE) & less(0, length);
        for (at, byte) in (0..).zip(padded.iter()) {
            text &= !(byte.ct_eq(&row::NEXT_ROW) & less(at, length));
        }
        Self { padded, length, found: span.found, well_formed, text }
    }

    /// The value with its padding, and its length without.
    pub fn padded(&self) -> (&[u8], usize) {
        (&self.padded, self.length as usize)
    }

    pub fn is_found(&self) -> bool {
        self.found.into()
    }

    /// Whether the record was a run of whole entries.
    pub fn is_well_formed(&self) -> bool {
        self.well_formed.into()
    }

    /// Whether, in a table, it stands for one text and not for rows.
    pub fn is_text(&self) -> bool {
        self.text.into()
    }

    /// Drops the padding, in a time that shows the value's length.
    pub fn shrink(&mut self) {
        self.padded = self.padded[..self.length as usize].to_vec().into();
    }

    /// The value of `key`, in a time that depends on it. `None` means that there is none.
    pub fn unpack(&self, schema: &Schema, key: &[u8]) -> Result<Option<Value>, Error> {
        if !self.is_well_formed() {
            return Err(Error::Record("an entry runs past the end"));
        }
        let value = || schema.value(key, &self.padded[..self.length as usize]);
        self.is_found().then(value).transpose()
    }
}
