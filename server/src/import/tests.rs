//! Random tables, written by another library and read back.

use gpir_shared::layout::Value;

use super::*;

fn read(bytes: &[u8], options: &ReadOptions) -> Result<Vec<Vec<String>>> {
    let mut entries = Vec::new();
    let mut sink = |entry: Entry<'_>| {
        entries.push((entry.key.to_vec(), entry.value.to_vec()));
        Ok(())
    };
    let mut importer = Importer::new(false, &mut sink)?;
    importer.uploads(&[Upload { name: "-".into(), bytes: bytes.into() }], options)?;
    let schema = importer.finish().schema;
    let row = |(key, value): &(Vec<u8>, Vec<u8>)| match schema.value(key, value).unwrap() {
        Value::Rows { mut rows, .. } => rows.remove(0).into_iter().flatten().collect(),
        other => vec![format!("{other:?}")],
    };
    Ok(entries.iter().map(row).collect())
}

#[test]
fn a_table_is_read_exactly_or_refused() {
    let pieces =
        ["", "007", "é", "日本", " ", ",", ";", "\t", "|", "\"", "\n", "\r\n", "#", "word"];
    let (mut rng, mut refused) = (fastrand::Rng::with_seed(10), 0);
    for _ in 0..2000 {
        let width = rng.usize(2..5);
        let mut rows = vec![(0..width).map(|at| format!("name{at}")).collect::<Vec<_>>()];
        for number in 0..rng.usize(1..8) {
            let mut cell = |_| (0..3).filter_map(|_| rng.choice(pieces)).collect::<String>();
            rows.push(
                [format!("key{number}")].into_iter().chain((1..width).map(&mut cell)).collect(),
            );
        }
        let mut writer = csv::WriterBuilder::new();
        writer.delimiter(rng.choice(*b",;\t|").unwrap());
        writer.terminator([csv::Terminator::CRLF, csv::Terminator::Any(b'\n')][rng.usize(..2)]);
        let mut writer = writer.from_writer(Vec::new());
        rows.iter().for_each(|row| writer.write_record(row).unwrap());
        let bytes = writer.into_inner().unwrap();

        let options = ReadOptions {
            key: rng.bool().then(|| "name0".into()).into_iter().collect(),
            ..Default::default()
        };
        match read(&bytes, &options) {
            Ok(found) => assert_eq!(found, rows[1..], "{:?}", String::from_utf8_lossy(&bytes)),
            Err(error) => {
                assert!(format!("{error:#}").contains("seems to enclose whole rows"), "{error:#}");
                refused += 1;
            }
        }
    }
    assert!(refused < 30, "{refused}");
}

#[test]
fn a_spoiled_file_causes_no_panic() {
    let samples = [
        "sep=;\nTitle\n\nk;v\n\"a\"\"\";é\r\nb;2\n",
        "k\tv\n\"a\"\t5\" disk\n",
        r#"[{"k":1,"v":["é\"",null]},{"k":"b"}]"#,
        r#"{"a":"x","b":{"c":1}}"#,
        "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:3\n",
        "# é\nhash,count\n8846F7EAEE8FB117AD06BDD830B7586C,\"1,352\"\n",
        "# hosts\n0.0.0.0 a.example é.example # b\n::1 localhost\n",
        "#k\tv\n# é\n1\ta\n#2\tb\n3\t\n",
        "é\n#b\nc, d # e\nf\n",
        r#"{"a":[1],"b":{"c":[[{"k":1,"v":2}],{"k":"é"}]}}"#,
    ];
    let (mut rng, mut accepted) = (fastrand::Rng::with_seed(11), 0);
    for sample in samples.repeat(600) {
        let mut bytes = sample.as_bytes().to_vec();
        for _ in 0..rng.usize(1..4) {
            let (at, mark) = (rng.usize(..=bytes.len()), rng.choice(*b"\0\"\n\r,;{[\\ \xff\xc3"));
            bytes.splice(at..bytes.len().min(at + rng.usize(..5)), mark);
        }
        let options = ReadOptions {
            key: ["k", "v"][..rng.usize(..5).saturating_sub(2)]
                .iter()
                .map(|&key| key.into())
                .collect(),
            no_header: rng.u8(..) < 30,
            ragged_rows: rng.u8(..) < 30,
            skip_bad_rows: rng.u8(..) < 60,
            ..Default::default()
        };
        accepted += usize::from(read(&bytes, &options).is_ok());
    }
    assert!((500..5000).contains(&accepted), "{accepted}");
}
