//! Text decoding, CSV and TSV, JSON and password lists. The first byte picks the flags.
#![no_main]

#[allow(dead_code, unused_imports, reason = "the server uses the rest")]
#[path = "../../src/import/mod.rs"]
mod import;

use gpir_shared::layout::entry::Entry;
use import::{Format, Importer, Input, ReadOptions, Upload};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&flags, bytes)) = data.split_first() else { return };
    let formats = [Format::Csv, Format::Tsv, Format::Json, Format::Jsonl, Format::Sha1];
    let options = ReadOptions {
        format: formats.get(usize::from(flags & 7)).copied(),
        key: (flags & 8 != 0).then(|| "k".into()),
        no_header: flags & 16 != 0,
        no_quotes: flags & 32 != 0,
        ..ReadOptions::default()
    };
    let mut entries = Vec::new();
    let mut sink = |entry: Entry<'_>| {
        entries.push((entry.key.to_vec(), entry.value.to_vec()));
        Ok(())
    };
    let mut importer = Importer::new(flags & 64 != 0, &mut sink).unwrap();
    let upload = Upload { name: "-".into(), bytes: bytes.into() };
    if importer.read(Input::upload(&upload), &options).is_ok() {
        // Whatever is accepted, a client can read.
        let schema = importer.finish().schema;
        entries.iter().for_each(|(key, value)| drop(schema.value(key, value).unwrap()));
    }
});
