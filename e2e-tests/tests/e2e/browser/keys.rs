//! What the lookup page keeps of a visitor, and for how long.

use serde_json::json;
use tempfile::TempDir;

use super::{Browser, serve_planets};
use crate::harness::wait_for;

/// Whether the page has stored keys, as a client that would use them finds.
const STORED: &str = "import('./assets/client/browser.js')
    .then(({ connect }) => connect('./', { rememberKeys: true }))
    .then((client) => [client.rememberedUntil !== undefined, client.close()][0])";

#[test]
fn keys_are_remembered_only_by_choice_and_until_it_lapses_or_they_are_forgotten() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let server = serve_planets(&folder, &[]);
    let uploads = || server.status()["key_cache"]["clients"].clone();
    let stored =
        |wanted: bool| wait_for("the store", || (browser.evaluate(STORED) == wanted).then_some(()));
    let kept =
        || browser.evaluate("[document.querySelector('#remember').checked, localStorage.length]");
    let visit = || {
        browser.open_lookup_page(server.url());
        assert!(browser.look_up("Earth").contains("Moon"));
        uploads()
    };

    assert_eq!(visit(), 1);
    assert_eq!((kept(), browser.evaluate(STORED)), (json!([false, 0]), json!(false)));
    browser.click("#remember");
    stored(true);
    assert_eq!(visit(), 1);
    assert_eq!(kept(), json!([true, 1]));

    browser.click("#forget");
    browser.wait_for_text("#status", "Keys forgotten");
    assert_eq!(browser.texts("#result .card"), [""; 0]);
    assert_eq!((kept(), browser.evaluate(STORED)), (json!([false, 0]), json!(false)));
    assert_eq!(uploads(), 1);
    assert!(browser.look_up("Earth").contains("Moon"));
    assert_eq!(uploads(), 2);

    for wanted in [true, false, true] {
        browser.click("#remember");
        stored(wanted);
    }
    browser.evaluate("localStorage[localStorage.key(0)] -= 24 * 3600 * 1000");
    assert_eq!(visit(), 3);
    assert_eq!((kept(), browser.evaluate(STORED)), (json!([false, 0]), json!(false)));
}
