use super::*;
use crate::layout::{Layout, Schema};
use crate::scheme::{Answer, EvalKeys, Mask, Query, Shape};

fn shape() -> Shape {
    Shape::new(16, 2, 1).unwrap()
}

fn manifest(directory: Vec<u32>, mask: u8) -> Result<Manifest, Error> {
    let layout = Layout::keyed(Schema::files(), 1, 7, directory).unwrap();
    Manifest::new(layout, shape(), Mask::new([mask; 32]))
}

fn reply(timing: Timing) -> Reply {
    let answer = Answer::from_bytes(shape(), &vec![7; Answer::bytes(shape())]).unwrap();
    Reply { timing, answer }
}

#[test]
fn lookup_messages_round_trip_within_their_limits() {
    let upload = KeyUpload(EvalKeys::new([1; 32], |_, a| a.clone()));
    let bytes = upload.to_bytes();
    assert!(bytes.len() <= KeyUpload::MAX_BYTES.min(3 << 20));
    assert_eq!(KeyUpload::from_bytes(&bytes), Ok(upload));

    let (keys, epoch) = (KeyId::of(&bytes), manifest(vec![], 0).unwrap().epoch());
    let question = Question { keys, epoch, query: Query::new([2; 32], Clone::clone) };
    let bytes = question.to_bytes();
    assert!(bytes.len() <= Question::MAX_BYTES.min(56 << 10));
    assert_eq!(Question::from_bytes(&bytes), Ok(question));

    let reply = reply(Timing { queue_ms: 1e6, batch: 256, ..Timing::default() });
    let bytes = reply.to_bytes();
    assert!(bytes.len() <= Reply::max_bytes(shape()).min(42 << 10));
    assert_eq!(bytes.len(), self::reply(Timing::default()).to_bytes().len());
    assert_eq!(Reply::from_bytes(shape(), &bytes), Ok(reply));
}

#[test]
fn a_version_1_manifest_has_these_bytes() {
    let mut manifest = manifest(vec![0x0403_0201], 9).unwrap();
    manifest.describe("db", 300, ["k"]);
    let layout = [1, 1, 1, 7, 4, 1, 2, 3, 4];
    let described = [2, b'd', b'b', 0xac, 2, 1, 1, b'k', 0, 0, 0, 0, 0, 0, 0];
    let bytes = [&[1][..], &layout, &[16, 2, 1], &[9; 32], &described].concat();
    assert_eq!(manifest.to_bytes(), bytes);
    assert_eq!(Manifest::from_bytes(&bytes), Ok(manifest));
}

#[test]
fn the_epoch_follows_layout_and_mask_but_not_the_description() {
    let mut first = manifest(vec![5], 0).unwrap();
    let epoch = first.epoch();
    first.describe(&"é".repeat(999), 1, ["a"; 20]);
    assert_eq!((first.epoch(), first.name().len(), first.examples().len()), (epoch, 1024, 8));
    assert_ne!(manifest(vec![6], 0).unwrap().epoch(), epoch);
    assert_ne!(manifest(vec![5], 1).unwrap().epoch(), epoch);
}

#[test]
fn each_fault_is_named() {
    let good = manifest(vec![], 0).unwrap().to_bytes();
    let error = |bytes: &[u8]| Manifest::from_bytes(bytes).unwrap_err().to_string();
    assert_eq!(error(&[]), "the manifest is malformed: it is empty");
    assert_eq!(error(&[2]), "the manifest is in wire format 2, and this release speaks 1");
    assert_eq!(error(&good[..20]), "the manifest is malformed: it is cut short");
    assert_eq!(
        error(&[&good[..], &[0]].concat()),
        "the manifest is malformed: bytes follow its end"
    );
    assert_eq!(error(&[1, 99]), "the manifest is malformed: a field is out of range");
    assert!(manifest(vec![0; 32], 0).unwrap_err().to_string().contains("do not fit its shape"));
    let nan = reply(Timing { rowsel_ms: f32::NAN, ..Timing::default() }).to_bytes();
    assert!(Reply::from_bytes(shape(), &nan).unwrap_err().to_string().contains("a time"));
}

#[test]
fn an_offer_names_its_protocols_and_a_bare_manifest_means_onion() {
    let manifest = manifest(vec![5], 0).unwrap();
    let offered = |prefix: &[u8]| {
        let offer = Offer::from_bytes(&[prefix, &manifest.to_bytes()].concat()).unwrap();
        assert_eq!(offer.manifest, manifest);
        offer.protocols
    };
    let both = [Protocol::OneShot, Protocol::Onion];
    assert_eq!((Offer::prefix(&both), offered(&[2, 2, 2, 1])), (vec![2, 2, 2, 1], both.to_vec()));
    assert_eq!([offered(&[]), offered(&[2, 2, 9, 1])], [[Protocol::Onion]; 2]);
    assert!([&[2][..], &[2, 3, 1], &[2, 0]].iter().all(|cut| Offer::from_bytes(cut).is_err()));
}

#[test]
fn one_shot_messages_round_trip_for_any_count_of_rows() {
    use crate::one_shot::{Answer, Query, Shape};
    for rows in [1, 2, 3, 17, 2049] {
        let (shape, words) = (Shape::new(rows, 2, 1).unwrap(), (0..rows as u32).map(|i| !i));
        let query =
            Query::new(&[[u32::MAX; _]; _], &words.map(u32::swap_bytes).collect::<Vec<_>>());
        let question = one_shot::Question::new(shape, query);
        let bytes = question.to_bytes();
        assert!(bytes.len() <= one_shot::Question::max_bytes(shape));
        assert!(one_shot::Question::from_bytes(&bytes[..bytes.len() - 1]).is_err());
        assert_eq!(one_shot::Question::from_bytes(&bytes).as_ref(), Ok(&question));
        let others = [(rows + 1, 2), (rows, 1)].map(|(rows, slots)| Shape::new(rows, slots, 1));
        assert!(question.fits(shape) && !others.into_iter().any(|s| question.fits(s.unwrap())));

        let answer = Answer::from_bytes(shape, &vec![7; Answer::bytes(shape)]).unwrap();
        let epoch = manifest(vec![], 0).unwrap().epoch();
        let reply = one_shot::Reply { timing: Timing::default(), epoch, answer };
        assert!(reply.to_bytes().len() <= one_shot::Reply::max_bytes(shape));
        assert_eq!(one_shot::Reply::from_bytes(shape, &reply.to_bytes()), Ok(reply));
    }
}
