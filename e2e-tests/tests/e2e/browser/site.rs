//! What an operator sets of the lookup page.

use tempfile::TempDir;

use super::chromium::FAR_HOST;
use super::relay::Relay;
use super::{Browser, MARKUP, serve_planets};

#[test]
fn the_page_bears_the_operators_words_and_warns_of_plain_http() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let title = format!("Moons \"&amp;\" </title>{MARKUP}");
    let server = serve_planets(&folder, &["--title", &title, "--description", "Größte\nMonde"]);
    browser.open_lookup_page(server.url());
    assert_eq!(browser.evaluate("document.title"), title);
    assert_eq!(browser.texts("h1, #description"), [&title, "Größte\nMonde"]);
    assert_eq!(browser.texts("#plain-http"), [""; 0]);

    let far = server.url().replace("127.0.0.1", FAR_HOST);
    browser.open_lookup_page(&far);
    assert!(browser.text("#plain-http").contains("read what you type"));
    assert!(browser.look_up("Mars").contains("Phobos"));
    browser.photograph("plain-http");
    browser.open(&format!("{far}/admin"));
    assert!(browser.text("#plain-http").contains("read the token"));
}

#[test]
fn lookups_carry_cookies_unless_the_operator_turns_them_off() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    for (flags, carried) in [(&[][..], true), (&["--no-cookies"], false)] {
        let server = serve_planets(&folder, flags);
        let relay = Relay::start(&server);
        browser.open(&format!("{}/healthz", relay.url));
        browser.evaluate("document.cookie = 'visitor=7'");
        browser.open_lookup_page(&relay.url);
        assert!(browser.look_up("Mars").contains("Phobos"));
        let cookies: Vec<_> = relay.heads().iter().map(|head| head.contains("visitor=7")).collect();
        assert_eq!(cookies, [carried; 3], "for the manifest, the keys and the query");
        assert_eq!(browser.text("footer").contains("carry no cookies"), !carried);
    }
}
