//! Keys with no values.

use std::collections::BTreeSet;

use super::*;

#[test]
fn a_list_keeps_every_line_that_is_no_comment() {
    let words = "aardvark\nbadger\ncoyote, western\ndingo\n";
    reads("words.txt", words, &[], words, "read as a list");
    reads(
        "words",
        "dingo, red\r\nemu\r\n\r\nC# 7\r\nemu",
        &[],
        "C# 7\ndingo, red\nemu\n",
        "a list",
    );
    let hosts = "ads.example\ntrack.example\n";
    for commented in [
        "# a, b\nads.example  # old\n#gone.example\ntrack.example\n",
        "// a, b\nads.example\n// c\ntrack.example // d\n",
        "; a\nads.example ; 12\ntrack.example ; 13\n",
    ] {
        reads("block.txt", commented, &[], hosts, "a comment in line 1 and 2 more");
    }
    reads("words.csv", "ant\nbee\ncat\ndog\n", &[], "ant\nbee\ncat\ndog\n", "it is kept");
    reads("block.csv", hosts, &[], hosts, "it is kept, and this is a list");
    reads("t.json", "[\"track.example\",\n \"ads.example\", 7]", &[], &format!("7\n{hosts}"), "");
    reads("t.csv", "a,b\nc,d\n", &["--format", "list"], "a,b\nc,d\n", "");
    reads("tags.txt", "# tags\n#a\n#b\n", &[], "#a\n#b\n", "a comment in line 1;");
}

#[test]
fn one_column_under_a_header_is_still_a_table() {
    for (name, table) in
        [("t.txt", "name\nAcme\n"), ("t", "Nummer\n1\n2\n"), ("t.csv", "Obst\nKiwi\n")]
    {
        reads(
            name,
            table,
            &[],
            table,
            "is taken for the header; if it is data, pass --format list",
        );
    }
}

#[test]
fn a_hosts_file_lists_the_names_that_it_blocks() {
    let folder = TempDir::new().unwrap();
    let hosts = "# a list, of sorts\n127.0.0.1\tlocalhost\nfe80::1%lo0 localhost\n0.0.0.0 0.0.0.0\n\
        0.0.0.0 ads.example\n:: a.example b.example#both\n0.0.0.0 track.example  # seen in March\n";
    let database = build(folder.path(), "hosts", hosts.as_bytes(), &[]);
    assert_eq!(info(&database)["kind"], "list");
    let server = Server::start(&database, &[]);
    for (name, more) in
        [("more", "0.0.0.0 c.example"), ("d.csv", "d.example"), ("e.json", "[\"e\"]")]
    {
        server.run("put", &[write(folder.path(), name, more).to_str().unwrap()]).succeeds();
    }
    let table = write(folder.path(), "table.csv", "host,why\nf.example,ads\n");
    server.run("put", &[table.to_str().unwrap()]).fails_with("not hold a table, but a list");
    server.run("delete", &["a.example"]).succeeds();
    assert_eq!(
        export(&database),
        "ads.example\nb.example\nc.example\nd.example\ne\ntrack.example\n"
    );

    let mut client = server.client();
    assert_eq!(client.get(" ADS.example"), Ok(Some(Value::Listed)));
    assert_eq!(client.get("localhost"), Ok(None));
    refuses("hosts", "0.0.0.0 a.example\n0.0.0.0\n", &[], "line 2: expected an address and host");
    refuses(
        "hosts",
        "A list of ads\n0.0.0.0 a.example\n:: b\n",
        &[],
        "line 1: expected an address",
    );
}

#[test]
fn a_dictionary_keeps_its_first_word() {
    let Some(path) = installed("/usr/share/dict/american-english") else { return };
    let (words, exported) = (fs::read_to_string(path).unwrap(), told_of(path, &[]).0);
    assert!(exported.lines().collect::<BTreeSet<_>>() == words.lines().collect());
}
