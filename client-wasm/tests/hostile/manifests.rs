//! Manifests that are huge, or made for one client.

use gpir_client::http::block_on;
use gpir_client::session::Session;
use gpir_client::{Error, Options, Protocol};
use gpir_shared::layout::{Layout, Schema};
use gpir_shared::scheme::{Mask, Shape};
use gpir_shared::wire::{self, Manifest, Offer};

use crate::memory::measured;
use crate::mock::{Mock, look_up, record};

#[test]
fn a_manifest_takes_its_size_in_memory_and_one_over_the_limit_takes_none() {
    let layout = Layout::keyed(Schema::files(), 1, 0, (1..1 << 22).collect()).unwrap();
    let shape = Shape::for_records(1 << 22, 1).unwrap();
    let manifest = Manifest::new(layout, shape, Mask::new([0; 32])).unwrap().to_bytes();
    let size = manifest.len();
    let connect = |manifest: &[u8], limit| {
        let mut options = Options::default();
        options.max_manifest_bytes = limit;
        let server = Mock { manifest: manifest.into(), ..Mock::default() };
        let mut session = Session::with_options(server, options);
        // The second stands for a change of layout.
        let (outcome, usage) =
            measured(|| (0..2).try_for_each(|_| block_on(session.connect()).map(drop)));
        (outcome, usage.peak as usize >> 20)
    };
    assert_eq!(connect(&manifest, size), (Ok(()), 16));
    assert_eq!(connect(&manifest, size / 2), (Err(Error::ManifestTooLarge(size / 2)), 0));
    let (outcome, mebibytes) = connect(&vec![1; size], usize::MAX);
    assert!(outcome.is_err() && mebibytes < 16);
}

#[test]
fn a_pinned_client_takes_no_other_manifest_at_the_start_or_later() {
    for &protocol in Protocol::ALL {
        let [common, marked] = [3, 4].map(|mask| Mock::with_mask(protocol, &record(), mask));
        let hash = |server: &Mock| Offer::from_bytes(&server.manifest).unwrap().manifest.hash();
        let (mut options, refusal) = (Options::default(), Error::ManifestNotPinned(hash(&marked)));
        options.manifest_hash = Some(hash(&common).to_string().parse().unwrap());

        let mut session = Session::with_options(marked.clone(), options.clone());
        assert_eq!(
            (look_up(&mut session), session.transport().seen.len()),
            (Err(refusal.clone()), 1)
        );

        let mut session = Session::with_options(common, options);
        assert_eq!(look_up(&mut session), Ok(2));
        *session.transport() = Mock { statuses: vec![wire::STALE_MANIFEST], ..marked };
        assert_eq!(
            [look_up(&mut session), look_up(&mut session)],
            [(); 2].map(|()| Err(refusal.clone()))
        );
        assert_eq!(session.transport().queries(), 1);
    }
}
