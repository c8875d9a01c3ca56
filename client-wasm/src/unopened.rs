//! The outcome of a lookup, before anything has depended on it.

use std::fmt;
use std::sync::Arc;

use gpir_shared::layout::{Kind, Schema, Stored, Value};
use gpir_shared::wire::Timing;
use zeroize::Zeroizing;

use crate::Error;
use crate::secret::SecretError;

/// A lookup that is done with the network. So far, its time has not depended on what it found.
pub struct Unopened(Result<Answered, Error>);

/// A record that has been decrypted and searched.
pub struct Answered {
    pub schema: Arc<Schema>,
    /// The key as it is stored.
    pub key: Zeroizing<Vec<u8>>,
    pub stored: Stored,
    /// Whether the answer's noise was in range. What is stored counts only if so.
    pub verdict: Result<(), SecretError>,
    pub timing: Timing,
}

impl Unopened {
    pub(crate) fn new(outcome: Result<Answered, Error>) -> Self {
        Self(outcome)
    }

    /// Unpacks the value. `None` means that it is not in the database.
    ///
    /// The time depends on the value, and a server can plant one that takes long. So let no later
    /// request to that server wait for this.
    pub fn open(self) -> Result<Option<Value>, Error> {
        let Answered { schema, key, stored, verdict, .. } = self.0?;
        verdict?;
        Ok(stored.unpack(&schema, &key)?)
    }

    /// The answer, or an error that the server knows of.
    #[doc(hidden)]
    pub fn answered(&self) -> Result<&Answered, &Error> {
        self.0.as_ref()
    }

    /// The kind of the database that answered.
    #[doc(hidden)]
    pub fn kind(&self) -> Option<Kind> {
        Some(self.answered().ok()?.schema.kind())
    }
}

impl fmt::Debug for Unopened {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unopened").finish_non_exhaustive()
    }
}
