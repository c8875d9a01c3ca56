//! Lists of leaked passwords, in the forms in which they are published.

use super::*;

/// The SHA-1 of `tulip42` and of `open sesame`, and the NTLM hash of `password`.
const TULIP: &str = "0B31C8B6E1242D4CCCA55FE91A93DB524549EA5D";
const SESAME: &str = "5BCAFF7F22FF533CA099B3408EAD876C0EBBA9A7";
const NTLM: &str = "8846F7EAEE8FB117AD06BDD830B7586C";

/// `template` with the two SHA-1s in place of `$1` and `$2`.
fn fill(template: &str) -> String {
    template.replace("$1", TULIP).replace("$2", SESAME)
}

#[test]
fn every_form_gives_the_same_list() {
    let list = fill("$1:1352\n$2:7\n");
    for (name, template, says) in [
        ("t.txt", "# leaked\n$1:1352\n#$2:1\n$2:7 # few\n", ""),
        ("t.txt", "$1:1,352\r\n$2: 7", ""),
        ("t.txt", "$1:1\u{202F}352\n$2:7\n", ""),
        ("t.tsv", "$1\t1.352\n$2\t7\n", ""),
        ("t.txt", "   1352 $1\n      7 $2\n", ""),
        ("t.txt", "SHA1:count\n$1:1352\n$2:7\n", "line 1 is a heading"),
        ("t.csv", "hash,count\n\"$1\",\"1,352\"\n$2,7\n", "line 1 is a heading"),
        ("t.csv", "Hash,PwnCount,\n$1,1352,\n,,\n$2,7,\n", "line 1 is a heading"),
        ("t.csv", "sha_1;numOccurrences\n$1;1352\n$2;7\n", "line 1 is a heading"),
        ("t.txt", "$1:1352\n$2:7\n04CE7D35E13C1F9E61014BFB7A507E55D1128EDA:0\n", "padding"),
    ] {
        reads(name, fill(template), &[], &list, says);
    }
    reads("t", fill("$1\n$2\n").to_lowercase(), &[], &fill("$1:1\n$2:1\n"), "");
    reads("t", fill("As of May\n$1\n"), &[], &fill("$1:1\n"), "line 1 is a heading");
    for count in ["1,35", "-1", "1.5", "", "18446744073709551616"] {
        refuses("t.txt", fill(&format!("$1:1\n$2:{count}\n")), &[], "line 2: the count");
    }
    refuses("t.txt", format!("{TULIP}{}:1\n", &SESAME[..24]), &[], "is not a SHA-1");
    refuses("t.txt", format!("{}:1\n", &TULIP[5..]), &[], "must have the first 5 in its name");
}

#[test]
fn a_folder_of_ranges_is_one_list() {
    let folder = TempDir::new().unwrap();
    let range = |hash: &str, count| format!("{}:{count}\r\n{}:0", &hash[5..], "A".repeat(35));
    write(folder.path(), "ranges/0B31C.txt", range(TULIP, 1352));
    write(folder.path(), "ranges/00000.txt", "");
    write(folder.path(), "ranges/README.md", "Ranges");
    write(folder.path(), "more/5bcaf.txt.gz", gzip(range(SESAME, 7).as_bytes()));
    write(folder.path(), "more/FFFFF", range(SESAME, 0));
    let [ranges, more] = ["ranges", "more"].map(|name| folder.path().join(name));
    assert_eq!(told_of(&ranges, &[more.to_str().unwrap()]).0, fill("$1:1352\n$2:7\n"));
    let packed = archives::pack(&ranges, "tar cf - . | zstd");
    reads("ranges.tar.zst", packed, &[], &fill("$1:1352\n"), "left out \"README.md\"");

    let database = folder.path().join("t.gpir");
    let stored = build_from(&more, &database, &["--format", "files"]).succeeds();
    assert!(stored.stderr.contains("looks like a hash, but the database holds files"));
    build_from(&ranges, &database, &[]).succeeds();
    let server = Server::start(&database, &[]);
    server.run("put", &[more.to_str().unwrap()]).succeeds();
    let mut client = server.client();
    assert_eq!(client.get("tulip42"), Ok(Some(Value::Count(1352))));
    assert_eq!(client.get("open sesame"), Ok(Some(Value::Count(7))));
    let retracted = write(folder.path(), "retracted.txt", fill("$2:0\n"));
    server.run("put", &[retracted.to_str().unwrap()]).succeeds();
    assert_eq!(export(&database), fill("$1:1352\n"));

    write(&ranges, "12345.txt", "<html><body>Too many requests</body></html>");
    build_from(&ranges, &database, &["--skip-bad-rows"]).fails_with("\"12345.txt\": it is an HTML");
}

#[test]
fn the_client_hashes_with_ntlm_where_the_list_does() {
    let list = format!("{NTLM}:52\n");
    reads("t.txt", &list, &[], &list, "warning: hashes of 32 digits are taken for NTLM");
    reads("t.txt", &list, &["--format", "ntlm"], &list, "");
    reads("8846F.txt", &list[5..], &[], &list, "");
    refuses("md5.txt", &list, &[], "it seems to hold MD5 hashes");

    let folder = TempDir::new().unwrap();
    let server = Server::start(&build(folder.path(), "ntlm.txt", list.as_bytes(), &[]), &[]);
    let mut client = server.client();
    assert_eq!(client.get("password"), Ok(Some(Value::Count(52))));
    assert_eq!(client.get("Password"), Ok(None));
    let other = write(folder.path(), "other.txt", fill("$1:1\n"));
    server.run("put", &[other.to_str().unwrap()]).fails_with("but passwords by NTLM");
    server.run("delete", &[NTLM]).succeeds();
    assert_eq!(client.get("password"), Ok(None));
}

#[test]
fn hashes_that_become_anything_else_get_a_warning() {
    for (name, template) in [
        ("t.csv", "commit,author\n$1,Ann\n"),
        ("t.csv", "rank,sha1\n1,$1\n"),
        ("t.csv", "account_id,password_hash\n1001,$1\n"),
        ("t.csv", "token,count\n$1,4\n"),
        ("t.csv", "hash,last_seen\n$1,1700000000\n"),
        ("t.json", "{\n\"$1\":12\n}\n"),
        ("t.txt", "$1:tulip42\n"),
        ("t.jsonl", "{\"hash\":\"$1\",\"count\":3}\n"),
    ] {
        reads(name, fill(template), &[], &fill(template), "looks like a hash");
    }
    reads(
        "t.csv",
        fill("hash,count\n$1,3\n"),
        &["--key", "hash"],
        &fill("hash,count\n$1,3\n"),
        "a hash",
    );
    reads("t.json", fill("[\"0x$1\"]"), &[], &fill("0x$1\n"), "");
}
