//! Keys with no values: one to a line, or the names in a hosts file.

use std::net::IpAddr;

use anyhow::{Result, ensure};
use gpir_shared::layout::Schema;

use super::comments::{Comments, Remark, Tally, lines};
use super::report::Spot;
use super::text::Text;
use super::{Format, Importer, ReadOptions, quote};

const SAMPLE_LINES: usize = 200;
/// Most hosts files start by naming the machine itself, which they do not mean to block.
const OWN_NAMES: [&str; 5] =
    ["localhost", "localhost.localdomain", "local", "broadcasthost", "0.0.0.0"];

/// Whether a text is a hosts file. One that is named as a table must block what it names.
pub(super) fn is_hosts(text: &str, comments: &Comments<'_>, named_table: bool) -> bool {
    let maps = |line: &str| {
        let (address, mut names) = hosts_line(line);
        let blocks = |address: IpAddr| address.is_unspecified() || address.is_loopback();
        let has_letter = |name: &str| name.contains(char::is_alphabetic) || name == "0.0.0.0";
        address.is_some_and(|address| blocks(address) || !named_table)
            && names.clone().next().is_some()
            && names.all(|name| is_name(name) && has_letter(name))
    };
    let sample: Vec<_> = comments.unmarked(text).take(SAMPLE_LINES).map(maps).collect();
    // Above rows with tabs, a line that differs is a table's header.
    let titled =
        !named_table && comments.unmarked(text).next().is_some_and(|line| !line.contains('\t'));
    (sample.first() == Some(&true) || titled && sample.len() > 2)
        && 2 * sample.iter().filter(|&&maps| maps).count() >= sample.len()
}

pub(super) fn read(
    importer: &mut Importer<'_>,
    text: &mut Text<'_>,
    format: Format,
    options: &ReadOptions,
) -> Result<()> {
    ensure!(options.key.is_empty(), "a list has no columns: omit --key");
    let hosts = format == Format::Hosts;
    if importer.kind().is_none() && options.format.is_none() {
        importer.report.note(match hosts {
            true => "it is read as a hosts file: its names are listed, and its addresses are not",
            false => "it is read as a list, with a key in every line; for a table, pass --key",
        });
    }
    // The names of hosts are the same in any letter case.
    importer.settle(Schema::list(hosts || importer.found.schema.ignores_case()))?;
    let comments = Comments::of(text.rest(), options);
    let tags_are_keys = !hosts && are_tags_keys(text.rest(), &comments);
    let mut tally = Tally::default();
    text.each_line(|spot, line| {
        let remark = comments.remark(line);
        let taken = match remark {
            Remark::Sure => Ok(()),
            Remark::No if hosts => take_hosts(importer, line),
            _ if hosts => Ok(()),
            Remark::Prose | Remark::Tag if remark == Remark::Prose || !tags_are_keys => {
                tally.add(spot);
                Ok(())
            }
            _ => {
                let key = comments.strip(line);
                if key.len() < line.len() {
                    tally.add(spot);
                }
                importer.listed(key, spot)
            }
        };
        taken.or_else(|cause| importer.report.bad_row(spot, cause, line))
    })?;
    tally.report(&mut importer.report);
    Ok(())
}

/// Whether lines such as `#FF0000` outnumber the others, below the first of those.
fn are_tags_keys(text: &str, comments: &Comments<'_>) -> bool {
    let body = Some(comments.skip(text)).filter(|body| !body.is_empty()).unwrap_or(text);
    let sample: Vec<_> = lines(body).take(SAMPLE_LINES).map(|line| comments.remark(line)).collect();
    let count = |wanted| sample.iter().filter(|&&remark| remark == wanted).count();
    count(Remark::Tag) > count(Remark::No)
}

/// The address, if the line starts with one, and the words after it.
fn hosts_line(line: &str) -> (Option<IpAddr>, impl Iterator<Item = &str> + Clone) {
    let mut words = line.split('#').next().unwrap_or_default().split_whitespace().peekable();
    let address = words.peek().and_then(|&word| match word {
        "0" => Some(IpAddr::from([0; 4])),
        _ => word.split('%').next()?.parse().ok(),
    });
    words.next_if(|_| address.is_some());
    (address, words)
}

fn is_name(word: &str) -> bool {
    word.chars().all(|c| c.is_alphanumeric() || matches!(c, '.' | '-' | '_' | '*'))
}

fn take_hosts(importer: &mut Importer<'_>, line: &str) -> Result<()> {
    let (address, names) = hosts_line(line);
    let count = names.clone().count();
    ensure!(count == 1 || count > 1 && address.is_some(), "expected an address and host names");
    for name in names.clone() {
        ensure!(is_name(name), "{} is not the name of a host", quote(name));
    }
    for name in names {
        if !OWN_NAMES.contains(&name) && !name.starts_with("ip6-") {
            importer.list_key(name)?;
        } else if importer.report.first("own names") {
            importer.report.note("left out localhost and the machine's other names for itself");
        }
    }
    Ok(())
}

impl Importer<'_> {
    /// Takes a key of a list, and looks for signs that it is not what the operator meant.
    pub(super) fn listed(&mut self, key: &str, spot: Spot) -> Result<()> {
        self.list_key(key)?;
        self.inspect(key, spot);
        Ok(())
    }

    fn list_key(&mut self, key: &str) -> Result<()> {
        ensure!(!key.contains('\0'), "the key is not text");
        self.add(&self.found.schema.stored_key(key), &[])?;
        self.example(key.trim());
        Ok(())
    }
}
