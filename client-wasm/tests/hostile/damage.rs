//! Messages that are spoiled or refused.

use std::time::Duration;

use gpir_client::session::Session;
use gpir_client::{Error, Protocol};
use gpir_shared::layout::entry::Entry;
use gpir_shared::wire;

use crate::memory::measured;
use crate::mock::{Mock, look_up, record};

fn spoil(rng: &mut fastrand::Rng, bytes: &mut Vec<u8>) {
    let (at, end) = (rng.usize(..bytes.len()), bytes.len());
    match rng.u8(..4) {
        0 => bytes.truncate(at),
        1 => drop(bytes.splice(at..=at, [0xFF, 0xFF, 0xFF, 0xFF, 0x0F])),
        2 => rng.fill(&mut bytes[at..end.min(at + 64)]),
        _ => bytes[at] ^= 1 << rng.u8(..8),
    }
}

#[test]
fn a_spoiled_manifest_answer_or_record_causes_no_panic_and_no_second_query() {
    let (mut rng, mut small) = (fastrand::Rng::with_seed(9), Vec::new());
    Entry { key: b"other", value: b"1" }.write(&mut small);
    Entry { key: b"key", value: b"first\xfesecond" }.write(&mut small);
    for &protocol in Protocol::ALL {
        let good = Mock::new(protocol, &small);
        let mut first = Session::new(good.clone());
        assert_eq!(look_up(&mut first), Ok(2));
        let mut refused = [0; 3];
        for part in (0..3).cycle().take(240) {
            let (mut server, mut record) = (good.clone(), small.clone());
            spoil(&mut rng, [&mut server.manifest, &mut server.reply, &mut record][part]);
            let server = if part == 2 { Mock::new(protocol, &record) } else { server };
            let mut session = Session::new(server);
            if let Some((keys, lease)) = first.save_keys() {
                session.restore_keys(&keys, lease).unwrap();
            }
            let (outcome, usage) = measured(|| look_up(&mut session));
            assert!(usage.peak <= 16 << 20, "{usage:?}");
            // A one-shot reply of another epoch is a refusal, and is not decrypted.
            assert!(session.transport().queries() <= 1 || matches!(outcome, Err(Error::Busy(_))));
            refused[part] += usize::from(outcome.is_err());
        }
        assert!(refused.iter().all(|&count| count > 10), "{refused:?}");
    }
}

#[test]
fn an_answer_with_too_much_noise_is_an_error() {
    for &protocol in Protocol::ALL {
        let mut session = Session::new(Mock::new(protocol, &record()).spoiled());
        assert!(look_up(&mut session).unwrap_err().is_private());
        assert_eq!(session.transport().queries(), 1);
    }
}

#[test]
fn the_client_backs_off_as_told_and_then_gives_up() {
    for &protocol in Protocol::ALL {
        let refusing = |statuses| {
            let mut session = Session::new(Mock { statuses, ..Mock::new(protocol, &record()) });
            (look_up(&mut session), session.transport().clone())
        };
        let (outcome, server) = refusing(vec![429, 503]);
        assert_eq!(outcome, Ok(2));
        assert!(server.slept.len() == 2 && server.slept.iter().all(|time| time.as_secs() >= 2));

        for status in [503, wire::STALE_MANIFEST] {
            let (outcome, server) = refusing(vec![status; 1000]);
            assert_eq!(outcome, Err(Error::Busy("no [2J".into())));
            assert!(
                server.slept.iter().sum::<Duration>().as_secs() <= 30 && server.seen.len() < 40
            );
        }
        assert!(matches!(refusing(vec![500]).0, Err(Error::Refused { status: 500, .. })));
    }
}
