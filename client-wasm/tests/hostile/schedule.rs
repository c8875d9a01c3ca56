//! When an OnionPIRv2 secret is replaced.

use std::time::Duration;

use gpir_client::Protocol;
use gpir_client::session::{Lease, Session};
use gpir_shared::wire;

use crate::mock::{Mock, fetch, look_up, record};

const DAY: Duration = Duration::from_secs(86_400);

#[test]
fn a_secret_serves_256_lookups_whatever_becomes_of_them() {
    let good = Mock::new(Protocol::Onion, &record());
    let refusing = Mock { statuses: vec![500, 503, wire::STALE_MANIFEST], ..good.clone() };
    for server in [good.clone(), good.spoiled(), refusing] {
        let mut session = Session::new(server);
        fetch(&mut session, &["key"]);
        fetch(&mut session, &["key"; 2]);
        let (first, lease) = session.save_keys().unwrap();
        assert_eq!(lease.lookups, 256 - 3);
        session.restore_keys(&first, Lease { lookups: 256, ..lease }).unwrap();
        assert_eq!(session.save_keys().unwrap().1, lease);
        // As if 213 more had been made.
        session.restore_keys(&first, Lease { lookups: 40, ..lease }).unwrap();
        fetch(&mut session, &["key"; 35]);
        assert_eq!(session.transport().count(wire::KEYS), 1);

        session.transport().seen.clear();
        fetch(&mut session, &["key"; 7]);
        let expected = [&[(wire::QUERY, 5); 5][..], &[(wire::KEYS, 1)], &[(wire::QUERY, 2); 2]];
        assert_eq!(session.transport().seen, expected.concat());
        assert_ne!(session.save_keys().unwrap().0[..33], first[..33]);
    }
}

#[test]
fn a_secret_serves_for_a_day_even_if_it_is_saved_or_the_clock_goes_back() {
    let server = Mock { date: 9 * DAY, ..Mock::new(Protocol::Onion, &record()) };
    let mut first = Session::new(server.clone());
    look_up(&mut first).unwrap();
    let (keys, lease) = first.save_keys().unwrap();
    assert_eq!((lease.expires, lease.lookups), (10 * DAY, 255));
    for (date, uploads) in [(10 * DAY - Duration::from_secs(1), 0), (10 * DAY, 1), (8 * DAY, 1)] {
        let mut session = Session::new(Mock { date, ..server.clone() });
        session.restore_keys(&keys, lease).unwrap();
        assert_eq!(
            (look_up(&mut session), session.transport().count(wire::KEYS)),
            (Ok(2), uploads)
        );
    }
}
