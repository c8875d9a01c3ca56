//! Headers, comments, untidy rows, and keys and inputs that come in several parts.

use super::*;

#[test]
fn a_first_row_is_never_dropped_in_silence() {
    for rows in [
        "+15550100,robocall\n+15550101,survey\n",
        "ads.example,ads\ntrack.example,tracking\n",
        "Ann,31\nBob,45\n",
        "10.0.0.0/8,home\n2001:db8::/32,work\n",
        "user1,Ann\nuser2,Bob\n",
        "1,Acme\n2,Bolt\n",
    ] {
        reads("t.csv", rows, &[], &format!("1,2\n{rows}"), "pass --header");
        reads("t.csv", rows, &["--key", "1"], &format!("1,2\n{rows}"), "pass --header");
        reads("t.csv", rows, &["--header"], rows, "");
    }
    refuses("t.csv", "AD,Andorra\nAE,Emirates\n", &[], "pass --no-header if it is one of them");
    refuses("t.csv", "apple,red\ncherry,red\n", &[], "pass --no-header if it is one of them");
    for guessed in [
        "apple,red\nlime,green\n",
        "Ann,about thirty\nBob,45\n",
        "Land,2019,2020\nChad,5,6\n",
        "1,2\nAnn,31\n",
        "Q1,Q2\n5,6\n",
        "Leaf.Length,Leaf.Width\n5.1,3.5\n",
    ] {
        reads("t.csv", guessed, &[], guessed, "is taken for the header");
    }
    for clear in ["Tier,Beine,Augen\nEnte,2,2\n", "name,city\nAcme,Oslo\n", "#,name\n1,Acme\n"] {
        reads("t.csv", clear, &[], clear, "");
    }
}

#[test]
fn comments_are_not_data_but_keys_that_look_like_them_are() {
    let stations = "# Stations.\n# Fields: code, height, name\n#\nAB\t120\tRidge\nCD\t45\tLane\n";
    reads("t.tsv", stations, &[], "1,2,3\nAB,120,Ridge\nCD,45,Lane\n", "it is kept");
    let clean = "id,name\n1,Acme\n3,Cask\n";
    let commented =
        "# made today, by hand\nid,name\n1,Acme\n# gone, \"for now\n#2,Bolt\n3,Cask\n#end";
    reads("t.csv", commented, &[], clean, "a comment in line 4 and 2 more");
    reads("t.csv", "%a\nid,name\n1,Acme\n%2,b\n3,Cask\n", &["--comment", "%"], clean, "line 4");
    reads("t.csv", "# About\n#id,name\n1,Acme\n", &["--key", "id"], "#id,name\n1,Acme\n", "line 2");

    let colours = "hex,name\n#00FF00,lime\n#FF0000,red\n";
    reads("t.csv", colours, &[], colours, "");
    let signs = "key,name\n#,hash\nat,sign\n";
    reads("t.csv", signs, &[], signs, "is kept as a row");
    let literal = "key,name\n# of legs,two\nat,sign\n";
    reads("t.csv", literal, &["--no-comments"], literal, "");
    reads("t.csv", literal, &[], literal, "is kept as a row");
    let plain = "key,name\nat,sign\n";
    for comment in ["# so far, so good", "# the end,"] {
        reads("t.csv", format!("{plain}{comment}\n"), &[], plain, "a comment in line 3");
    }
    let off = format!("# Signs\n# A mark turns one off\n{plain}#by,word\n# on,top\n");
    reads("t.csv", off, &[], plain, "a comment in line 5 and 1 more");
    reads("t.tsv", "key\tname\nat\tsign\n# Part two\tsee below\n", &[], plain, "a comment");
    let channels = "key,name\n#ops,night\nat,sign\nby,word\n";
    reads("t.csv", format!("# Channels\n{channels}"), &[], channels, "is kept as a row");
    for separator in [";", "\t"] {
        let quotes = "<TICKER>,<NOTE>\nACME,<a/>\n";
        reads("t.csv", quotes.replace(',', separator), &["--header"], quotes, "");
    }
}

#[test]
fn the_tables_of_tzdata_keep_every_row() {
    let Some(zones) = installed("/usr/share/zoneinfo/zone.tab") else { return };
    for name in ["zone.tab", "zone1970.tab", "iso3166.tab"] {
        let path = zones.with_file_name(name);
        let text = fs::read_to_string(&path).unwrap();
        let mut expected: Vec<_> = text.lines().filter(|line| !line.starts_with('#')).collect();
        expected.sort();
        for flags in [&[][..], &["--no-header"]] {
            let exported = told_of(&path, flags).0;
            let rows = csv::Reader::from_reader(exported.as_bytes()).into_records();
            let line = |row: csv::StringRecord| row.iter().collect::<Vec<_>>().join("\t");
            let mut found: Vec<_> =
                rows.map(|row| line(row.unwrap()).trim_end().to_owned()).collect();
            found.sort();
            assert_eq!(found, expected, "{name} {flags:?}");
        }
    }
}

#[test]
fn untidy_rows_stop_a_build_or_are_each_reported() {
    let untidy =
        "id,name,city\n1,Acme,Oslo\n,None,Bern\n3,Cask\n5,\"Elm\"s,Rome\n4,Dune,Graz\nTotal: 4";
    refuses("t.csv", untidy, &[], "line 3: the key is empty; --skip-bad-rows");
    let tidy = "id,name,city\n1,Acme,Oslo\n4,Dune,Graz\n";
    for said in ["out line 3", "out line 4", "out line 5", "out line 7", "bad rows left out: 4"] {
        reads("t.csv", untidy, &["--skip-bad-rows"], tidy, said);
    }
    reads("t.csv", "id,name\n3\n4,Dune\n", &["--ragged-rows"], "id,name\n3,\n4,Dune\n", "");
    refuses("t.csv", "id,name\n,a\n", &["--skip-bad-rows"], "it has no rows");
}

#[test]
fn a_stray_separator_is_told_from_one_at_the_end() {
    let head = "id,name,city,note\n1,Acme,Oslo,old\n";
    for stray in ["2,Bolt, Inc.,Turin,\n", "2,Bolt,Inc.,Turin,\n", "2,Bolt, Inc.,,\n"] {
        refuses("t.csv", format!("{head}{stray}"), &[], "line 3: the row has 5 fields");
    }
    let ended = format!("{head}2,Bolt,Turin,new");
    reads("t.csv", format!("{ended},\n"), &["--ragged-rows"], &format!("{ended}\n"), "");
    reads("t.csv", "id,name\n1,a,\n2,b\n", &[], "id,name\n1,a\n2,b\n", "warning: line 2");
    let clean = format!("{head}2,Bolt,Turin,\n");
    reads("t.csv", "id,name,city,note\n1,Acme,Oslo,old,\n2,Bolt,Turin,,\n", &[], &clean, "");
    reads("t.csv", format!("{head}2,Bolt,Turin,,\n"), &[], &clean, "warning: line 3");
}

#[test]
fn the_marks_that_other_programs_leave_are_dealt_with() {
    reads("t.csv", "id,name\r\n1,Acme\r\n\x1A", &[], "id,name\n1,Acme\n", "");
    let renamed = "id,phone,phone_3,phone_2\n1,a,b,c\n";
    reads("t.csv", "id,phone,phone,phone_2\n1,a,b,c\n", &[], renamed, "is named \"phone_3\"");
    reads("t.csv", "id,n\n1,a\nid,n\n2,b\n", &[], "id,n\n1,a\n2,b\n", "line 3 repeats the header");
    let summed = "id,price\n1,5\n2,6\nTotal,11\n";
    reads("t.csv", summed, &[], summed, "warning: line 4: \"Total\" looks like a total");
    reads("t.csv", summed, &["--skip-bad-rows"], "id,price\n1,5\n2,6\n", "left out line 4");
    reads("t.csv", "id, a, b\n1,\"x, y\", z\n", &[], "id,a,b\n1,\"x, y\",z\n", "");
    let rounded = "phone,label\n4.41E+11,first\n";
    reads("t.csv", rounded, &[], rounded, "warning: line 2: the key \"4.41E+11\" is in scientific");
}

#[test]
fn a_key_may_have_several_columns() {
    let folder = TempDir::new().unwrap();
    let table =
        "code,country,place\n0150,NO,Oslo\n0150,CH,Nowhere\n\"a,b\",c,One\na,\"b,c\",Two\n7,,Sea\n";
    let flags = ["--key", "country", "--key", "code", "--ignore-case"];
    let database = build(folder.path(), "t.csv", table.as_bytes(), &flags);
    assert_eq!(info(&database)["entries"], 5);
    assert_eq!(info(&database)["key_columns"], json!(["country", "code"]));
    let server = Server::start(&database, &[]);
    let more = write(folder.path(), "more.jsonl", r#"{"place":"Bern","country":"CH","code":3000}"#);
    server.run("put", &[more.to_str().unwrap()]).succeeds();
    let more = write(folder.path(), "more.csv", "b,a,place\n1,FR,Paris\n");
    server.run("put", &[more.to_str().unwrap(), "--key", "a", "--key", "b"]).succeeds();
    server.run("put", &[more.to_str().unwrap(), "--key", "a"]).fails_with("names 1 of the columns");
    server.run("delete", &["CH,0150"]).succeeds();

    let mut client = server.client();
    let expected = [
        ("no, 0150", Some("Oslo")),
        ("CH\t3000", Some("Bern")),
        ("FR,1", Some("Paris")),
        ("c,\"a,b\"", Some("One")),
        ("b,c\ta", Some("Two")),
        (",7", Some("Sea")),
        ("CH,0150", None),
        ("NO", None),
    ];
    for (typed, place) in expected {
        assert_eq!(cell(&mut client, typed).as_deref(), place, "{typed}");
    }
}

#[test]
fn several_inputs_make_one_database() {
    let folder = TempDir::new().unwrap();
    let first = write(folder.path(), "parts/a.csv", "id,name\n1,Acme\n");
    let second = write(folder.path(), "parts/b.gz", gzip(b"Name;ID;city\nBolt;2;Turin\nAlt;1;\n"));
    let joined = "id,name,city\n1,Acme,\n1,Alt,\n2,Bolt,Turin\n";
    let (exported, said) = told_of(&first, &[second.to_str().unwrap()]);
    assert_eq!(exported, joined);
    assert!(said.contains("no earlier input has the column \"city\""), "{said}");
    assert_eq!(told_of(&folder.path().join("parts"), &["--key", "id"]).0, joined);

    let other = write(folder.path(), "other.csv", "code,name\n7,Elm\n");
    let database = folder.path().join("t.gpir");
    build_from(&first, &database, &[other.to_str().unwrap()])
        .fails_with("other.csv: line 1: there is no column \"id\"");
}

#[test]
fn a_put_keeps_its_first_row_and_reports_its_bad_ones() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "t.csv", b"7,Acme\n8,Bolt\n", &[]);
    let server = Server::start(&database, &[]);
    let more = write(folder.path(), "more.csv", "1,Cask\n,None\n");
    server.run("put", &[more.to_str().unwrap()]).fails_with("--skip-bad-rows");
    let put = server.run("put", &[more.to_str().unwrap(), "--skip-bad-rows"]).succeeds();
    assert!(put.stderr.contains("left out line 2: the key is empty"), "{}", put.stderr);
    assert_eq!(export(&database), "1,2\n1,Cask\n7,Acme\n8,Bolt\n");
}
