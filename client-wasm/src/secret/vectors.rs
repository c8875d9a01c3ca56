//! The test vectors of `docs/specification.md`, made by the client's own code.

use std::fmt::{Debug, Display, Write};

use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use gpir_shared::layout::entry::{self, Entry};
use gpir_shared::layout::{Layout, Schema};
use gpir_shared::one_shot;
use gpir_shared::params::{CONVERT, EXPAND, LIMBS, N, PRIMES, SELECT, modulus};
use gpir_shared::ring::{Ntt, Poly};
use gpir_shared::scheme::{Answer, Mask, Shape};
use gpir_shared::wire::{self, KeyId, KeyUpload, Manifest, Offer, Protocol};

use super::one_shot::ask_predictably;
use super::sample::Gaussian;
use super::testing::{self, seed};

const RECORD: u64 = 54_321;
const PAGE: &str = include_str!("../../../docs/specification.md");

#[derive(Default)]
struct Sheet(String);

impl Sheet {
    fn line(&mut self, name: &str, value: impl Display) {
        writeln!(self.0, "{name:<26} {value}").unwrap();
    }

    fn heading(&mut self, text: &str) {
        writeln!(self.0, "{}# {text}", if self.0.is_empty() { "" } else { "\n" }).unwrap();
    }

    fn numbers(&mut self, name: &str, all: &[impl Debug]) {
        let [a, b, c, d, .., z] = all else { panic!("{name} is short") };
        self.line(name, format!("{a:?} {b:?} {c:?} {d:?} … {z:?}"));
    }

    fn points(&mut self, name: &str, poly: &Poly<Ntt, LIMBS>) {
        self.numbers(name, &poly.limbs()[LIMBS - 1]);
    }

    fn bytes(&mut self, name: &str, bytes: &[u8]) {
        let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        if bytes.len() > 200 {
            self.line(name, format!("{} bytes: {}…", bytes.len(), hex(&bytes[..24])));
            return self.line("  BLAKE3", blake3::hash(bytes));
        }
        for (number, part) in bytes.chunks(40).enumerate() {
            self.line(if number == 0 { name } else { "" }, hex(part));
        }
    }
}

fn samples(mut stream: Gaussian, count: usize) -> Vec<i32> {
    let mut words = vec![0; count];
    stream.add_to(&mut words);
    words.into_iter().map(u32::cast_signed).collect()
}

fn damaged_answer(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    ChaCha20Rng::from_seed(seed(7, 0)).fill_bytes(&mut bytes);
    bytes
}

fn keys_and_records(sheet: &mut Sheet) {
    let names = || ["town", "land", "zip"].map(String::from).to_vec();
    let table = Schema::table(names(), Some(0), true).unwrap();
    let directory = vec![1 << 30, 2 << 30, 3 << 30];
    let keyed =
        |schema| Layout::keyed(schema, 1, 0x0123_4567_89AB_CDEF, directory.clone()).unwrap();
    let (shape, mask) = (Shape::new(16, 1, 1).unwrap(), Mask::new(seed(5, 0)));
    let mut manifest = Manifest::new(keyed(table.clone()), shape, mask).unwrap();
    manifest.describe("towns", 300, ["Oslo"]);
    sheet.heading("A table of town, land and zip, by town in any case. It has 4 records.");
    sheet.bytes("offer", &[Offer::prefix(Protocol::ALL), manifest.to_bytes()].concat());
    sheet.line("hash", manifest.hash());
    let (mut record, value) = (Vec::new(), b"Gie\xc3\x9fen\xfdDE\xff\xfb35390\xfe\xfc\xff");
    Entry { key: b"giessen", value }.write(&mut record);
    sheet.bytes("an entry", &record);
    let Ok(crate::Value::Rows { rows, .. }) = table.value(b"giessen", value) else { panic!() };
    for row in rows {
        let cell = |cell: Option<String>| cell.map_or("absent".into(), |text| format!("{text:?}"));
        sheet.line("  a row", row.into_iter().map(cell).collect::<Vec<_>>().join(" "));
    }

    sheet.heading("Stored keys, and where they lie under that seed and directory.");
    let cases = [
        ("table, any case", table, " GIEẞEN\t"),
        ("list", Schema::list(false), "Tromso\u{308}"),
        ("columns", Schema::table_by(names(), vec![0, 2], false).unwrap(), "a, \"b\"\t 01"),
        ("files", Schema::files(), "a/B.txt "),
        ("SHA-1", Schema::passwords(), "pä𝄞"),
        ("NTLM", Schema::ntlm_passwords(), "pä𝄞"),
    ];
    for (name, schema, typed) in cases {
        let (key, layout) = (schema.stored_key(typed), keyed(schema));
        let parts: Vec<_> =
            typed.splitn(layout.schema().key_columns().len().max(1), '\t').collect();
        sheet
            .line(name, parts.iter().map(|part| format!("{part:?}")).collect::<Vec<_>>().join(" "));
        sheet.bytes("  stored", &key);
        let (seed, record) = (layout.seed().unwrap(), layout.locate_key(typed).unwrap().record());
        sheet.line("  position, record", format!("{} {record}", entry::position(seed, &key)));
    }
}

fn onion(sheet: &mut Sheet, manifest: &Manifest) {
    let (key, shape) = (testing::key(1), manifest.shape());
    let lifted = |small: &[i32]| Poly::<_, LIMBS>::from_fn(|l, i| PRIMES[l].lift(small[i])).ntt();
    let s = samples(Gaussian::new(&seed(1, 1)), N);
    sheet.heading("OnionPIRv2");
    sheet.line("Q", modulus(LIMBS));
    for gadget in [EXPAND[0], CONVERT, SELECT] {
        let name = format!("W({}, {}, 0)", gadget.digits(), gadget.bits());
        sheet.line(&name, gadget.weight(0));
    }
    sheet.numbers("s", &s);
    sheet.points("s, points", &lifted(&s));

    let (keys, errors) = (testing::keys(&key, 1), samples(Gaussian::new(&seed(!2, 1)), 45 * N));
    let query = testing::query(&key, shape, RECORD).unwrap();
    let ciphertexts = [
        ("key 0", &keys.evk(0)[0], &errors[..N]),
        ("key 44", &keys.square()[3], &errors[44 * N..]),
        ("query", query.ciphertext(), &samples(Gaussian::new(&seed(!3, RECORD)), N)),
    ];
    for (name, ciphertext, e) in ciphertexts {
        let m = ciphertext.b.clone() - &(ciphertext.a.clone() * &lifted(&s)) - &lifted(e);
        sheet.points(&format!("{name}: uniform, points"), &ciphertext.a);
        sheet.numbers("  e", e);
        sheet.points("  m, points", &m);
        sheet.points("  b, points", &ciphertext.b);
        let m = m.intt();
        let slots = m.limbs()[LIMBS - 1].iter().enumerate().filter(|_| name == "query");
        for (slot, x) in slots.filter(|&(_, &x)| x != 0) {
            sheet.line(
                &format!("  slot {slot}"),
                format!("depth {}, m mod q {x}", shape.depth(slot)),
            );
        }
    }
    let upload = KeyUpload(keys).to_bytes();
    sheet.bytes("key upload", &upload);
    let question = wire::Question { keys: KeyId::of(&upload), epoch: manifest.epoch(), query };
    sheet.bytes("question", &question.to_bytes());

    let answer = Answer::from_bytes(shape, &damaged_answer(Answer::bytes(shape))).unwrap();
    let [a, b] = answer.planes().next().unwrap();
    sheet.numbers("answer: a", &a);
    sheet.numbers("  b", &b);
    let phases = testing::answer_phase(&key, &answer).into_iter().map(|phase| phase >> (128 - 45));
    sheet.numbers("  x", &phases.map(|phase| (phase + 3584) % (1 << 45)).collect::<Vec<_>>());
    let mut stream = [0; 16];
    manifest.mask().apply(RECORD, &mut stream);
    sheet.bytes("  mask's stream", &stream);
    sheet.bytes("  record", &key.decrypt(shape, manifest.mask(), RECORD, &answer).unwrap().0);
}

fn one_shot(sheet: &mut Sheet, manifest: &Manifest) {
    use one_shot::params::{KEY_POLYS, N};
    sheet.heading("One-shot");
    for (records, planes) in [(1, 1), (65_536, 1), (200_000, 1), (1 << 26, 1), (1 << 19, 128)] {
        let shape = one_shot::Shape::for_records(records, planes).unwrap();
        let grid = format!("{} rows, {} bands", shape.rows(), shape.bands());
        sheet.line(&format!("R {records}, planes {planes}"), grid);
    }
    let shape = one_shot::Shape::of(manifest.layout()).unwrap();
    let (query, opener) = ask_predictably(1, shape, RECORD).unwrap();
    let mut stream = Gaussian::new(&seed(6, 1));
    sheet.numbers("s", &[(); N].map(|()| stream.ternary()));
    let errors = samples(stream, KEY_POLYS * N + shape.rows());
    for n in [0, KEY_POLYS - 1] {
        sheet.numbers(&format!("key {n}: p"), &one_shot::public::w()[n]);
        sheet.numbers("  e", &errors[n * N..][..N]);
        sheet.numbers("  polynomial", &query.keys()[n]);
    }
    sheet.numbers("selector: p₇", &one_shot::public::a(0));
    sheet.numbers("  e", &errors[KEY_POLYS * N..]);
    sheet.numbers("  as it travels", &query.selector().iter().map(|x| x >> 4).collect::<Vec<_>>());
    sheet.bytes("question", &wire::one_shot::Question::new(shape, query).to_bytes());

    let answer = damaged_answer(one_shot::Answer::bytes(shape));
    let (mut a, mut b) = ([0; N], [0; N]);
    one_shot::Answer::expand(answer.first_chunk().unwrap(), &mut a, &mut b);
    let answer = one_shot::Answer::from_bytes(shape, &answer).unwrap();
    sheet.numbers("answer, band 0: a", &a.map(|a| a >> 14));
    sheet.numbers("  b", &b.map(|b| b >> 19));
    sheet.numbers("  x", &opener.phases(&answer).unwrap()[0].map(|x| x.wrapping_add(7 << 20)));
    sheet.bytes("  record", &opener.decrypt(&answer).unwrap().0);
}

#[test]
fn the_vectors_of_the_specification_are_current() {
    let mut sheet = Sheet::default();
    keys_and_records(&mut sheet);
    let layout = Layout::indexed(16_384, 60_001 * 16_384).unwrap();
    let shape = Shape::new(256, 235, 1).unwrap();
    let manifest = Manifest::new(layout, shape, Mask::new(seed(5, 0))).unwrap();
    sheet.heading("The database of both protocols' vectors: 60,001 items of 16 KiB, by index.");
    sheet.bytes("manifest", &manifest.to_bytes());
    sheet.line("hash", manifest.hash());
    onion(&mut sheet, &manifest);
    one_shot(&mut sheet, &manifest);

    let published = PAGE.split_once("```vectors\n").unwrap().1.split_once("```").unwrap().0;
    assert!(published == sheet.0, "the page should have:\n```vectors\n{}```", sheet.0);
}
