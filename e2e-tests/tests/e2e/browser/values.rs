//! How the lookup page shows each kind of value.

use std::fs;

use serde_json::json;
use tempfile::TempDir;

use super::{Browser, MARKUP, serve_planets};
use crate::harness::data::{build, build_from, write};
use crate::harness::{Server, wait_for};

#[test]
fn rows_are_a_table_of_text_on_any_screen() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let server = serve_planets(&folder, &[]);
    browser.open_lookup_page(server.url());
    assert!(browser.text("h1").contains("planets"));
    assert_eq!(browser.texts(".search label span"), ["name"]);

    browser.look_up("Mars");
    assert_eq!(browser.texts("#result th"), ["name", "moon"]);
    assert_eq!(browser.texts("#result td"), ["Mars", "Phobos", "Mars", "Dei\nmos"]);
    browser.look_up("Markup");
    assert_eq!(browser.texts("#result td"), ["Markup", MARKUP]);
    assert!(browser.look_up("mars").contains("letter case matters"));
    assert!(browser.look_up(MARKUP).contains(MARKUP));
    assert_eq!(browser.texts("main img, main b"), [""; 0]);

    let backgrounds = ["light", "dark"].map(|scheme| {
        browser.emulate(320, 640, scheme);
        browser.look_up("Wide");
        assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 320);
        let cells = "[...document.querySelectorAll('#result td')]";
        let within = format!("{cells}.map((cell) => cell.getBoundingClientRect().right <= 320)");
        assert_eq!(browser.evaluate(&within), json!([true, true]));
        let names = format!("{cells}.map((cell) => getComputedStyle(cell, '::before').content)");
        assert_eq!(browser.evaluate(&names), json!(["\"name\"", "\"moon\""]));
        browser.evaluate("getComputedStyle(document.body).backgroundColor")
    });
    assert_ne!(backgrounds[0], backgrounds[1]);

    // The policy stops even a script in the page from reaching another origin.
    assert_eq!(browser.complaints(), [""; 0]);
    let elsewhere = server.url().replace("127.0.0.1", "localhost");
    let reach = format!("fetch('{elsewhere}/healthz', {{ mode: 'no-cors' }})");
    assert_eq!(
        browser.evaluate(&format!("{reach}.then(() => 'sent', () => 'stopped')")),
        "stopped"
    );
    assert!(browser.complaints().concat().contains("connect-src"));
}

#[test]
fn each_kind_of_value_is_shown_as_fits() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let visit = |name: &str, contents: &[u8], flags: &[&str]| {
        let server = Server::start(&build(folder.path(), name, contents, flags), &[]);
        browser.open_lookup_page(server.url());
        server
    };

    let texts = json!({ "greeting": MARKUP, "blank": "" }).to_string();
    let _server = visit("texts.json", texts.as_bytes(), &[]);
    browser.look_up("greeting");
    assert_eq!(browser.text("#result pre"), MARKUP);
    assert!(browser.look_up("blank").contains("its value is empty"));

    let _server = visit("leaks.txt", b"5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:1234\n", &[]);
    assert!(browser.look_up("correct horse").contains("not in the list"));
    assert!(!browser.text("body").contains("correct horse"));
    assert_eq!(browser.evaluate("document.querySelector('#key').type"), "password");
    assert!(browser.look_up("password").contains("seen 1,234 times"));
    browser.photograph("password");

    let _server = visit("ntlm.txt", b"8846F7EAEE8FB117AD06BDD830B7586C:7\n", &["--format", "ntlm"]);
    assert!(browser.look_up("password").contains("seen 7 times"));

    let _server =
        visit("hosts.txt", b"ads.example\nspy.example\n", &["--format", "list", "--ignore-case"]);
    assert_eq!(browser.look_up("ADS.example"), "“ADS.example” is on the list");
    browser.photograph("list");
    let miss = browser.look_up("news.example");
    assert!(miss.contains("is not on the list") && miss.contains("in any letter case"));

    let places = b"country,code,place\n\"NO, south\",0150,Oslo\n";
    let _server = visit("places.csv", places, &["--key", "country", "--key", "code"]);
    assert_eq!(browser.texts(".search label span"), ["country", "code"]);
    browser.fill("#key-2", "0150");
    assert!(browser.look_up("NO, south").contains("Oslo"));
    assert!(browser.look_up("SE").contains("Nothing found for “SE, 0150”"));
    browser.click(".examples button");
    assert!(browser.result().contains("Oslo"));
    assert_eq!(browser.evaluate("document.querySelector('#key').value"), "NO, south");
    browser.photograph("two-columns");

    let _server = visit("records.bin", &[0, 1, 2, 3, 0xfe, 0xff], &["--record-size", "2"]);
    browser.look_up("2");
    assert_eq!(browser.text("#result pre"), "fe ff");
    assert!(browser.look_up("3").contains("Nothing found"));
}

#[test]
fn a_file_is_a_download_and_a_picture_is_shown_but_cannot_run() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let (files, database) = (folder.path().join("files"), folder.path().join("files.gpir"));
    let bytes: Vec<u8> = (0..40_000u32).map(|i| (i * i % 251) as u8).collect();
    write(&files, "deep/data.bin", &bytes);
    // One pixel.
    write(
        &files,
        "dot",
        b"GIF89a\x01\0\x01\0\x80\0\0\0\0\0\0\0\0,\0\0\0\0\x01\0\x01\0\0\x02\x02D\x01\0;",
    );
    let drawing = r#"<svg xmlns="http://www.w3.org/2000/svg" width="900" height="300">
        <script>localStorage.ran = 1</script><circle cx="450" cy="150" r="140" /></svg>"#;
    write(&files, "disc.svg", drawing);
    write(&files, "page.svg", MARKUP);
    build_from(&files, &database, &[]).succeeds();
    let server = Server::start(&database, &[]);
    browser.open_lookup_page(server.url());

    browser.look_up("deep/data.bin");
    browser.click("#result a");
    let saved = || fs::read(browser.download("data.bin")).ok().filter(|saved| !saved.is_empty());
    assert!(wait_for("the download", saved) == bytes);
    browser.photograph("file");
    browser.look_up("page.svg");
    assert_eq!(browser.text("#result pre"), MARKUP);

    let picture = "document.querySelector('#result img')";
    for (name, width) in [("dot", 1), ("disc.svg", 900)] {
        browser.look_up(name);
        wait_for(name, || {
            (browser.evaluate(&format!("{picture}.naturalWidth")) == width).then_some(())
        });
    }
    browser.photograph("picture");
    let again = format!("Object.assign(new Image(), {{ src: {picture}.src + '#' }}).decode()");
    assert_eq!(browser.evaluate(&format!("{again}.then(() => 'opens', () => 'gone')")), "gone");
    assert_eq!(browser.evaluate("'ran' in localStorage"), false);
}
