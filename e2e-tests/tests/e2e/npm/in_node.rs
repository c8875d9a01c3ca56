//! The package in Node.

use std::process::Command;

use gpir_client::Value;
use gpir_shared::layout::{Layout, Schema};
use gpir_shared::scheme::{Mask, Shape};
use gpir_shared::wire::Manifest;
use serde_json::json;

use super::{BOTH, node, project, serve_planets};
use crate::harness::data::{build, numbered, write};
use crate::harness::{Server, run};

/// Runs a program that makes its own assertions.
#[track_caller]
fn passes(program: &mut Command) {
    let outcome = run(program).succeeds();
    assert_eq!((outcome.text(), outcome.stderr.as_str()), ("done\n", ""));
}

#[test]
fn the_package_works() {
    let Some(project) = project() else { return };
    let raw = build(project.path(), "r.bin", &[1, 2, 3, 4], &["--record-size", "2"]);
    let (table, raw) = (serve_planets(&project, &[]), Server::start(&raw, &[]));
    passes(node(&project, "lookup.mjs").args([table.url(), raw.url()]));
}

#[test]
fn a_hostile_server_gains_nothing_in_either_protocol() {
    let Some(project) = project() else { return };
    let layout = Layout::keyed(Schema::files(), 1, 0, (1..1 << 22).collect()).unwrap();
    let big = Manifest::new(layout, Shape::for_records(1 << 22, 1).unwrap(), Mask::new([0; 32]));
    write(project.path(), "big-manifest", big.unwrap().to_bytes());
    let table = numbered(0..20, "value") + &"heavy,x\n".repeat(2000);
    let server = Server::start(&build(project.path(), "t.csv", table.as_bytes(), &[]), &BOTH);
    for protocol in ["onion", "one-shot"] {
        passes(node(&project, "hostile.mjs").args([server.url(), protocol]));
    }
}

/// JavaScript unpacks values with code of its own.
#[test]
fn every_kind_of_value_is_what_rust_makes_of_it() {
    let Some(project) = project() else { return };
    let check = |name, input: &str, flags: &[&str], keys: &[&str], described: serde_json::Value| {
        let server = Server::start(&build(project.path(), name, input.as_bytes(), flags), &[]);
        let mut seen =
            run(node(&project, "values.mjs").arg(server.url()).args(keys)).succeeds().json();
        let database = seen.remove(0);
        described
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(name, is)| assert_eq!(&database[name], is));
        let found = server.client().get_many(keys).into_iter().map(|found| found.open().unwrap());
        assert_eq!(seen, found.map(as_in_javascript).collect::<Vec<_>>());
        assert_eq!(
            seen.iter().position(serde_json::Value::is_null),
            Some(keys.len() - 1),
            "{name}"
        );
    };
    let lines = r#"{"a": null, "b": "\ufeffé", "id": " Straße "}
        {"id": "STRASSE", "c": [1]}
        {"id": 7}
        {"id": "x", "a": ""}"#;
    let described = json!({ "kind": "table", "keyColumns": ["id"], "ignoreCase": true });
    check(
        "a.jsonl",
        lines,
        &["--key", "id", "--ignore-case"],
        &["strasse", "7", "X", ""],
        described,
    );
    let object = r#"{"text": "é", "empty": "", "number": 1.50, "row": {"a": 1}, "none": {}}"#;
    let keys = ["text", "empty", "number", "row", "none", "Text"];
    check("b.json", object, &[], &keys, json!({ "keyColumns": [] }));
    let (table, flags) = ("land,zip,town\nNO,0150,Oslo\n", ["--key", "land", "--key", "zip"]);
    let described = json!({ "keyColumns": ["land", "zip"] });
    check("c.csv", table, &flags, &["NO,0150", "NO\t0150", "NO"], described);
    check(
        "d.txt",
        "one\ntwo\n",
        &["--format", "list"],
        &["two", "three"],
        json!({ "kind": "list" }),
    );
    let hashes = [
        ("sha1", "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:10434004\n"),
        ("ntlm", "8846F7EAEE8FB117AD06BDD830B7586C:127\n"),
    ];
    for (hash, line) in hashes {
        let described = json!({ "kind": "passwords", "passwordHash": hash });
        check(hash, line, &["--format", hash], &["password", "Password"], described);
    }
}

fn as_in_javascript(value: Option<Value>) -> serde_json::Value {
    match value {
        None => json!(null),
        Some(Value::Text(text)) => json!({ "type": "text", "text": text }),
        Some(Value::Count(count)) => json!({ "type": "password", "count": count }),
        Some(Value::Listed) => json!({ "type": "listed" }),
        Some(Value::Rows { columns, rows }) => {
            let row = |cells: Vec<Option<String>>| -> serde_json::Value {
                columns.iter().zip(cells).filter_map(|(name, cell)| Some((name, cell?))).collect()
            };
            let rows: Vec<_> = rows.into_iter().map(row).collect();
            json!({ "type": "rows", "columns": columns, "rows": rows })
        }
        Some(other) => panic!("{other:?} is not JSON"),
    }
}
