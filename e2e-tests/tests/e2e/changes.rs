//! What `gpir put` and `gpir delete` say of a change, before and after it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Server, gpir, run};

const SHOPS: &str = "id,name,city\n1,Bolt,Oslo\n2,Nut,Bergen\n3,Nail,Molde\n";

#[test]
fn a_put_names_the_columns_that_differ_and_strict_refuses_it() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "shops.csv", SHOPS.as_bytes(), &[]);
    let server = Server::start(&database, &[]);
    let put = |name, rows: &str, flags: &[&str]| {
        server.run("put", &[&[write(folder.path(), name, rows).to_str().unwrap()], flags].concat())
    };
    let typo = "id,name,ctiy\n1,Bolt,Alta\n";
    put("p.csv", typo, &["--strict"]).fails_with("adds \"ctiy\", and empties \"city\"");
    put("p.csv", "id,name\n9,New\n", &["--strict"]).fails_with("it empties \"city\"");
    let uneven = "{\"id\":\"1\",\"name\":\"B\"}\n{\"id\":\"2\",\"name\":\"N\",\"city\":\"B\"}\n";
    put("p.jsonl", uneven, &["--strict"]).fails_with("it empties \"city\"");
    assert_eq!(export(&database), SHOPS);

    let reordered = put("p.csv", "City,ID,name\nAlta,1,Bolt\n", &["--strict"]).succeeds();
    assert!(!reordered.stderr.contains("warning"), "{}", reordered.stderr);
    let warned = put("p.csv", typo, &[]).succeeds().stderr;
    assert!(warned.starts_with("warning: ") && warned.contains("\"ctiy\", and empties \"city\""));
    assert!(export(&database).contains("1,Bolt,,Alta\n"));
}

#[test]
fn a_dry_run_shows_the_change_and_makes_none() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "shops.csv", SHOPS.as_bytes(), &[]);
    let (server, before) = (Server::start(&database, &[]), fs::read(&database).unwrap());
    let file = |name, text: &str| write(folder.path(), name, text).display().to_string();
    let one = file("one.csv", "id,name,city\n1,Bolt,Oslo\n2,Nut,Alta\n");
    let put =
        server.run("put", &[&one, &file("two.csv", "id,name,city\n4,Pin,Voss\n"), "--dry-run"]);
    let shown = "add      1: \"4\"\nreplace  1: \"2\"\nsame     1: \"1\"\n";
    assert_eq!(put.succeeds().text(), format!("would put 3 keys: 1 record to encode\n{shown}"));

    let keys = file("keys", "\u{FEFF}3\r\n\r\n7\r\n");
    let delete = |flags: &[&str]| {
        let mut delete = gpir();
        delete.args(["delete", "--server", server.url(), "--stdin"]).args(flags);
        run(delete.stdin(File::open(&keys).unwrap()))
    };
    let shown = "would delete 1 key: 1 record to encode\ndelete   1: \"3\"\nabsent   1: \"7\"\n";
    let rehearsed = delete(&["--dry-run"]);
    assert_eq!((rehearsed.code, rehearsed.text()), (1, shown));
    assert!(fs::read(&database).unwrap() == before);
    assert_eq!(cell(&mut server.client(), "3").unwrap(), "Molde");
    assert_eq!(delete(&[]).text(), "deleted 1 key: version 2, 1 record encoded\n");
    assert_eq!(cell(&mut server.client(), "3"), None);

    let server = Server::start(&build(folder.path(), "r", b"aabbcc", &["--record-size", "2"]), &[]);
    let put = server.run("put", &[&file("items", "bbXXYY"), "--index", "1", "--dry-run"]);
    assert!(put.succeeds().text().ends_with("add      1: 3\nreplace  1: 2\nsame     1: 1\n"));
}

/// Runs a command against a server that gives one response, and returns the request's body too.
fn against(status: u16, response: &str, arguments: &[&str]) -> (crate::harness::Outcome, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let head = format!("HTTP/1.1 {status} X\r\ncontent-length: {}\r\n\r\n", response.len());
    let response = format!("HTTP/1.1 100 Continue\r\n\r\n{head}{response}");
    let server = std::thread::spawn(move || {
        let mut stream = BufReader::new(listener.accept().unwrap().0);
        let head = stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        let length =
            head.filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).last();
        stream.get_mut().write_all(response.as_bytes()).unwrap();
        std::io::read_to_string(stream.take(length.unwrap())).unwrap()
    });
    (run(gpir().args(arguments).args(["--server", &url])), server.join().unwrap())
}

#[test]
fn a_server_that_knows_no_dry_run_is_sent_no_change() {
    let first_release = r#"{"version":1,"changed":0,"missing":0,"records":0,"new_layout":false}"#;
    let commands =
        [["delete", "key", "--dry-run"], ["put", "-", "--dry-run"], ["put", "-", "--strict"]];
    for arguments in commands {
        let (outcome, sent) = against(200, first_release, &arguments);
        outcome.fails_with("too old");
        assert_eq!(sent, r#"{"keys":[]}"#);
    }
    against(200, first_release, &["delete", "key"]).0.succeeds();
}

#[test]
fn a_servers_words_reach_the_terminal_escaped() {
    against(400, "no\u{1B}[2J", &["delete", "key"]).0.fails_with(r"no\u{1b}[2J");
    let warned = r#"{"version":1,"changed":0,"missing":0,"records":0,"new_layout":false,
        "warnings":["a\u009bb\r"]}"#;
    assert_eq!(against(200, warned, &["delete", "key"]).0.stderr, "warning: a\\u{9b}b\\r\n");
}
