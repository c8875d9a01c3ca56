//! The admin dashboard, in Chromium, against the real binary.

use std::fs;

use tempfile::TempDir;

use super::chromium::{Browser, ENTER};
use super::serve_planets;
use crate::harness::TOKEN;
use crate::harness::data::{build, build_from, write};

#[test]
fn the_dashboard_needs_the_token_and_shows_real_measurements() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let mut server = serve_planets(&folder, &["--protocol", "onion,one-shot"]);
    let page = format!("{}/admin", server.url());
    browser.open(&format!("{page}/"));
    browser.fill("#token", &format!("not-the-token{ENTER}"));
    assert!(browser.text("[role=alert]").contains("did not accept"));
    browser.photograph("sign-in");
    browser.fill("#token", &format!("{TOKEN}{ENTER}"));
    browser.wait_for_text("#totals", "0 queries answered");
    assert_eq!(browser.evaluate("location.href"), page);
    assert_eq!(browser.texts("#latency dd"), ["–"; 3]);

    server.run("get", &["Earth"]).succeeds();
    for key in ["Mars", "Earth"] {
        server.run("get", &["--protocol", "one-shot", key]).succeeds();
    }
    browser.wait_for_text("#totals", "3 queries answered");
    browser.wait_for_text("#latency dd", "s");
    let drawn =
        "[...document.querySelectorAll('path[class^=series]')].map(p => !!p.getAttribute('d'))";
    assert_eq!(browser.evaluate(drawn), serde_json::json!(vec![true; 9]));
    assert_eq!(browser.text("#batches dd"), "1");
    assert_eq!(browser.text("#key-cache dd"), "1");
    let database = browser.texts("#database dd");
    assert_eq!([&database[1], &database[3], &database[4]], ["4", "1", "16 KiB"]);
    for (at, (name, answered)) in [("onion", "1"), ("one-shot", "2")].into_iter().enumerate() {
        let (offered, card) =
            (&server.status()["protocols"][at], |card| browser.text(&format!("#{name} {card}")));
        assert_eq!(card(".lookups dd"), answered);
        assert!(card(".devices").contains(offered["devices"][0]["name"].as_str().unwrap()));
        assert!(card(".plan").contains(offered["plan"][0]["kernel"].as_str().unwrap()));
    }
    browser.photograph("dashboard");
    browser.emulate(320, 640, "dark");
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 320);

    server.kill();
    assert!(browser.text("[role=alert]").contains("not answering"));
    server.restart();
    browser.wait_for_text("#totals", "0 queries answered");
    assert_eq!(browser.texts("[role=alert]"), [""; 0]);

    browser.click("#sign-out");
    browser.wait_for_text("h1", "Sign in");
    assert_eq!(browser.evaluate("sessionStorage.length"), 0);
}

#[test]
fn changes_made_in_the_dashboard_are_seen_in_the_lookup_page() {
    let (Some(operator), Some(visitor)) = (Browser::start(), Browser::start()) else { return };
    let folder = TempDir::new().unwrap();
    let server = serve_planets(&folder, &[]);
    visitor.open_lookup_page(server.url());
    assert!(visitor.look_up("Neptune").contains("Nothing found"));
    operator.open(&format!("{}/admin", server.url()));
    operator.fill("#token", &format!("{TOKEN}{ENTER}"));

    let upload = |name: &str, contents: &str| {
        let file = folder.path().join(name);
        fs::write(&file, contents).unwrap();
        operator.fill("#put [type=file]", file.to_str().unwrap());
        operator.click("#put button");
    };
    upload("wrong.csv", "planet,moon\nNeptune,Triton\n");
    assert!(operator.text("#put .bad").contains("planet"));
    upload("more & more.csv", "name,moon,rings\nNeptune,Triton,5\n");
    let report = operator.text("#put .good");
    assert!(report.contains("1 key stored") && report.contains("rings"), "{report}");
    assert!(visitor.look_up("Neptune").contains("Triton"));

    operator.limit_uploads(100_000);
    upload("slow.csv", &format!("name,moon\nPluto,{}\n", "Charon".repeat(50_000)));
    operator.wait_for_text("#put #upload", "of 293 KiB, about");
    operator.photograph("dashboard-upload");
    assert!(operator.text("#put .good").contains("1 key stored"));
    assert_eq!(operator.texts("#upload"), [""; 0]);

    operator.fill("#delete textarea", "Mars\nVulcan\n");
    operator.click("#delete button");
    assert!(operator.text("#delete .good").contains("1 key deleted. 1 key was not there"));
    assert!(visitor.look_up("Mars").contains("Nothing found"));

    operator.fill("#batching label:nth-of-type(1) input", "7");
    operator.fill("#batching label:nth-of-type(2) input", &format!("15{ENTER}"));
    operator.text("#batching .good");
    assert_eq!(server.status()["settings"], serde_json::json!({ "batch": 7, "batch_wait_ms": 15 }));

    build(folder.path(), "planets.csv", b"name,rings\nSaturn,many\n", &["--key", "name"]);
    operator.click("#reload button");
    assert!(operator.text("#reload .good").contains("1 entry"));
    assert!(visitor.look_up("Saturn").contains("many"));

    // The form follows the kind of database.
    let (files, database) = (folder.path().join("files"), folder.path().join("planets.gpir"));
    write(&files, "a/b/note.txt", "old");
    let records = write(folder.path(), "records.bin", "0011");
    for (input, flags, label, place, key) in [
        (&files, &[][..], "Folder", "/a/b/", "a/b/note.txt"),
        (&records, &["--record-size", "2"], "Index", "1", "1"),
    ] {
        build_from(input, &database, flags).succeeds();
        operator.click("#reload button");
        operator.wait_for_text("#put label", label);
        operator.fill("#place", place);
        upload("note.txt", "hi");
        operator.text("#put .good");
        visitor.open_lookup_page(server.url());
        visitor.look_up(key);
        assert_eq!(visitor.text("#result pre"), "hi");
    }
    operator.photograph("dashboard-changes");
}
