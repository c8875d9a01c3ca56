//! Fetches a record with the one-shot protocol: one request, which shares nothing with any other.

use gpir_shared::one_shot::Shape;
use gpir_shared::wire::one_shot::{QUERY, Question, Reply};
use gpir_shared::wire::{self, Manifest};

use super::{Fetched, Request, Retry, Step, Transport};
use crate::Error;
use crate::secret::one_shot::ask;

pub(super) async fn fetch(
    transport: &mut impl Transport,
    retry: &mut Retry,
    manifest: &Manifest,
    record: u64,
) -> Result<Fetched, Error> {
    let shape = Shape::of(manifest.layout()).map_err(wire::Error::from)?;
    // A request that is repeated is made anew, so that even those two look unrelated.
    let (reply, opener) = loop {
        transport.begin(Step::MakeQuery);
        let (query, opener) = ask(shape, record)?;
        let (body, max_response) =
            (Question::new(shape, query).to_bytes(), Reply::max_bytes(shape));
        let request = Request { path: QUERY, body: Some(&body), max_response };
        if let Some(reply) = retry.send_once(transport, Step::SendQuery, request).await? {
            break (reply, opener);
        }
    };

    transport.begin(Step::Decode);
    let Reply { timing, epoch, answer } = Reply::from_bytes(shape, &reply)?;
    if epoch != manifest.epoch() {
        let reason = "the database has been laid out anew".into();
        return Err(Error::Refused { status: wire::STALE_MANIFEST, reason });
    }
    let (record, verdict) = opener.decrypt(&answer)?;
    Ok(Fetched { timing, record, verdict })
}
