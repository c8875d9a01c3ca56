//! Many keys in one call, and what a server can tell from the work between its requests.

use std::time::Instant;

use gpir_client::session::Session;
use gpir_client::{Error, Protocol};
use gpir_shared::wire;

use crate::memory::measured;
use crate::mock::{Mock, fetch, look_up, record, rows};

fn warmed_up(server: Mock) -> Session<Mock> {
    let mut session = Session::new(server);
    let _ = look_up(&mut session);
    session.transport().seen = Vec::with_capacity(1000);
    session
}

/// Unpacking allocates for each cell, so a count of allocations shows it as a stopwatch would.
#[test]
fn nothing_is_unpacked_until_it_is_opened() {
    for &protocol in Protocol::ALL {
        let good = Mock::new(protocol, &record());
        let work = |server: &Mock, key| {
            let mut session = warmed_up(server.clone());
            let (mut outcomes, usage) = measured(|| fetch(&mut session, &[key; 2]));
            (usage, measured(|| rows(outcomes.remove(0))))
        };
        let (heavy, (found, opening)) = work(&good, "heavy");
        assert!(found == Ok(5000) && opening.allocations > 10_000 && heavy.allocations < 1000);
        assert_eq!([work(&good, "light").0, work(&good.clone().spoiled(), "heavy").0], [heavy; 2]);
    }
}

#[test]
fn a_long_list_goes_in_rounds_and_keeps_only_its_values() {
    for &protocol in Protocol::ALL {
        let keys = ["key", "absent"].repeat(52);
        let mut session = warmed_up(Mock::new(protocol, &record()));
        let (_, short) = measured(|| fetch(&mut session, &keys[..32]));
        let (mut outcomes, long) = measured(|| fetch(&mut session, &keys));
        assert!(long.held < 104 * 256 && long.peak < short.peak + 104 * 256, "{short:?} {long:?}");
        // A miss has nothing to copy, and takes the time of a full record all the same.
        let start = Instant::now();
        outcomes.split_off(100).into_iter().for_each(|outcome| outcome.hand_over(drop));
        assert!(start.elapsed().as_micros() >= 4 * 192);
        assert!(outcomes.into_iter().map(rows).eq([2, 0].repeat(50).into_iter().map(Ok)));
        let widths: Vec<_> = session.transport().seen.iter().map(|&(_, width)| width).collect();
        assert_eq!(widths, [vec![32; 4 * 32], vec![8; 8]].concat());
    }
}

#[test]
fn only_refused_keys_are_asked_again_and_fewer_at_a_time() {
    for &protocol in Protocol::ALL {
        let mut session = warmed_up(Mock::new(protocol, &record()));
        let keys = ["key", "heavy", "absent"].repeat(10);
        session.transport().statuses =
            [vec![200; 4], vec![429; 26], vec![wire::STALE_MANIFEST]].concat();
        let found: Result<Vec<_>, _> = fetch(&mut session, &keys).into_iter().map(rows).collect();
        assert_eq!(found, Ok([2, 5000, 0].repeat(10)));
        let server = session.transport();
        assert_eq!((server.queries(), server.count(wire::MANIFEST)), (30 + 26 + 1, 1));
        assert_eq!(server.seen[30].1, 15);

        server.statuses = vec![200, 500, 200];
        let found: Vec<_> = fetch(&mut session, &keys[..3]).into_iter().map(rows).collect();
        assert!(matches!(found[..], [Ok(2), Err(Error::Refused { status: 500, .. }), Ok(0)]));
    }
}
