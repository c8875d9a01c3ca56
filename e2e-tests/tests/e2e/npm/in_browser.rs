//! The package in a web developer's own pages.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use super::project::Site;
use super::{BOTH, node, project, serve_planets, tools};
use crate::browser::Browser;

/// Calls an export of `page.mjs`.
fn call(browser: &Browser, call: &str) -> Value {
    browser.evaluate(&format!("import('/page.mjs').then((page) => page.{call})"))
}

#[test]
fn a_page_follows_no_redirect_and_brings_back_only_what_it_may() {
    let (Some(project), Some(browser)) = (project(), Browser::start()) else { return };
    let server = serve_planets(&project, &[&BOTH[..], &["--allow-origin", "*"]].concat());
    let site = Site::start(node(&project, "site.mjs").arg(server.url()));
    let origin = site.places.as_str().unwrap();
    browser.open(origin);
    let call = |text: &str| call(&browser, text);

    let measured = "{ onUpload() {} }";
    assert_eq!(call(&format!("lookUp('{}', {measured})", server.url())), json!(["Earth", "Moon"]));
    let closed = serve_planets(&project, &[]);
    let refusal = call(&format!("lookUp('{}')", closed.url()));
    assert_eq!(refusal["code"], "unreachable");
    assert!(refusal["message"].as_str().unwrap().ends_with(&format!("--allow-origin {origin}")));

    assert_eq!(call("marks({})"), json!([3, 2, 0, 0]));
    assert_eq!(call("marks({ cookies: false })"), json!([3, 0, 0, 0]));
    assert_eq!(call("marks({ cookies: false, protocol: 'one-shot' })"), json!([2, 0, 0, 0]));

    for route in ["manifest", "keys", "query", "one-shot"] {
        let protocol = if route == "one-shot" { route } else { "onion" };
        for place in ["here", "elsewhere"] {
            let asked = format!("redirected('{route}-to-{place}', {{ protocol: '{protocol}' }})");
            assert_eq!(call(&asked), json!(["refused", false]), "{asked}");
        }
    }
    // A measured upload cannot be kept from the origin that it was meant for anyway.
    assert_eq!(call(&format!("redirected('keys-to-here', {measured})")), json!(["refused", true]));
    let elsewhere = call(&format!("redirected('keys-to-elsewhere', {measured})"));
    assert_eq!(elsewhere, json!(["unreachable", false]));
    assert_eq!(browser.evaluate("indexedDB.databases()"), json!([]));
    assert_eq!(call("close()"), json!([true, false]));
}

/// Whether any file under a folder holds these bytes.
fn holds(folder: &Path, wanted: &[u8]) -> bool {
    fs::read_dir(folder).into_iter().flatten().flatten().any(|entry| {
        let kind = entry.file_type().unwrap();
        let bytes = || fs::read(entry.path()).unwrap_or_default();
        (kind.is_dir() && holds(&entry.path(), wanted))
            || (kind.is_file() && bytes().windows(wanted.len()).any(|bytes| bytes == wanted))
    })
}

#[test]
fn remembered_keys_wear_out_and_forgotten_ones_are_not_in_the_profile() {
    let (Some(project), Some(browser)) = (project(), Browser::start()) else { return };
    let server = serve_planets(&project, &BOTH);
    let site = Site::start(node(&project, "site.mjs").arg(server.url()));
    browser.open(site.places.as_str().unwrap());
    // The profile lies beside the downloads.
    let profile = browser.download("profile");
    let on_disk = |stored: &Value| {
        let bytes = |name| serde_json::from_value::<Vec<u8>>(stored[name].clone()).unwrap();
        ["seed", "pad"].map(|name| holds(&profile, &bytes(name)))
    };

    let replaced = call(&browser, "remember()");
    assert_eq!((on_disk(&replaced), &replaced["hours"]), ([false, true], &json!(24)));
    // One-shot lookups count too: a server could switch a call to the other protocol.
    let (counted, anew) = ("manifest,one-shot 254", "manifest,keys,query 255");
    let visits = json!(["manifest,query 255", counted, "manifest,query 0", anew, anew]);
    assert_eq!(call(&browser, "visits()"), visits);
    let forgotten = call(&browser, "remember()");
    assert_eq!(call(&browser, "forget()"), json!([0, "manifest,keys,query", 0]));
    assert_eq!([on_disk(&replaced), on_disk(&forgotten)], [[false; 2]; 2]);
}

#[test]
fn the_package_works_in_vite_webpack_and_esbuild() {
    let (Some(project), Some(tools)) = (project(), tools("webpack")) else { return };
    let Some(browser) = Browser::start() else { return };
    let server = serve_planets(&project, &["--allow-origin", "*"]);
    let site = Site::start(node(&project, "bundlers.mjs").arg(server.url()).arg(tools));
    let places = site.places.as_object().unwrap();
    assert_eq!(places.len(), 9);
    for (bundler, url) in places {
        browser.open(url.as_str().unwrap());
        // There, the files are lost and the page's policy forbids the copy.
        let expected =
            if bundler == "esbuild strict/esm" { "name it in workerUrl" } else { "Earth,Moon" };
        let outcome = browser.evaluate("window.outcome");
        assert!(
            outcome.as_str().is_some_and(|text| text.ends_with(expected)),
            "{bundler}: {outcome}"
        );
    }
}
