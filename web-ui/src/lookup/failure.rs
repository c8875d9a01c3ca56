//! Why a call failed, in words for the visitor.

use wasm_bindgen::JsValue;

use super::client::text;

#[derive(Clone, PartialEq)]
pub(super) struct Failure {
    pub(super) message: String,
    /// Asking again after a damaged answer would tell a hostile server that the damage was met.
    pub(super) may_retry: bool,
}

impl From<JsValue> for Failure {
    fn from(error: JsValue) -> Self {
        let code = text(&error, "code");
        let message = match code.as_str() {
            "unreachable" => "The server cannot be reached. Check your connection.".into(),
            "busy" => "The server is busy. Give it a moment.".into(),
            "badAnswer" => "The answer was damaged. If you do not trust this server, do not ask \
                again: that would show it which of your lookups fail."
                .into(),
            _ => format!("That did not work: {}.", text(&error, "message").trim_end_matches('.')),
        };
        Self { message, may_retry: code != "badAnswer" }
    }
}
