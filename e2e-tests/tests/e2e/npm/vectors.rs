//! The WebAssembly that ships makes the committed test vectors, as the native client does.

use std::fs;

use gpir_client::secret::testing::{self, COMMITTED_VECTORS, seed};
use gpir_shared::layout::Layout;
use gpir_shared::scheme::{Mask, Shape};
use gpir_shared::wire::{KeyUpload, Manifest, Question, Reply};

use super::{node, project};
use crate::harness::run;

#[test]
fn the_wasm_client_makes_the_committed_vectors() {
    let Some(project) = project() else { return };
    let write = |name: &str, bytes: &[u8]| fs::write(project.path().join(name), bytes).unwrap();
    let read = |name: &str| fs::read(project.path().join(name)).unwrap();

    // The inputs of `testing::vectors`, as a server would present them.
    let (shape, mask) = (Shape::new(256, 300, 2).unwrap(), Mask::new(seed(5, 0)));
    let record: Vec<u8> = (0..20_000u32).map(|i| (i * i % 251) as u8).collect();
    let indices = [0, shape.capacity() - 1, 54_321];
    let bytes = shape.record_bytes();
    let layout = Layout::indexed(bytes, shape.capacity() * bytes as u64).unwrap();
    let answer =
        testing::trivial_answer(&testing::key(1), shape, &mask, indices[2], &record).unwrap();
    write("manifest", &Manifest::new(layout, shape, mask).unwrap().to_bytes());
    write("query", &Reply { timing: Default::default(), answer: answer.clone() }.to_bytes());
    let queries = indices.map(|index| [seed(3, index), seed(!3, index)]);
    let seeds = [&[seed(1, 1), seed(2, 1), seed(!2, 1)], queries.as_flattened()].concat();
    write("seeds", seeds.as_flattened());

    run(node(&project, "replay.mjs").args(indices.map(|index| index.to_string()))).succeeds();

    let query = |index| Question::from_bytes(&read(&format!("sent-query-{index}"))).unwrap().query;
    let made = [
        ("keys", KeyUpload::from_bytes(&read("sent-keys")).unwrap().0.to_bytes()),
        ("first-query", query(indices[0]).to_bytes()),
        ("last-query", query(indices[1]).to_bytes()),
        ("answer", answer.as_bytes().to_vec()),
        ("record", read(&format!("record-{}", indices[2]))),
    ];
    let hashes = made.map(|(name, bytes)| format!("{name} {}\n", blake3::hash(&bytes)));
    assert_eq!(hashes.concat(), COMMITTED_VECTORS);
}
