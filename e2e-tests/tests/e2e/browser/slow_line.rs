//! The lookup page on a line that takes long over the keys.

use tempfile::TempDir;

use super::chromium::ENTER;
use super::{Browser, serve_planets};

#[test]
fn a_slow_upload_shows_its_progress_and_outlasts_the_time_out_or_gives_way_to_one_shot() {
    let Some(browser) = Browser::start() else { return };
    let folder = TempDir::new().unwrap();
    let server = serve_planets(&folder, &["--protocol", "onion,one-shot", "--body-timeout", "2"]);
    let counts = || {
        let status = server.status();
        [&status["key_cache"]["clients"], &status["refused"]].map(|count| count.as_u64().unwrap())
    };

    browser.limit_uploads(100_000);
    browser.open(server.url());
    browser.wait_for_text("#upload", "of 2.4 MiB, about");
    let share = browser.evaluate("document.querySelector('#status progress').position");
    assert!((0.001..0.9).contains(&share.as_f64().unwrap()), "{share}");
    browser.photograph("slow-line");
    browser.fill("#key", &format!("Mars{ENTER}"));
    browser.click("#one-shot input");
    assert!(browser.result().contains("Phobos"));
    assert_eq!(counts(), [0, 0]);

    browser.limit_uploads(700_000);
    browser.click("#onion input");
    browser.wait_for_text("#status", "Your keys are ready");
    assert_eq!(counts(), [1, 0]);
}
