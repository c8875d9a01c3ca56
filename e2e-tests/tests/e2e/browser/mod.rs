//! The pages, in headless Chromium.

mod chromium;
mod dashboard;
mod keys;
mod lookup;
mod protocols;
mod proxy;
mod relay;
mod site;
mod slow_line;
mod values;

use tempfile::TempDir;

use crate::harness::Server;
use crate::harness::data::build;
pub(crate) use chromium::Browser;

const MARKUP: &str = "<img src=x onerror=alert(1)><b>bold</b>";

fn serve_planets(folder: &TempDir, flags: &[&str]) -> Server {
    let table = format!(
        "name,moon\nEarth,Moon\nMars,Phobos\nMars,\"Dei\nmos\"\nMarkup,{MARKUP}\nWide,{}\n",
        "w".repeat(500)
    );
    Server::start(&build(folder.path(), "planets.csv", table.as_bytes(), &["--key", "name"]), flags)
}
