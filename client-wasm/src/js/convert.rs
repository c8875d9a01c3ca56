//! The client's types as the JavaScript values that `npm/types.d.ts` and `npm/value.js` describe.

use std::sync::Arc;

use gpir_client::{Answered, Error, Kind, Unopened};
use gpir_shared::layout::Schema;
use gpir_shared::wire::{Offer, Timing};
use js_sys::{Array, Object, Uint8Array};
use wasm_bindgen::prelude::*;

pub(crate) fn object<'a>(fields: impl IntoIterator<Item = (&'a str, JsValue)>) -> JsValue {
    let entries: Array =
        fields.into_iter().map(|(name, value)| Array::of2(&name.into(), &value)).collect();
    Object::from_entries(&entries).unwrap_throw().into()
}

fn strings<'a>(items: impl IntoIterator<Item = &'a String>) -> JsValue {
    items.into_iter().map(JsValue::from).collect::<Array>().into()
}

fn kind(schema: &Schema) -> JsValue {
    JsValue::from(match schema.kind() {
        Kind::Files => "files",
        Kind::Passwords => "passwords",
        Kind::Raw => "raw",
        Kind::List => "list",
        _ => "table",
    })
}

pub(crate) fn database(Offer { protocols, manifest }: &Offer) -> JsValue {
    let schema = manifest.layout().schema();
    let hash = if schema.is_ntlm() { "ntlm" } else { "sha1" };
    object([
        ("name", manifest.name().into()),
        ("kind", kind(schema)),
        ("entries", (manifest.entries() as f64).into()),
        ("examples", strings(manifest.examples())),
        ("protocols", protocols.iter().map(|p| JsValue::from(p.name())).collect::<Array>().into()),
        ("keyColumns", strings(schema.key_columns().iter().map(|&at| &schema.columns()[at]))),
        ("ignoreCase", schema.ignores_case().into()),
        ("passwordHash", (schema.kind() == Kind::Passwords).then_some(hash).into()),
        ("manifestHash", manifest.hash().to_string().into()),
    ])
}

/// Each outcome as it is, for `npm/value.js` to unpack when it is read.
pub(crate) fn outcomes(outcomes: Vec<Unopened>) -> Array {
    let mut latest: Option<(Arc<Schema>, JsValue)> = None;
    let mut convert = |outcome: Result<Answered, Error>| match outcome {
        Err(failure) => error(failure),
        Ok(answer) => {
            latest.take_if(|(schema, _)| !Arc::ptr_eq(schema, &answer.schema));
            let new = || (Arc::clone(&answer.schema), schema(&answer.schema));
            answered(&answer, latest.get_or_insert_with(new).1.clone())
        }
    };
    outcomes.into_iter().map(|outcome| outcome.hand_over(&mut convert)).collect()
}

fn schema(schema: &Schema) -> JsValue {
    let key_column = schema.key_column().filter(|_| schema.key_columns().len() == 1);
    object([
        ("kind", kind(schema)),
        ("columns", strings(schema.columns())),
        ("keyColumn", key_column.into()),
    ])
}

fn answered(
    Answered { key, stored, verdict, timing: server, .. }: &Answered,
    schema: JsValue,
) -> JsValue {
    let (padded, length) = stored.padded();
    object([
        ("schema", schema),
        ("key", Uint8Array::from(&key[..]).into()),
        ("padded", Uint8Array::from(padded).into()),
        ("length", length.into()),
        ("found", stored.is_found().into()),
        ("text", stored.is_text().into()),
        ("sound", (verdict.is_ok() & stored.is_well_formed()).into()),
        ("server", timing(*server)),
    ])
}

fn timing(timing: Timing) -> JsValue {
    object([
        ("batch", timing.batch.into()),
        ("queueMs", timing.queue_ms.into()),
        ("expandMs", timing.expand_ms.into()),
        ("rowselMs", timing.rowsel_ms.into()),
        ("coltorMs", timing.coltor_ms.into()),
    ])
}

pub(crate) fn error(error: Error) -> JsValue {
    let code = match error {
        Error::Unreachable(_) => "unreachable",
        Error::Busy(_) => "busy",
        Error::Refused { .. } | Error::NotOffered(_) => "refused",
        _ => "failed",
    };
    let message = match error {
        // A browser does not tell a redirect's status.
        Error::Refused { status: 300..400, reason } => format!("the server answered with {reason}"),
        _ => error.to_string(),
    };
    object([("code", code.into()), ("message", message.into())])
}
