//! The visitor's choice to have keys remembered. It is off at first, and lapses.

use js_sys::Date;
use leptos::prelude::*;

const LASTS_MS: f64 = 24.0 * 3_600_000.0;

/// One origin may serve several databases, each under a path.
fn item() -> String {
    format!("gpir-remember-until:{}", window().location().pathname().unwrap_or_default())
}

fn storage() -> Option<web_sys::Storage> {
    window().local_storage().ok().flatten()
}

pub(super) fn given() -> bool {
    let until = || storage()?.get_item(&item()).ok()??.parse::<f64>().ok();
    let given = until().is_some_and(|until| Date::now() < until);
    if !given {
        set(false);
    }
    given
}

/// Where the browser refuses storage, consent stays off.
pub(super) fn set(given: bool) {
    let until = (Date::now() + LASTS_MS).to_string();
    storage()
        .map(|all| if given { all.set_item(&item(), &until) } else { all.remove_item(&item()) });
}
