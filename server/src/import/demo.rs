//! The built-in database: Unicode's characters, by name.

use anyhow::Result;
use gpir_shared::layout::row::Cell;

use super::report::Spot;
use super::{EXAMPLES, Importer};

const COLUMNS: [&str; 4] = ["name", "character", "code point", "UTF-8"];
const TO_TRY: [&str; EXAMPLES] =
    ["SNOWMAN", "ROCKET", "GREEK SMALL LETTER PI", "BLACK CHESS KNIGHT"];
/// These names are made by rule from the code point, so nobody would look them up.
const BY_RULE: [&str; 2] = ["CJK UNIFIED IDEOGRAPH-", "HANGUL SYLLABLE "];

impl Importer<'_> {
    pub(crate) fn demo(&mut self) -> Result<()> {
        self.found.examples = TO_TRY.map(String::from).into();
        let places = self.columns(&COLUMNS.map(String::from), &[0])?;
        for character in char::MIN..=char::MAX {
            let Some(name) = unicode_names2::name(character) else { continue };
            let (name, text) = (name.to_string(), character.to_string());
            if BY_RULE.iter().any(|prefix| name.starts_with(prefix)) {
                continue;
            }
            let bytes: Vec<_> = text.bytes().map(|byte| format!("{byte:02X}")).collect();
            let cells = [name, text, format!("U+{:04X}", u32::from(character)), bytes.join(" ")];
            let (spot, key) = (Spot::Line(character.into()), Cell::text(&cells[0]));
            self.row(spot, key, &places, cells.iter().map(|cell| Cell::text(cell)), false)?;
        }
        Ok(())
    }
}
