//! Every kind of input: archives, spreadsheets, tables, JSON and lists. Two bytes pick the flags.
#![no_main]

#[allow(dead_code, unused_imports, reason = "the server uses the rest")]
#[path = "../../src/import/mod.rs"]
mod import;

use gpir_shared::layout::entry::Entry;
use import::{Format, Importer, ReadOptions, Upload};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&[flags, more], bytes)) = data.split_first_chunk() else { return };
    let formats = <Format as clap::ValueEnum>::value_variants();
    let options = ReadOptions {
        format: formats.get(usize::from(more & 31)).copied(),
        key: ["k", "v"].into_iter().take(usize::from(flags & 3)).map(String::from).collect(),
        rows: (flags & 4 != 0).then(|| "a".into()),
        skip_bad_rows: flags & 8 != 0,
        ragged_rows: flags & 128 != 0,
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
    if importer.uploads(&[upload], &options).is_ok() {
        // Whatever is accepted, a client can read.
        let schema = importer.finish().schema;
        entries.iter().for_each(|(key, value)| drop(schema.value(key, value).unwrap()));
    }
});
