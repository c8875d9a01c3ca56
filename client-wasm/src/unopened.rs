//! The outcome of a lookup, before anything has depended on it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use gpir_shared::layout::{Kind, Schema, Stored, Value};
use gpir_shared::wire::Timing;
use zeroize::Zeroizing;

use crate::Error;
use crate::secret::SecretError;
use crate::session::steady;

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
    /// What hides a copy of the value, if it has lost its padding.
    pub(crate) copy_time: Duration,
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

    /// Lets `copy` take the answer elsewhere, and wipes it, in a time that hides the value's length.
    #[doc(hidden)]
    pub fn hand_over<T>(self, copy: impl FnOnce(Result<Answered, Error>) -> T) -> T {
        let time = self.answered().map_or(Duration::ZERO, |answer| answer.copy_time);
        steady(time, || copy(self.0))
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
