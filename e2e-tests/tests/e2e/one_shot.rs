//! The one-shot protocol through the whole server, alone and beside OnionPIRv2.

use std::thread;

use gpir_client::secret::one_shot::ask;
use gpir_client::{Client, Error, Protocol, Value};
use gpir_shared::one_shot::Shape;
use gpir_shared::params::PLAINTEXT_BYTES as PLANE;
use gpir_shared::wire::one_shot::{QUERY, Question};
use gpir_shared::wire::{self, admin};
use tempfile::TempDir;

use crate::bench::plan;
use crate::harness::data::*;
use crate::harness::{Asker, Server, gpir, run};
use crate::updates::{put, under_load};

const ALONE: &[&str] = &["--protocol", "one-shot"];

fn client(server: &Server, protocol: Protocol) -> Client {
    let mut client = server.client();
    client.set_protocol(protocol);
    client
}

fn question(rows: usize, slots: usize) -> Vec<u8> {
    let shape = Shape::new(rows, slots, 1).unwrap();
    Question::new(shape, ask(shape, 0).unwrap().0).to_bytes()
}

#[test]
fn one_file_serves_both_and_a_client_takes_the_first_unless_told() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "t.csv", numbered(0..3000, "v").as_bytes(), &[]);
    let server = Server::start(&database, &["--protocol", "one-shot,onion"]);
    assert_eq!(server.client().protocols(), [Protocol::OneShot, Protocol::Onion]);
    let answered = || [0, 1].map(|at| server.status()["protocols"][at]["answered"].clone());
    assert!(server.run("get", &["key2999"]).succeeds().text().contains("v-2999"));
    assert_eq!(server.run("get", &["--protocol", "one-shot", "absent"]).code, 1);
    assert_eq!(
        (answered(), &server.status()["key_cache"]["clients"]),
        ([2.into(), 0.into()], &0.into())
    );
    assert!(server.run("get", &["--protocol", "onion", "key0"]).succeeds().text().contains("v-0"));
    server
        .request("/metrics", None)
        .expect(200, "gpir_protocol_queries_total{protocol=\"onion\"} 1");

    // What a client of 1.0.0 sends and reads.
    assert!(Asker::new(&server, 1).ask(&server, 0).1.windows(3).any(|bytes| bytes == b"key"));
    put(&server, folder.path(), "key,value\nkey7,new\n").succeeds();
    for &protocol in Protocol::ALL {
        assert_eq!(cell(&mut client(&server, protocol), "key7").unwrap(), "new");
    }
}

#[test]
fn what_is_not_offered_or_does_not_fit_is_refused_with_the_reason() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "r", b"x", &["--record-size", "1"]);
    let onion = Server::start(&database, &[]);
    let not_offered = |protocol| Err(Error::NotOffered(Some(protocol)));
    assert_eq!(client(&onion, Protocol::OneShot).get_index(0), not_offered(Protocol::OneShot));
    onion.request(QUERY, Some(&question(1, 1))).expect(409, "does not offer the one-shot");
    let old = Asker::new(&onion, 1);

    let server = Server::start(&database, ALONE);
    let found = [0, 1].map(|index| server.client().get_index(index).unwrap());
    assert_eq!(found, [Some(Value::Raw(b"x".into())), None]);
    server
        .run("get", &["--protocol", "onion", "--index", "0"])
        .fails_with("does not offer the onion");
    server.request(wire::MANIFEST, None).expect(406, "offers only the one-shot protocol");
    server.request(wire::KEYS, Some(&old.upload)).expect(409, "does not offer the onion");
    server.request(wire::QUERY, Some(&old.question(0).to_bytes())).expect(409, "does not offer");
    for (rows, slots) in [(2, 1), (1, 2), (70_000, 1)] {
        server.request(QUERY, Some(&question(rows, slots))).expect(409, "fetch the manifest again");
    }
    server.request(QUERY, Some(&question(1, 1)[..999])).expect(400, "cut short");
    server.request(QUERY, Some(&old.question(0).to_bytes())).expect(400, "not of the one-shot");
    run(gpir().args(["serve", "--protocol", "twice"])).fails_with("choose onion or one-shot");
}

#[test]
fn files_of_several_planes_and_passwords_are_found() {
    let folder = TempDir::new().unwrap();
    let [files, database] = ["files", "files.gpir"].map(|name| folder.path().join(name));
    let contents = [random_bytes(20_000), vec![0; 30_000], vec![0x80; 100], Vec::new()];
    for (name, bytes) in contents.iter().enumerate() {
        write(&files, &name.to_string(), bytes);
    }
    build_from(&files, &database, &[]).succeeds();
    let server = Server::start(&database, ALONE);
    for (name, bytes) in contents.into_iter().enumerate() {
        assert!(server.client().get(&name.to_string()) == Ok(Some(Value::File(bytes))));
    }
    let list = b"5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:9";
    let server = Server::start(&build(folder.path(), "p", list, &[]), ALONE);
    assert_eq!(server.client().get("password"), Ok(Some(Value::Count(9))));
}

#[test]
fn a_database_too_wide_is_refused_at_start_with_the_memory_it_needs() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "r", &vec![7; 2_000_000], &["--record-size", "2000000"]);
    let needed = info(&database)["one_shot"]["memory_bytes"].as_f64().unwrap();
    assert_eq!(info(&database)["suits"], "onion");
    // The cap makes the outcome the same on a machine that has that much.
    let mut serve = std::process::Command::new("sh");
    serve.args(["-c", "ulimit -v 8000000; exec \"$@\"", "sh"]).arg(crate::harness::binary());
    serve.arg("serve").arg(&database).args(["--backend", "cpu", "--listen", "127.0.0.1:0"]);
    run(serve.args(ALONE)).fails_with(&format!("needs {:.1} GiB", needed / f64::from(1 << 30)));
}

#[test]
fn updates_growth_and_reloads_mix_no_versions_and_fail_no_lookup() {
    let folder = TempDir::new().unwrap();
    let version = |letter: &str| format!("key,value\nwide,{}\n", letter.repeat(5000));
    let mut server =
        Server::start(&build(folder.path(), "t.csv", version("a").as_bytes(), &[]), ALONE);
    let mut idle = server.client();
    let look_up = |client: &mut Client| {
        let value = cell(client, "wide").unwrap();
        assert!(value == value[..1].repeat(5000));
        thread::sleep(std::time::Duration::from_millis(50));
    };
    let change = || {
        put(&server, folder.path(), &version("b")).succeeds();
        assert!(cell(&mut server.client(), "wide").unwrap().starts_with('b'));
    };
    let grow = || {
        assert!(
            put(&server, folder.path(), &numbered(0..3000, "v"))
                .succeeds()
                .text()
                .contains("new layout")
        )
    };
    let reload = || drop(server.request(admin::RELOAD, Some(b"")).expect(200, ""));
    under_load(&server, look_up, &[&change, &grow, &reload]);
    assert_eq!(cell(&mut idle, "key2999").unwrap(), "v-2999");

    // These arrive while bands are being packed. Each is served by the time that it returns.
    thread::scope(|scope| {
        for n in 0..8 {
            let server = &server;
            scope.spawn(move || {
                let table = numbered(n..n + 1, "w");
                server.request("/v1/admin/put?name=t.csv", Some(table.as_bytes())).expect(200, "");
                assert_eq!(cell(&mut server.client(), &format!("key{n}")), Some(format!("w-{n}")));
            });
        }
    });
    let packings = server.log().matches("encoded updates").count();
    assert!((2..9).contains(&packings), "{packings} packings for 9 updates");
    server.restart();
    assert_eq!(cell(&mut idle, "key7").unwrap(), "w-7");
}

#[test]
fn ranks_share_bands_and_then_rows_and_take_updates() {
    let folder = TempDir::new().unwrap();
    let (database, bytes) = build_raw(folder.path(), 40);
    for (ranks, protocols) in [(3, "one-shot,onion"), (9, "one-shot")] {
        let flags = ["--protocol", protocols, "--batch", "1"];
        let Some(server) = Server::cluster(&database, ranks, &flags) else { return };
        let mut client = server.client();
        assert!(client.get_index(39) == Ok(Some(Value::Raw(bytes[39 * PLANE..].into()))));
        let (plan, status) =
            (plan(&format!("--size 640KiB --batch 1 --devices {ranks}")), server.status());
        assert_eq!(status["exchanged_bytes"], plan["one_shot"]["exchanged_bytes_per_batch"]);
        assert_eq!(status["devices"][0]["columns"], plan["one_shot"]["columns_per_device"]);

        let new = vec![ranks as u8; PLANE];
        server
            .run("put", &[write(folder.path(), "new", &new).to_str().unwrap(), "--index", "7"])
            .succeeds();
        for protocol in client.protocols().to_vec() {
            client.set_protocol(protocol);
            assert!(client.get_index(7) == Ok(Some(Value::Raw(new.clone()))));
        }
    }
}

#[test]
fn the_benchmark_and_the_plan_agree_and_keep_their_fields() {
    let flags = "bench --protocol one-shot --backend cpu --size 1MiB --batch 3 --rounds 1 --json";
    let result = run(gpir().args(flags.split(' '))).succeeds().json().remove(0);
    assert_eq!([&result["verified"], &result["key_bytes"]], [6, 0]);
    let phases =
        ["expand", "rowsel", "coltor"].map(|name| result["phases"][name].as_f64().unwrap());
    assert!(
        phases[1] > 0.0 && phases.iter().sum::<f64>() <= result["ms_per_query"].as_f64().unwrap()
    );
    for field in ["rows", "columns", "query_bytes", "response_bytes"] {
        assert_eq!(result[field], plan("--size 1MiB")["one_shot"][field], "{field}");
    }
    let large = plan("--size 1GiB");
    let traffic =
        ["query_bytes", "response_bytes"].map(|field| large["one_shot"][field].as_u64().unwrap());
    assert!(traffic.iter().sum::<u64>() <= 352 << 10);
    assert_eq!([&large["suits"], &plan("--size 1MiB")["suits"]], ["one-shot", "onion"]);
    assert!(plan("--size 1TiB")["one_shot"]["log2_failure"].as_f64().unwrap() <= -40.0);
}
