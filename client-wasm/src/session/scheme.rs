//! The one part of a lookup that knows the protocol: from a record number to the record.

use gpir_shared::one_shot::Shape;
use gpir_shared::wire::{self, Manifest, Timing, one_shot};
use zeroize::Zeroizing;

use super::{Identity, Request};
use crate::Error;
use crate::secret::one_shot::{Opener, ask};
use crate::secret::{SecretError, Verdict};

/// A protocol's side of one question and its reply.
pub(super) trait Scheme {
    /// What opens the reply to one question.
    type Opener;

    /// No question is longer.
    fn question_bytes(&self) -> usize;

    /// The request that carries a question.
    fn request<'a>(&self, question: &'a [u8]) -> Request<'a>;

    /// A new question. One that has to be repeated is made anew, so even those two look unrelated.
    fn ask(&self, record: u64) -> Result<(Vec<u8>, Self::Opener), SecretError>;

    /// Fails only for what the server knows itself. The rest is in the verdict.
    fn decrypt(&self, opener: &Self::Opener, reply: &[u8]) -> Result<Decrypted, Error>;
}

/// A record's bytes, which count only if the verdict is `Ok`.
pub(super) struct Decrypted {
    pub(super) timing: Timing,
    pub(super) record: Zeroizing<Vec<u8>>,
    pub(super) verdict: Verdict,
}

/// OnionPIRv2: a small query under keys that were uploaded before.
pub(super) struct Onion<'a>(pub(super) &'a Manifest, pub(super) &'a Identity);

impl Scheme for Onion<'_> {
    /// The record number, which unmasks the record.
    type Opener = Zeroizing<u64>;

    fn question_bytes(&self) -> usize {
        wire::Question::MAX_BYTES
    }

    fn request<'a>(&self, question: &'a [u8]) -> Request<'a> {
        Request::new(wire::QUERY, Some(question), wire::Reply::max_bytes(self.0.shape()))
    }

    fn ask(&self, record: u64) -> Result<(Vec<u8>, Self::Opener), SecretError> {
        let Self(manifest, Identity { secret, keys, .. }) = *self;
        let query = secret.query(manifest.shape(), record)?;
        let question = wire::Question { keys: *keys, epoch: manifest.epoch(), query };
        Ok((question.to_bytes(), record.into()))
    }

    fn decrypt(&self, record: &Self::Opener, reply: &[u8]) -> Result<Decrypted, Error> {
        let (shape, mask) = (self.0.shape(), self.0.mask());
        let wire::Reply { timing, answer } = wire::Reply::from_bytes(shape, reply)?;
        let (record, verdict) = self.1.secret.decrypt(shape, mask, **record, &answer)?;
        Ok(Decrypted { timing, record, verdict })
    }
}

/// The one-shot protocol: a request that shares nothing with any other.
pub(super) struct OneShot(Shape, wire::Epoch);

impl OneShot {
    pub(super) fn new(manifest: &Manifest) -> Result<Self, wire::Error> {
        Ok(Self(Shape::of(manifest.layout())?, manifest.epoch()))
    }
}

impl Scheme for OneShot {
    type Opener = Opener;

    fn question_bytes(&self) -> usize {
        one_shot::Question::max_bytes(self.0)
    }

    fn request<'a>(&self, question: &'a [u8]) -> Request<'a> {
        let max_response = one_shot::Reply::max_bytes(self.0);
        Request { unlinked: true, ..Request::new(one_shot::QUERY, Some(question), max_response) }
    }

    fn ask(&self, record: u64) -> Result<(Vec<u8>, Opener), SecretError> {
        let (query, opener) = ask(self.0, record)?;
        Ok((one_shot::Question::new(self.0, query).to_bytes(), opener))
    }

    fn decrypt(&self, opener: &Opener, reply: &[u8]) -> Result<Decrypted, Error> {
        let one_shot::Reply { timing, epoch, answer } = one_shot::Reply::from_bytes(self.0, reply)?;
        if epoch != self.1 {
            let reason = "the database has been laid out anew".into();
            return Err(Error::Refused { status: wire::STALE_MANIFEST, reason });
        }
        let (record, verdict) = opener.decrypt(&answer)?;
        Ok(Decrypted { timing, record, verdict })
    }
}
