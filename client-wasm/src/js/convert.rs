//! The client's types as the JavaScript values that `npm/types.d.ts` describes.

use gpir_client::{Error, Kind, Manifest, Protocol, Value};
use gpir_shared::wire::Timing;
use js_sys::{Array, Object, Uint8Array};
use wasm_bindgen::prelude::*;

/// A plain object. Unlike assignment, this treats a column named `__proto__` as any other.
pub(crate) fn object<'a>(fields: impl IntoIterator<Item = (&'a str, JsValue)>) -> JsValue {
    let entries: Array =
        fields.into_iter().map(|(name, value)| Array::of2(&name.into(), &value)).collect();
    Object::from_entries(&entries).unwrap_throw().into()
}

fn strings(items: &[String]) -> JsValue {
    items.iter().map(JsValue::from).collect::<Array>().into()
}

pub(crate) fn database(manifest: &Manifest, protocols: &[Protocol]) -> JsValue {
    let kind = match manifest.layout().kind() {
        Kind::Files => "files",
        Kind::Passwords => "passwords",
        Kind::Raw => "raw",
        _ => "table",
    };
    object([
        ("name", manifest.name().into()),
        ("kind", kind.into()),
        ("entries", (manifest.entries() as f64).into()),
        ("examples", strings(manifest.examples())),
        ("protocols", protocols.iter().map(|p| JsValue::from(p.name())).collect::<Array>().into()),
    ])
}

pub(crate) fn value(value: Value) -> Result<JsValue, JsError> {
    Ok(match value {
        Value::Rows { columns, rows } => {
            let row = |cells: Vec<Option<String>>| {
                let fields = columns.iter().zip(cells);
                object(fields.filter_map(|(column, cell)| Some((column.as_str(), cell?.into()))))
            };
            let rows: Array = rows.into_iter().map(row).collect();
            object([("type", "rows".into()), ("columns", strings(&columns)), ("rows", rows.into())])
        }
        Value::Text(text) => object([("type", "text".into()), ("text", text.into())]),
        Value::File(bytes) | Value::Raw(bytes) => {
            object([("type", "bytes".into()), ("bytes", Uint8Array::from(&bytes[..]).into())])
        }
        Value::Count(count) => {
            object([("type", "password".into()), ("count", (count as f64).into())])
        }
        _ => return Err(JsError::new("this kind of value has no JavaScript form")),
    })
}

pub(crate) fn timing(timing: Timing) -> JsValue {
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
        _ if error.is_private() => "badAnswer",
        _ => "failed",
    };
    object([("code", code.into()), ("message", error.to_string().into())])
}
