//! `gpir build` on files as people save them.

mod archives;
mod json;
mod lists;
mod passwords;
mod sheets;
mod tables;

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use flate2::write::GzEncoder;
use gpir_client::Value;
use serde_json::json;
use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Server, gpir, run};

const CLEAN: &str = "id,town,note\n007,Zürich,\"a, b\"\n12345678901234567890,Besançon,1.50\n";

/// What comes back out of a database built from this file.
fn imported(name: &str, contents: impl AsRef<[u8]>, flags: &[&str]) -> String {
    export(&build(TempDir::new().unwrap().path(), name, contents.as_ref(), flags))
}

/// What comes back out of a database built from `input`, and what the build said of it.
#[track_caller]
fn told_of(input: &Path, flags: &[&str]) -> (String, String) {
    let folder = TempDir::new().unwrap();
    let database = folder.path().join("told.gpir");
    let said = build_from(input, &database, flags).succeeds().stderr;
    (export(&database), said)
}

/// Asserts what comes back out of this file, and that the build `says` something, or else nothing.
#[track_caller]
fn reads(name: &str, contents: impl AsRef<[u8]>, flags: &[&str], expected: &str, says: &str) {
    let folder = TempDir::new().unwrap();
    let (exported, said) = told_of(&write(folder.path(), name, contents), flags);
    assert_eq!(exported, expected, "{said}");
    let silent = !said.contains("note: ") && !said.contains("warning: ");
    assert!(said.contains(says) && silent == says.is_empty(), "not {says:?}: {said}");
}

#[track_caller]
fn refuses(name: &str, contents: impl AsRef<[u8]>, flags: &[&str], cause: &str) {
    let folder = TempDir::new().unwrap();
    let input = write(folder.path(), name, contents);
    build_from(&input, &folder.path().join("refused.gpir"), flags).fails_with(cause);
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_table_is_the_same_however_it_was_saved() {
    let utf16 = |bom: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("{bom}{CLEAN}").encode_utf16().flat_map(order).collect()
    };
    let between = |separator| CLEAN.replace(',', separator).replace(&format!("a{separator}"), "a,");
    let saved: [(&str, Vec<u8>); 17] = [
        ("clean", CLEAN.into()),
        ("BOM", format!("\u{feff}{CLEAN}").into()),
        ("UTF-16LE", utf16("\u{feff}", u16::to_le_bytes)),
        ("UTF-16BE", utf16("\u{feff}", u16::to_be_bytes)),
        ("unmarked UTF-16", utf16("", u16::to_le_bytes)),
        ("Windows-1252", CLEAN.chars().map(|c| c as u8).collect()),
        ("CRLF", CLEAN.replace('\n', "\r\n").into()),
        ("CR", CLEAN.replace('\n', "\r").into()),
        ("no last line end", CLEAN.trim_end().into()),
        ("semicolons", between(";").into()),
        ("tabs", between("\t").into()),
        ("sep line", format!("sep=;\r\n{}", between(";")).into()),
        ("title", format!("Towns, as of May\n\n{CLEAN}").into()),
        ("padded title", format!("Towns,,\n{CLEAN}").into()),
        ("empty rows", CLEAN.replace('\n', "\n,,\n\n").into()),
        ("spaces in the header", CLEAN.replace("id,town", " id , town").into()),
        ("gzip", gzip(CLEAN.as_bytes())),
    ];
    for (how, bytes) in saved {
        assert_eq!(imported("t.csv", &bytes, &["--key", "ID"]), CLEAN, "{how}");
        assert_eq!(imported("no-extension", &bytes, &[]), CLEAN, "{how}, with no hints");
    }
}

#[test]
fn json_keeps_its_values_as_written() {
    let rows =
        [r#"{"id":12345678901234567890,"x":1.50,"y":null}"#, r#"{"id":"a","y":[1,{"b":" "}]}"#];
    let lines = rows.join("\n") + "\n";
    assert_eq!(imported("t.jsonl", &lines, &["--key", "id"]), lines);
    assert_eq!(imported("t.json", format!("[\r\n {} ]", rows.join(" ,\r\n")), &[]), lines);
    assert_eq!(imported("t.jsonl.gz", gzip(format!("\u{feff}{lines}\n").as_bytes()), &[]), lines);
    let object = "{\n\"a\":\"text\",\n\"b\":{\"n\":7}\n}\n";
    assert_eq!(imported("t.json", object, &[]), object);
}

#[test]
fn standard_input_is_read_as_a_file_is() {
    let folder = TempDir::new().unwrap();
    let input = File::open(write(folder.path(), "in", gzip(CLEAN.as_bytes()))).unwrap();
    let database = folder.path().join("t.gpir");
    let built = run(gpir().args(["build", "-", "-o"]).arg(&database).stdin(input)).succeeds();
    assert_eq!(export(&database), CLEAN);
    let labels: Vec<_> = built.text().lines().filter_map(|line| line.split(' ').next()).collect();
    assert!(["entries", "fill", "memory", "lookup"].iter().all(|label| labels.contains(label)));
}

#[test]
fn a_broken_file_is_named_with_its_line_and_leaves_the_database_alone() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "good.csv", CLEAN.as_bytes(), &[]);
    let before = fs::read(&database).unwrap();
    let (huge, long) = ("x".repeat(2_000_001), "k".repeat(1025));
    let (huge, long) = (format!("k,v\na,1\nb,{huge}\n"), format!("k,v\n{long},1\n"));
    let whole = gzip(numbered(0..999, "v").as_bytes());
    let hash = "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8";
    let hashes = format!("{hash}:3\n{}:4\n", &hash[1..]);
    let cases: [(&str, &[u8], &[&str], &str); 14] = [
        ("t.csv", CLEAN.as_bytes(), &["--key", "zip"], r#"columns are "id", "town", "note""#),
        ("t.csv", b"k,v\na,1\nb,\"2\nc,3\n", &[], "line 3: a quote opens here and is never closed"),
        ("t.csv", b"k,v\na,1\nb,2,3\nc,3\n", &[], "line 3: the row has 3 fields"),
        ("t.csv", b"k,v\na,1\n,2\n", &[], "line 3: the key is empty"),
        ("t.json", b"[{\"k\":1,\"k\":2}]", &[], "line 1: two columns are named \"k\""),
        ("t.csv", b"k,v;w\na,1;2\n", &[], "line 1: either"),
        ("t.csv", b"k,v\na,\xc3\xa9\nb,\xe9\n", &[], "line 3: byte 0xE9 is not UTF-8"),
        ("t.csv", huge.as_bytes(), &[], "line 3: the value has 2000001 bytes"),
        ("t.csv", long.as_bytes(), &[], "line 2: the key has 1025 bytes"),
        ("t.csv", b"", &[], "it is empty"),
        ("t.csv.gz", &whole[..whole.len() / 2], &[], "cut short"),
        ("t.jsonl", b"{\"k\":1}\n{\"k\":2,}\n", &[], "line 2: invalid JSON"),
        ("t.txt", hashes.as_bytes(), &[], "line 2: \"BAA61E4C"),
        ("t.xlsx", b"PK\x03\x04", &[], "cut short or damaged"),
    ];
    for (name, contents, flags, cause) in cases {
        build_from(&write(folder.path(), name, contents), &database, flags).fails_with(cause);
        assert!(fs::read(&database).unwrap() == before, "{cause}");
        assert!(!database.with_added_extension("partial").exists());
    }
}

#[test]
fn what_is_not_data_is_refused_by_its_name() {
    let cases: [(&[u8], &str); 9] = [
        (b"<!DOCTYPE html>\n<html>\n<body>Not Found</body>\n</html>\n", "an HTML page"),
        (b"\xEF\xBB\xBF\n<!-- a, b -->\n<HTML><p>Gone</p></HTML>", "an HTML page"),
        (b"404: Not Found", "a web server's error message"),
        (b"<?xml version=\"1.0\"?>\n<a/>\n", "XML"),
        (b"<rows>\n <row id=\"1\"/>\n</rows>\n", "XML"),
        (b"BEGIN:VCARD\r\nFN:Front Desk\r\nEND:VCARD\r\n", "a vCard file"),
        (b"PAR1\x15\x04\x15\x10", "a Parquet file"),
        (b"%PDF-1.7\n", "a PDF document"),
        (b"\xD0\xCF\x11\xE0\xA1\xB1", "an old or encrypted Office document"),
    ];
    for (bytes, name) in cases {
        refuses("t.csv", bytes, &[], &format!("it is {name}"));
        refuses("t.gz", gzip(bytes), &[], &format!("it is {name}"));
    }
    refuses("t.yml", "shops:\n  - Acme\n", &[], "it is YAML");
    for table in ["<TICKER>,<CLOSE>\nAB,1\n", "PAR1,size\na,1\n"] {
        reads("t.csv", table, &[], table, "");
    }
}

#[test]
fn keys_are_trimmed_and_normalised_alike_on_both_sides() {
    let folder = TempDir::new().unwrap();
    let table = "word,meaning\n cafe\u{301} ,coffee\nStraße,street\n".as_bytes();
    for ignore_case in [false, true] {
        let flags: &[&str] = if ignore_case { &["--ignore-case"] } else { &[] };
        let server = Server::start(&build(folder.path(), "t.csv", table, flags), &[]);
        let mut client = server.client();
        for typed in ["caf\u{e9}", "\tcafe\u{301}\u{a0}"] {
            assert_eq!(cell(&mut client, typed).unwrap(), "coffee");
        }
        assert_eq!(cell(&mut client, "cafe"), None);
        assert_eq!(cell(&mut client, "STRASSE").is_some(), ignore_case);
    }
}

#[test]
fn a_password_is_hashed_exactly_as_typed() {
    let folder = TempDir::new().unwrap();
    let list = b"5baa61e4c9b93f3f0682250b6cf8331b7ee68fd8:10\r\n\
        7C4A8D09CA3762AF61E59520943DC26494F8941B:1\r\n5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:5";
    let server = Server::start(&build(folder.path(), "leaks.txt", list, &[]), &[]);
    let mut client = server.client();
    assert_eq!(client.get("password").unwrap(), Some(Value::Count(15)));
    assert_eq!([client.get("password ").unwrap(), client.get("Password").unwrap()], [None, None]);
    assert!(client.manifest().examples().is_empty());
    let found = server.run("get", &["123456"]).succeeds();
    assert_eq!(found.text(), "password 1: seen once in leaks\n");
}

#[track_caller]
fn check_fill(input: &Path, flags: &[&str], least: f64) {
    let folder = TempDir::new().unwrap();
    let database = folder.path().join("filled.gpir");
    build_from(input, &database, flags).succeeds();
    let info = info(&database);
    assert!(info["fill"].as_f64().unwrap() >= least, "{info}");
    assert!(info["directory_bytes"].as_u64().unwrap() <= 4 * info["records"].as_u64().unwrap());
}

#[test]
fn records_are_well_filled() {
    let (folder, mut rng) = (TempDir::new().unwrap(), fastrand::Rng::with_seed(4));
    let row = |n| format!("{n},{}\n", "x".repeat(rng.usize(..190)));
    let table = String::from("k,v\n") + &(0..5000).map(row).collect::<String>();
    check_fill(&write(folder.path(), "small.csv", table), &[], 0.70);

    for n in 0..200 {
        write(folder.path(), &format!("mixed/{n}"), vec![7; 2f64.powf(18.0 * rng.f64()) as usize]);
    }
    check_fill(&folder.path().join("mixed"), &[], 0.45);

    let Some(nouns) = installed("/usr/share/wordnet/data.noun") else { return };
    let gloss = |line: &str| {
        let (about, gloss) = line.split_once(" | ")?;
        Some(format!("{}\n", json!({ "word": about.split(' ').nth(4)?, "gloss": gloss.trim() })))
    };
    let glosses: String = fs::read_to_string(nouns).unwrap().lines().filter_map(gloss).collect();
    check_fill(&write(folder.path(), "glosses.jsonl", glosses), &["--key", "word"], 0.45);
}

#[test]
fn a_folder_keeps_out_what_is_too_large_or_lies_outside() {
    let folder = TempDir::new().unwrap();
    let (files, database) = (folder.path().join("files"), folder.path().join("files.gpir"));
    write(&files, "inside", "public");
    let outside = write(folder.path(), "outside", "private");
    std::os::unix::fs::symlink(outside, files.join("link")).unwrap();
    let built = build_from(&files, &database, &[]).succeeds();
    assert!(built.stderr.contains("left out \"link\""), "{}", built.stderr);
    assert_eq!(info(&database)["entries"], 1);

    File::create(files.join("vast")).unwrap().set_len(1 << 36).unwrap();
    build_from(&files, &database, &[]).fails_with("\"vast\": the value has 68719476736 bytes");
}
