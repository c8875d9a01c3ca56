//! `gpir export`, and the way back from it.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Outcome, gpir, run};
use crate::size::shell;

/// Cells that invite a reader to guess: a header of numbers, comments, other separators, formulas.
const AWKWARD: &str = "2020,it's the key,-\n2021,Straße,007\n2022,#tag,\"two\nlines\"\n\
    #2023,a;b;c;d,=1+1\n1e5,\"\"\"q\"\"\", padded \n,Straße,_x0041_\u{1B}[2J\n";

fn export_to(database: &Path, name: &str, flags: &[&str]) -> Outcome {
    let mut export = gpir();
    export.arg("export").arg(database).args(["-o", name]).args(flags);
    run(export.current_dir(database.parent().unwrap()))
}

/// All that a lookup could tell of a database.
fn contents(database: &Path) -> ([serde_json::Value; 8], String) {
    let info = info(database);
    let facts = ["kind", "columns", "key", "ignore_case", "entries", "rows", "item_bytes", "fill"];
    let text = match info["kind"].as_str() {
        Some("table" | "list") => {
            run(gpir().arg("export").arg(database).args(["--format", "json"]))
        }
        _ => run(gpir().arg("export").arg(database)),
    };
    (facts.map(|fact| info[fact].clone()), text.succeeds().text().to_owned())
}

#[test]
fn the_printed_command_builds_the_same_database() {
    let folder = TempDir::new().unwrap();
    let tables = "o.csv o.tsv o.json o.jsonl o.xlsx o.csv.gz o.json.zst o.tsv.bz2";
    let awkward = ["--header", "--no-comments", "--separator", ",", "--key", "it's the key"];
    let cases: [(&str, &str, &[&str], &str); 9] = [
        ("a.csv", AWKWARD, &[&awkward[..], &["--ignore-case"]].concat(), tables),
        (
            "b.csv",
            "n,land,code\n1,NO,0150\n2,\"S,E\",1\n",
            &["--key", "code", "--key", "land"],
            tables,
        ),
        ("c.csv", "only\nb\na\n", &["--format", "csv", "--header"], tables),
        ("d.json", r#"{"a":{"x":1.10,"y":[1]},"b":"text","c":{"x":null}}"#, &[], "o.json"),
        ("e.json", r##"["#not a comment","A, b","\"q\""]"##, &["--ignore-case"], "o.txt o.json"),
        ("f.json", r#"["two\nlines","x"]"#, &[], "o.json"),
        ("g.txt", "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:7\n", &[], "o.txt o.gz"),
        ("h.txt", "8846F7EAEE8FB117AD06BDD830B7586C:52\n", &["--format", "ntlm"], "o.txt"),
        ("i.bin", "aabbc", &["--record-size", "2"], "o.bin o.bin.gz o.zst"),
    ];
    for (name, input, flags, outputs) in cases {
        let database = build(folder.path(), name, input.as_bytes(), flags);
        let expected = contents(&database);
        for output in outputs.split(' ') {
            let said = export_to(&database, output, &[]).succeeds().stderr;
            let command = said.split_once("this builds it again: ").expect(&said).1;
            shell(folder.path(), command).succeeds();
            assert_eq!(contents(&folder.path().join("DB")), expected, "{name}: {command}");
        }
    }
    // Files that would pass for a password list.
    write(folder.path(), "ranges/5BAA6.txt", "1E4C9B93F3F0682250B6CF8331B7EE68FD8:7\n");
    let said =
        shell(folder.path(), "gpir build ranges --format files -o DB && gpir export DB -o out");
    shell(folder.path(), said.succeeds().stderr.split_once("again: ").unwrap().1).succeeds();
    assert_eq!(info(&folder.path().join("DB"))["kind"], "files");

    let [typed, broken] = ["d.gpir", "f.gpir"].map(|name| folder.path().join(name));
    assert!(export_to(&typed, "o.csv", &[]).succeeds().stderr.contains("except for types"));
    export_to(&broken, "o.txt", &[]).fails_with("pass --format json");
}

#[test]
fn an_output_is_what_its_name_says() {
    let folder = TempDir::new().unwrap();
    let table = "key,value\na,=1+1\nb,-5\nc, @SUM(A1)\nd,+47 1\n";
    let database = build(folder.path(), "t.csv", table.as_bytes(), &[]);
    let open = |name| File::open(folder.path().join(name)).unwrap();

    let warned = export_to(&database, "o.csv.gz", &[]).succeeds().stderr;
    assert!(warned.contains("run 3 cells as a formula") && warned.contains("--defuse"), "{warned}");
    let unpacked = std::io::read_to_string(flate2::read::GzDecoder::new(open("o.csv.gz")));
    assert_eq!(unpacked.unwrap(), table);
    assert!(!export_to(&database, "o.csv", &["--defuse"]).succeeds().stderr.contains("warning"));
    let defused = fs::read_to_string(folder.path().join("o.csv")).unwrap();
    assert_eq!(defused, "key,value\na,'=1+1\nb,-5\nc,' @SUM(A1)\nd,'+47 1\n");

    export_to(&database, "o.xlsx", &[]).succeeds();
    let (mut book, mut sheet) = (zip::ZipArchive::new(open("o.xlsx")).unwrap(), String::new());
    book.by_name("xl/worksheets/sheet1.xml").unwrap().read_to_string(&mut sheet).unwrap();
    assert_eq!(
        ["<c ", "t=\"inlineStr\"", "<f>"].map(|tag| sheet.matches(tag).count()),
        [10, 10, 0]
    );

    export_to(&database, "o.zip", &[]).fails_with("cannot be a .zip file");
    export_to(&database, "o.xls", &["--format", "tsv"]).succeeds();
    let long = format!("key,value\na,{}\n", "x".repeat(40_000));
    let long = build(folder.path(), "long.csv", long.as_bytes(), &[]);
    export_to(&long, "long.xlsx", &[]).fails_with("row 2 fits only CSV or JSON");
}
