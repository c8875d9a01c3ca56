//! JSON that wraps its rows.

use super::*;

const ROWS: &str = "{\"code\":\"MA\",\"name\":\"Mars\"}\n{\"code\":\"VE\",\"name\":\"Venus\"}\n";

/// `template` with the two rows in place of `$1` and `$2`.
fn wrap(template: &str) -> String {
    let (first, second) = ROWS.split_once('\n').unwrap();
    template.replace("$1", first).replace("$2", second)
}

#[test]
fn the_key_finds_the_rows() {
    for (template, path) in [
        (r#"{"planets":[$1,$2]}"#, "planets"),
        (r#"{"code":200,"links":[{"to":1}],"a":{"b":[$1,$2],"n":2},"tags":["x"]}"#, "a.b"),
        (r#"{"groups":[{"id":1,"rows":[$1]},{"id":2,"rows":[$2]}]}"#, "groups.rows"),
        (r#"{"features":[{"properties":$1},{"properties":$2}]}"#, "features.properties"),
        (r#"[{"page":1},[$1,$2]]"#, "[]"),
        ("{\"page\":[$1]}\n# more\n{\"page\":[$2]}", "page"),
    ] {
        reads("t.json", wrap(template), &["--key", "code"], ROWS, &format!("those at \"{path}\""));
        reads("t", wrap(template), &["--rows", path], ROWS, "");
    }
}

#[test]
fn a_flag_settles_what_the_key_does_not() {
    let twice = wrap(r#"{"old":[{"code":"PL"}],"new":[$1,$2]}"#);
    refuses(
        "t.json",
        &twice,
        &["--key", "code"],
        r#"both "old" and "new" have the key: pass --rows"#,
    );
    reads("t.json", &twice, &["--rows", "/new", "--key", "code"], ROWS, "");
    refuses(
        "t.json",
        &twice,
        &["--rows", "nwe"],
        r#"no rows at "nwe" (there are items at "old", "new""#,
    );
    refuses(
        "t.json",
        &twice,
        &["--key", "id"],
        r#"no column "id"; the columns are "code", "name""#,
    );

    let by_name = wrap(r#"{"data":{"a":$1,"b":$2}}"#);
    refuses("t.json", &by_name, &["--key", "code"], "pass --rows");
    reads("t.json", &by_name, &["--rows", "data", "--key", "code"], ROWS, "");
    reads("t.json", r#"{"v":1,"blocked":["b","a"]}"#, &["--rows", "blocked"], "a\nb\n", "");
    let whole = "{\n\"all\":[{\"code\":\"MA\"}]\n}\n";
    reads("t.json", whole, &[], whole, "\"all\" seems to hold rows: for those, pass --key");
    let alone = "{\"code\":1,\"moons\":[{\"n\":2}]}\n";
    reads("t.json", alone, &["--key", "code"], alone, "");
}

#[test]
fn a_row_whose_children_have_the_key_too_is_not_lost() {
    let order = "{\"id\":1,\"items\":[{\"id\":7}]}\n";
    reads("t.json", order, &["--key", "id"], "{\"id\":7}\n", "is the row, pass --rows .");
    reads("t.json", order, &["--key", "id", "--rows", "."], order, "");

    let (folder, seven) = (TempDir::new().unwrap(), "{\"id\":7,\"paid\":true}\n");
    let database = build(folder.path(), "t.jsonl", seven.as_bytes(), &["--key", "id"]);
    let input = write(folder.path(), "order.json", order);
    let (server, input) = (Server::start(&database, &[]), input.to_str().unwrap());
    server.run("put", &[input]).fails_with("for the items, --rows \"items\"");
    server.run("put", &[input, "--rows", "."]).succeeds();
    assert_eq!(export(&database), format!("{order}{seven}"));
}

#[test]
fn bad_rows_are_reported_wherever_they_stand() {
    let wrapped = wrap("{\"all\":[\n{\"name\":\"x\"},\n$1,\n{\"code\":null},\n$2]}");
    refuses("t.json", &wrapped, &["--key", "code"], "line 2: there is no column \"code\"");
    let lines = wrap("{\"name\":\"x\"\n$1\n[]\n$2");
    for (name, text, lines) in [("t.json", wrapped, [2, 4]), ("t.jsonl", lines, [1, 3])] {
        for line in lines {
            let flags = ["--key", "code", "--skip-bad-rows"];
            reads(name, &text, &flags, ROWS, &format!("left out line {line}"));
        }
    }
    refuses("t.json", "{\"a\":".repeat(100_000), &["--key", "code"], "line 1");
}

#[test]
fn the_countries_of_iso_codes_are_all_found() {
    let Some(path) = installed("/usr/share/iso-codes/json/iso_3166-1.json") else { return };
    let all: serde_json::Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    let mut expected = all["3166-1"].as_array().unwrap().clone();
    expected.sort_by_key(|row| row["alpha_2"].to_string());
    let exported = told_of(path, &["--key", "alpha_2"]).0;
    let found = exported.lines().map(|line| serde_json::from_str(line).unwrap());
    assert_eq!(found.collect::<Vec<serde_json::Value>>(), expected);
}
