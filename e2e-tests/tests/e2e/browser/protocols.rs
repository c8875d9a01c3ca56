//! The lookup page with one protocol, and with both.

use tempfile::TempDir;

use super::{Browser, serve_planets};
use crate::harness::Server;
use crate::harness::data::{build_from, installed};

#[test]
fn a_key_of_the_ieee_registry_is_looked_up_with_one_shot_and_no_talk_of_keys() {
    let Some(oui) = installed("/usr/share/ieee-data/oui.csv") else { return };
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let database = folder.path().join("oui.gpir");
    build_from(oui, &database, &["--key", "Assignment"]).succeeds();
    let server = Server::start(&database, &["--protocol", "one-shot"]);
    let talks_of_keys = || browser.text("body").to_lowercase().contains("key");

    browser.open_lookup_page(server.url());
    assert!(!talks_of_keys());
    assert!(browser.look_up("no such prefix").contains("Nothing found"));
    assert!(!talks_of_keys());
    browser.look_up("080030");
    let mut rows = csv::Reader::from_path(oui).unwrap();
    let rows = rows.records().map(Result::unwrap).filter(|row| &row[1] == "080030");
    let owners: Vec<_> = rows.map(|row| row[2].to_owned()).collect();
    assert_eq!((browser.texts("#result td:nth-child(3)"), owners.len()), (owners, 3));
    assert!(!talks_of_keys());
    assert_eq!(browser.texts(".protocols"), [""; 0]);
    assert_eq!(browser.complaints(), [""; 0]);
    assert_eq!(server.status()["protocols"][0]["answered"], 2);
    browser.photograph("one-shot");
}

#[test]
fn the_switch_changes_the_protocol_and_shows_what_each_costs() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let server = serve_planets(&folder, &["--protocol", "one-shot,onion"]);
    browser.open_lookup_page(server.url());
    assert_eq!(
        browser.evaluate("document.querySelector(':checked').closest('label').id"),
        "one-shot"
    );
    assert_eq!(server.status()["key_cache"]["clients"], 0);

    for (at, name) in [(0, "one-shot"), (1, "onion")] {
        browser.click(&format!("#{name} input"));
        assert!(browser.look_up("Mars").contains("Phobos"));
        let offered = &server.status()["protocols"][at];
        assert_eq!(offered["answered"], 1);
        let cost = browser.text(&format!("#{name} .cost"));
        let figures: Vec<f64> = cost.split(' ').filter_map(|word| word.parse().ok()).collect();
        for (shown, bytes) in figures.iter().zip(["query_bytes", "response_bytes"]) {
            assert!((shown - offered[bytes].as_f64().unwrap() / 1024.0).abs() < 0.6, "{cost}");
        }
        assert!(figures.len() == 3 && figures[2] > 0.0, "{cost}");
    }
    assert!(browser.text("#one-shot .cost").contains("Last lookup"));
    assert_eq!(browser.complaints(), [""; 0]);
}
