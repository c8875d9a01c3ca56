//! Spreadsheets.

use rust_xlsxwriter::{Format, Formula, Workbook};

use super::*;

const SHOWN: &str = "zip,phone,since,share,open,note\n\
    00150,447700900123,2024-03-01,25.6%,TRUE,\"a & b\nc  d\"\n03000,7,01.03.2024,,FALSE,\n";

fn workbook() -> Vec<u8> {
    let mut book = Workbook::new();
    book.add_worksheet().set_name("Empty").unwrap();
    let sheet = book.add_worksheet().set_name("Shops").unwrap();
    sheet.write(0, 0, "Shops in May").unwrap();
    sheet.write_row(2, 1, ["zip", "phone", "since", "share", "open", "note"]).unwrap();
    let style = |code| Format::new().set_num_format(code);
    let numbers = [
        (3, 1, 150.0, style("00000")),
        (3, 2, 447700900123.0, Format::new()),
        (3, 3, 45352.0, Format::new().set_num_format_index(14)),
        (3, 4, 0.256, style("0.0%")),
        (5, 1, 3000.0, style("00000")),
        (5, 3, 45352.0, style("dd.mm.yyyy")),
    ];
    for (row, column, number, style) in numbers {
        sheet.write_number_with_format(row, column, number, &style).unwrap();
    }
    sheet.write(3, 5, true).unwrap().write(3, 6, "a & b\nc  d").unwrap();
    sheet.write(5, 2, Formula::new("3+4").set_result("7")).unwrap().write(5, 5, false).unwrap();
    let sheet = book.add_worksheet().set_name("Staff").unwrap();
    sheet.write_row_matrix(0, 0, [["id", "name"], ["1", "Ann"], ["", "Nobody"]]).unwrap();
    book.save_to_buffer().unwrap()
}

/// An OpenDocument spreadsheet. In `tables`, `<r`, `<c` and `<p` stand for rows, cells and texts.
fn document(tables: &str) -> Vec<u8> {
    let names = [
        ("t", "table:table"),
        ("r", "table:table-row"),
        ("c", "table:table-cell"),
        ("p", "text:p"),
    ];
    let mut xml = tables.replace(" rows=", " table:number-rows-repeated=");
    xml = xml.replace(" columns=", " table:number-columns-repeated=");
    for (short, long) in names {
        for form in ["<$>", "<$ ", "<$/>", "</$>"] {
            xml = xml.replace(&form.replace('$', short), &form.replace('$', long));
        }
    }
    let folder = TempDir::new().unwrap();
    write(folder.path(), "mimetype", "application/vnd.oasis.opendocument.spreadsheet");
    write(folder.path(), "content.xml", format!("<office:spreadsheet>{xml}</office:spreadsheet>"));
    archives::pack(folder.path(), "zip -q - mimetype content.xml")
}

fn spreadsheet() -> Vec<u8> {
    let header: String = SHOWN
        .lines()
        .next()
        .unwrap()
        .split(',')
        .map(|name| format!("<c><p>{name}</p></c>"))
        .collect();
    document(&format!(
        r#"<t table:name="Empty"><r rows="1048576"><c columns="1024"/></r></t>
        <t table:name="Shops"><r><c><p>Shops in May</p></c></r><r><c/></r><r><c/>{header}</r>
        <r><c/><c office:value="150"><p>00150</p></c><c office:value="447700900123"><p>4.48E+11</p></c>
          <c office:date-value="2024-03-01T00:00:00"/><c office:value="0.256"><p>25.6%</p></c>
          <c><p>TRUE</p></c><c><office:annotation><p>Check</p></office:annotation>
          <p>a &amp; <text:span>b</text:span></p><p>c<text:s text:c="2"/>d</p></c></r>
        <r><c/><c office:value="3000"><p>03000</p></c><c office:value="7.0"><p>7.0</p></c>
          <c office:date-value="2024-03-01"><p>01.03.2024</p></c><c/><c><p>FALSE</p></c>
          <c columns="16000"/></r><r rows="1048570"><c columns="16384"/></r></t>
        <t table:name="Staff"><r><c><p>id</p></c><c><p>name</p></c></r>
        <r><c><p>1</p></c><c><p>Ann</p></c></r><r><c/><c><p>Nobody</p></c></r></t>"#
    ))
}

#[test]
fn cells_are_read_as_they_are_shown() {
    for (name, bytes) in [("t.xlsx", workbook()), ("t.ods", spreadsheet())] {
        reads(
            name,
            &bytes,
            &[],
            SHOWN,
            "only the sheet \"Shops\" is read; --sheet can choose \"Staff\"",
        );
        reads(
            "-.gz",
            gzip(&bytes),
            &["--sheet", "2", "--key", "zip"],
            SHOWN,
            "the header is row 3",
        );
        refuses(name, &bytes, &["--sheet", "staff"], "sheet \"Staff\": row 3: the key is empty");
        let flags = ["--sheet", "Staff", "--skip-bad-rows"];
        reads(name, &bytes, &flags, "id,name\n1,Ann\n", "left out row 3");
        refuses(name, &bytes, &["--sheet", "4"], r#"the sheets are "Empty", "Shops", "Staff""#);

        let folder = TempDir::new().unwrap();
        let database = build(folder.path(), "t.csv", b"id,name\n2,Bob\n", &[]);
        let (server, file) = (Server::start(&database, &[]), write(folder.path(), name, &bytes));
        server.run("put", &[&[file.to_str().unwrap()], &flags[..]].concat()).succeeds();
        assert_eq!(export(&database), "id,name\n1,Ann\n2,Bob\n");
    }
}

#[test]
fn what_repeats_is_read_but_has_limits() {
    let sheet =
        |rows: &str| document(&format!("<t><r><c><p>id</p></c><c><p>n</p></c></r>{rows}</t>"));
    let twice = sheet(r#"<r rows="2"><c columns="2"><p>7</p></c></r>"#);
    reads("t.ods", twice, &[], "id,n\n7,7\n7,7\n", "");
    for (rows, cause) in [
        (r#"<r rows="99999999999"><c><p>7</p></c></r>"#, "more than 16777216 rows"),
        (r#"<r rows="9999999"><c><p>1234567</p></c></r>"#, "the limit of expansion"),
        (r#"<r><c columns="99999999999"><p>7</p></c></r>"#, "at most 4,096 columns"),
        (r#"<r><c><p><text:s text:c="99999999999"/></p></c></r>"#, "the limit is 2000000"),
    ] {
        refuses("t.ods", sheet(rows), &[], cause);
    }
}

#[test]
fn a_formula_with_no_result_gets_a_warning() {
    let folder = TempDir::new().unwrap();
    write(folder.path(), "t.xlsx", workbook());
    let cells =
        "<row><c><v>1</v></c><c><v>2</v></c></row><row><c><v>7</v></c><c><f>3+4</f></c></row>";
    let sheet = format!("<worksheet><sheetData>{cells}</sheetData></worksheet>");
    write(folder.path(), "xl/worksheets/sheet1.xml", sheet);
    let bytes = archives::pack(folder.path(), "zip -qrD t.xlsx xl && cat t.xlsx");
    reads("t.xlsx", bytes, &["--header"], "1,2\n7,\n", "warning: row 2: a formula has no saved");
}
