//! Compressed files and archives, as the usual tools make them.

use std::process::Command;

use super::*;

/// What a shell command writes when it runs in `folder`.
pub(super) fn pack(folder: &Path, command: &str) -> Vec<u8> {
    run(Command::new("sh").args(["-c", command]).current_dir(folder)).succeeds().stdout
}

#[test]
fn a_table_is_the_same_however_it_was_packed() {
    let folder = TempDir::new().unwrap();
    write(folder.path(), "t.csv", CLEAN);
    write(folder.path(), "README.txt", "Towns");
    write(folder.path(), "__MACOSX/._t.csv", "\0\x05");
    let in_halves = |tool| format!("head -c 20 t.csv | {tool}; tail -c +21 t.csv | {tool}");
    for command in
        ["gzip", "zstd", "xz", "bzip2"].map(in_halves).iter().map(String::as_str).chain([
            "zip -q - t.csv",
            "zip -q -Z bzip2 - t.csv",
            "tar cf - t.csv",
            "tar cf - ./t.csv | xz",
            "zip -q - t.csv | gzip",
        ])
    {
        let packed = pack(folder.path(), command);
        reads("packed", &packed, &[], CLEAN, "");
        let cut = packed.len().min(1400) * 2 / 3;
        refuses("packed", &packed[..if packed.len() > 9000 { 540 } else { cut }], &[], "cut short");
    }
    reads("t.zip", pack(folder.path(), "zip -qr - ."), &[], CLEAN, "left out \"README.txt\"");
    refuses("t.zip", pack(folder.path(), "zip -q -P word - t.csv"), &[], "is encrypted");
    refuses("t", pack(folder.path(), "gzip <t.csv | gzip | xz | zstd | gzip"), &[], "layers deep");
}

#[test]
fn an_archive_of_tables_is_one_table_and_any_other_is_a_folder() {
    let folder = TempDir::new().unwrap();
    let (parts, database) = (folder.path().join("parts"), folder.path().join("t.gpir"));
    write(&parts, "a.csv", "id,name\n1,Acme\n");
    write(&parts, "b/c.json", "[{\"id\":2,\"name\":\"Bolt\"}]");
    let tables = write(folder.path(), "t.tgz", pack(&parts, "tar czf - a.csv b"));
    build_from(&tables, &database, &[]).succeeds();
    assert_eq!(
        [&info(&database)["kind"], &info(&database)["entries"]],
        [&json!("table"), &json!(2)]
    );
    let server = Server::start(&database, &[]);
    write(&parts, "a.csv", "id,name\n1,Anew\n");
    let more = write(folder.path(), "more.zip", pack(&parts, "zip -qr - ."));
    server.run("put", &[more.to_str().unwrap()]).succeeds();
    assert_eq!(cell(&mut server.client(), "1").unwrap(), "Anew");

    write(&parts, "logo.svg", "<svg/>");
    std::os::unix::fs::symlink("a.csv", parts.join("link")).unwrap();
    let mixed = write(folder.path(), "mixed.tar", pack(&parts, "tar cf - ."));
    let database = folder.path().join("files.gpir");
    assert!(build_from(&mixed, &database, &[]).succeeds().stderr.contains("left out \"link\""));
    let server = Server::start(&database, &[]);
    let mut client = server.client();
    assert_eq!(client.get("logo.svg"), Ok(Some(Value::File(b"<svg/>".into()))));
    server.run("put", &[tables.to_str().unwrap()]).succeeds();
    assert_eq!(client.get("t.tgz"), Ok(Some(Value::File(fs::read(&tables).unwrap()))));
    server.run("put", &[tables.to_str().unwrap(), "--format", "files"]).succeeds();
    assert_eq!(client.get("a.csv"), Ok(Some(Value::File(b"id,name\n1,Acme\n".into()))));

    let escape = pack(&parts.join("b"), "tar cPf - ../a.csv ../logo.svg");
    refuses("t.tar", escape, &[], "a file's path is relative");
}

#[test]
fn expansion_has_a_limit_that_a_flag_raises() {
    let folder = TempDir::new().unwrap();
    write(folder.path(), "t.csv", CLEAN);
    File::create(folder.path().join("README")).unwrap().set_len(40 << 20).unwrap();
    let packed = pack(folder.path(), "tar cf - t.csv README | zstd");
    refuses("t", &packed, &["--skip-bad-rows"], "over 250 times its size");
    reads("t", &packed, &["--max-expansion", "1000000"], CLEAN, "left out \"README\"");
}
