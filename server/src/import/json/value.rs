//! The members of one JSON object, each as it was written.

use std::borrow::Cow;
use std::fmt;

use gpir_shared::layout::row::Cell;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// An object's names and values in order, with any name that repeats.
pub(super) fn members(object: &str) -> serde_json::Result<(Vec<String>, Vec<Value<'_>>)> {
    struct Members;
    impl<'a> Visitor<'a> for Members {
        type Value = Vec<(String, &'a RawValue)>;

        fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            formatter.write_str("an object")
        }

        fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }
    let members = serde_json::Deserializer::from_str(object).deserialize_map(Members)?;
    members.into_iter().map(|(name, value)| Ok((name, Value::new(value.get())?))).collect()
}

/// A string's text, or any other value as it was written, less the spaces between its parts.
pub(super) struct Value<'a> {
    pub(super) text: Cow<'a, str>,
    pub(super) literal: bool,
}

impl<'a> Value<'a> {
    pub(super) fn new(json: &'a str) -> serde_json::Result<Self> {
        let text = match json.as_bytes() {
            [b'"', ..] => Cow::Owned(serde_json::from_str(json)?),
            [b'{' | b'[', ..] => Cow::Owned(compact(json)),
            _ => Cow::Borrowed(json),
        };
        Ok(Self { text, literal: !json.starts_with('"') })
    }

    /// Whether it is a string, a number or a truth value, and so can be a key.
    pub(super) fn is_scalar(&self) -> bool {
        !self.literal || !self.text.starts_with(['{', '[', 'n'])
    }

    pub(super) fn cell(&self) -> Cell<'_> {
        Cell { text: &self.text, literal: self.literal }
    }
}

fn compact(json: &str) -> String {
    let (mut in_string, mut escaped) = (false, false);
    let kept = |&c: &char| {
        in_string ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        in_string || !c.is_ascii_whitespace()
    };
    json.chars().filter(kept).collect()
}
