//! GPUs with little memory to spare.

use gpir_shared::wire::admin;
use tempfile::TempDir;

use super::on_gpus;
use crate::bench::plan;
use crate::harness::data::*;
use crate::harness::{Server, run};
use crate::updates::put;

#[test]
fn a_gpu_with_the_planned_memory_is_just_enough() {
    let folder = TempDir::new().unwrap();
    build_raw(folder.path(), 40);
    let plan = plan("--size 640KiB --backend cuda --batch 2");
    let needed = plan["memory_bytes_per_device"].as_u64().unwrap();
    let serve = |bytes: u64| {
        let mut serve =
            on_gpus(&folder, &[], "serve raw.gpir --backend cuda --devices 0 --batch 2");
        serve.env("STAND_IN_MEMORY", bytes.to_string()).env("GPIR_LISTEN", "127.0.0.1:0");
        serve
    };
    run(&mut serve(needed - 1)).fails_with(&format!("{needed} bytes are needed"));
    Server::spawn(serve(needed)).request("/healthz", None).expect(200, "ok");
}

/// Under `auto` too, the server stays on its GPU.
#[test]
fn with_room_for_one_copy_a_new_version_takes_the_old_ones_place_or_is_refused() {
    let folder = TempDir::new().unwrap();
    let mut serve = on_gpus(&folder, &[], "serve t.gpir --devices 0");
    let database = build(folder.path(), "t.csv", numbered(0..2000, "old").as_bytes(), &[]);
    let needed = plan("--size 256KiB --backend cuda")["memory_bytes_per_device"].as_u64().unwrap();
    serve.env("STAND_IN_MEMORY", (needed + (600 << 20)).to_string());
    let server = Server::spawn(serve);
    let check = |key, value, in_place| {
        assert_eq!(cell(&mut server.client(), key).unwrap(), value);
        assert!(server.status()["devices"][0]["name"].as_str().unwrap().starts_with("GPU 0"));
        assert_eq!(server.log().matches("encoding in place").count(), in_place);
    };

    let grown = put(&server, folder.path(), &numbered(2000..4000, "put")).succeeds();
    assert!(grown.text().contains("new layout"), "{}", grown.text());
    check("key3999", "put-3999", 1);
    build(folder.path(), "t.csv", numbered(0..4000, "new").as_bytes(), &[]);
    server.request(admin::RELOAD, Some(b"")).expect(200, "");
    check("key7", "new-7", 2);

    std::fs::rename(build_raw(folder.path(), 4000).0, database).unwrap();
    server.request(admin::RELOAD, Some(b"")).expect(500, "bytes are needed");
    check("key7", "new-7", 2);
}
