//! The lookup page, in Chromium, against the real binary.

use std::process::Stdio;

use tempfile::TempDir;

use super::chromium::{Browser, ENTER, TAB};
use super::serve_planets;
use crate::harness::{Server, gpir, wait_for};

/// The time that the last lookup spent on keys.
fn key_set_up(browser: &Browser) -> String {
    browser.text(".yours .facts div:nth-child(3) dd")
}

#[test]
fn a_visitor_looks_up_the_built_in_database_by_keyboard() {
    let Some(browser) = Browser::start() else { return };
    let mut serve = gpir();
    serve.args(["serve", "--backend", "cpu"]);
    let server = Server::spawn(serve);
    browser.open_lookup_page(server.url());
    browser.photograph("lookup-start");

    browser.press(&format!("{TAB}{TAB}{ENTER}"));
    assert!(browser.result().contains(&browser.text(".examples button")));
    browser.click("#one-shot input");
    assert!(browser.look_up("SNOWMAN").contains('☃'));
    browser.click("#onion input");
    assert!(browser.look_up("NO SUCH CHARACTER").contains("Nothing found"));
    let sizes = || browser.texts(".theirs dd")[..2].to_vec();
    let (miss, ciphertext) = (sizes(), browser.text(".theirs .specimen"));
    assert!(browser.look_up("SNOWMAN").contains('☃'));
    assert_eq!(sizes(), miss);
    assert_ne!(browser.text(".theirs .specimen"), ciphertext);
    assert_eq!(browser.text(".yours .specimen"), "SNOWMAN");

    assert_eq!(browser.evaluate("location.href"), format!("{}/", server.url()));
    assert!(!server.log().contains("SNOWMAN"));
    assert_eq!(browser.complaints(), [""; 0]);
    browser.photograph("lookup");
}

#[test]
fn the_page_recovers_from_a_restart_and_says_when_the_server_is_away() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let mut server = serve_planets(&folder, &[]);
    browser.open_lookup_page(server.url());
    browser.look_up("Earth");
    assert_eq!(key_set_up(&browser), "done earlier");

    server.restart();
    assert!(browser.look_up("Mars").contains("Phobos"));
    assert_ne!(key_set_up(&browser), "done earlier");

    server.kill();
    browser.fill("#key", &format!("Earth{ENTER}"));
    browser.wait_for_text("#status", "Trying again");
    assert!(browser.text("#status [role=alert]").contains("cannot be reached"));
    browser.photograph("offline");
    server.restart();
    browser.click("#retry");
    assert!(browser.result().contains("Moon"));
}

#[test]
fn the_page_waits_its_turn_at_a_busy_server() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    // One address gets one place in this queue, and another client holds it for the batch's wait.
    let server = serve_planets(&folder, &["--max-queue", "2", "--batch-wait-ms", "3000"]);
    browser.open_lookup_page(server.url());
    browser.fill("#key", "Mars");
    let mut other = gpir();
    other.args(["get", "--server", server.url(), "Earth"]).stdout(Stdio::null());
    let mut other = other.spawn().unwrap();
    wait_for("the other client's query", || (server.status()["queue_depth"] == 1).then_some(()));

    browser.press(ENTER);
    browser.wait_for_text("#status", "The server is busy");
    assert!(browser.result().contains("Phobos"));
    assert!(other.wait().unwrap().success());
}

#[test]
fn a_result_never_stands_beside_other_text() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let server = serve_planets(&folder, &["--batch-wait-ms", "700"]);
    browser.open_lookup_page(server.url());
    let shows_nothing = || {
        assert_eq!(browser.text("#status[data-state=ready]").trim(), "Ready.");
        assert_eq!(browser.texts("#result .card, .specimen"), [""; 0]);
    };
    assert!(browser.look_up("Mar").contains("Nothing found"));
    browser.press("s");
    shows_nothing();
    // Nor does one that arrives after the keystroke.
    browser.press(&format!("{ENTER}h"));
    shows_nothing();
    assert_eq!(server.status()["answered"], 2);

    browser.fill("#key", &format!("Mars{ENTER}{ENTER}{ENTER}"));
    assert!(browser.look_up("Earth").contains("Moon"));
    assert_eq!(server.status()["answered"], 4);
}
