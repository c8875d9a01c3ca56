//! Fetches a record with OnionPIRv2: keys once, and then a small query for each lookup.

use gpir_shared::wire::{self, KeyId, KeyUpload, Manifest, Question, Reply};

use super::{Fetched, Request, Retry, Step, Transport};
use crate::Error;
use crate::secret::SecretKey;

/// A secret whose evaluation keys the server has accepted.
pub(super) struct Identity {
    pub(super) secret: SecretKey,
    pub(super) keys: KeyId,
}

pub(super) async fn fetch(
    transport: &mut impl Transport,
    retry: &mut Retry,
    identity: &mut Option<Identity>,
    manifest: &Manifest,
    record: u64,
) -> Result<Fetched, Error> {
    let Identity { secret, keys } = match identity {
        Some(identity) => identity,
        none => none.insert(upload_keys(transport, retry).await?),
    };
    transport.begin(Step::MakeQuery);
    let shape = manifest.shape();
    let query = secret.query(shape, record)?;
    let body = Question { keys: *keys, epoch: manifest.epoch(), query }.to_bytes();
    let max_response = Reply::max_bytes(shape);
    let request = Request { path: wire::QUERY, body: Some(&body), max_response };
    let reply = retry.send(transport, Step::SendQuery, request).await?;

    transport.begin(Step::Decode);
    let Reply { timing, answer } = Reply::from_bytes(shape, &reply)?;
    let (record, verdict) = secret.decrypt(shape, manifest.mask(), record, &answer)?;
    Ok(Fetched { timing, record, verdict })
}

/// Every upload has a secret of its own, so asking for keys again gains a server nothing.
pub(super) async fn upload_keys(
    transport: &mut impl Transport,
    retry: &mut Retry,
) -> Result<Identity, Error> {
    transport.begin(Step::MakeKeys);
    let secret = SecretKey::generate()?;
    let body = KeyUpload(secret.keys()?).to_bytes();
    let request = Request { path: wire::KEYS, body: Some(&body), max_response: 0 };
    retry.send(transport, Step::SendKeys, request).await?;
    Ok(Identity { secret, keys: KeyId::of(&body) })
}
