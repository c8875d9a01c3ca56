//! The wire messages. Ciphertexts are too long to find by chance, so the input is also laid over
//! the start of valid ones.
#![no_main]

use std::sync::LazyLock;

use gpir_shared::layout::Layout;
use gpir_shared::params::KEPT;
use gpir_shared::scheme::{Answer, Ciphertext, Mask, Query, Shape};
use gpir_shared::wire::{KeyId, KeyUpload, Manifest, Offer, Question, Reply, one_shot};

static VALID: LazyLock<(Shape, [Vec<u8>; 3])> = LazyLock::new(|| {
    let shape = Shape::new(16, 1, 1).unwrap();
    let manifest = Manifest::new(Layout::indexed(1, 1).unwrap(), shape, Mask::new([0; 32]));
    let (keys, epoch) = (KeyId([0; 32]), manifest.unwrap().epoch());
    let question = Question { keys, epoch, query: Query::new([0; 32], Clone::clone) };
    let partial = Ciphertext::<KEPT>::zero();
    let reply = Reply {
        timing: Default::default(),
        answer: Answer::compress(std::slice::from_ref(&partial)),
    };
    (shape, [question.to_bytes(), reply.to_bytes(), partial.to_bytes()])
});

static ONE_SHOT: LazyLock<(gpir_shared::one_shot::Shape, [Vec<u8>; 2])> = LazyLock::new(|| {
    use gpir_shared::one_shot::{Answer, Query, Shape};
    let shape = Shape::new(3, 1, 1).unwrap();
    let question = one_shot::Question::new(shape, Query::new(&[[0; _]; _], &[0; 3]));
    let epoch = Question::from_bytes(&VALID.1[0]).unwrap().epoch;
    let answer = Answer::compress(&[[0; _]; 8], &[[0; _]; 8]);
    let reply = one_shot::Reply { timing: Default::default(), epoch, answer };
    (shape, [question.to_bytes(), reply.to_bytes()])
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let over = |valid: &Vec<u8>| [data, valid.get(data.len()..).unwrap_or_default()].concat();
    if let Ok(Offer { manifest, .. }) = Offer::from_bytes(data) {
        let shape = gpir_shared::one_shot::Shape::of(manifest.layout()).unwrap();
        assert!(shape.capacity() >= manifest.layout().records() as u64);
    }
    let [question, reply] = ONE_SHOT.1.each_ref().map(over);
    if let Ok(question) = one_shot::Question::from_bytes(&question) {
        assert_eq!(one_shot::Question::from_bytes(&question.to_bytes()), Ok(question));
    }
    let _ = one_shot::Reply::from_bytes(ONE_SHOT.0, &reply);

    if let Ok(manifest) = Manifest::from_bytes(data) {
        let target = manifest.layout().locate_key("key").or(manifest.layout().locate_index(7));
        assert!((target.unwrap().record() as u64) < manifest.shape().capacity());
        assert_eq!(Manifest::from_bytes(&manifest.to_bytes()), Ok(manifest));
    }
    let _ = KeyUpload::from_bytes(data);

    let (shape, valid) = &*VALID;
    let [question, reply, partial] = valid.each_ref().map(over);
    if let Ok(question) = Question::from_bytes(&question) {
        assert_eq!(Question::from_bytes(&question.to_bytes()), Ok(question));
    }
    let _ = Reply::from_bytes(*shape, &reply);
    if let Ok(ciphertext) = Ciphertext::<KEPT>::from_bytes(&partial) {
        assert_eq!(ciphertext.to_bytes(), partial);
    }
});
