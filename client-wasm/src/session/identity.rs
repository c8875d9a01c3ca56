//! An OnionPIRv2 secret whose keys the server holds, and the schedule on which it is replaced.
//!
//! A server that watches for reactions gets one try at a secret with each lookup. The schedule
//! bounds its tries. Nothing decrypted has a say in it: a change after an error would be a reaction.

use std::time::Duration;

use gpir_shared::wire::{self, KeyId, KeyUpload};
use zeroize::Zeroizing;

use super::{Request, Retry, Step, Transport};
use crate::Error;
use crate::secret::SecretKey;

const LOOKUPS: usize = 256;
const LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

/// What a secret may still do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease {
    /// When it ends, as the time since 1970.
    pub expires: Duration,
    /// The lookups that are left.
    pub lookups: usize,
}

pub(super) struct Identity {
    pub(super) secret: SecretKey,
    pub(super) keys: KeyId,
    pub(super) lease: Lease,
}

impl Identity {
    /// Every upload has a secret of its own, so asking for keys again gains a server nothing.
    pub(super) async fn upload(
        transport: &mut impl Transport,
        retry: &mut Retry,
    ) -> Result<Self, Error> {
        transport.begin(Step::MakeKeys);
        let lease = Lease { expires: transport.date() + LIFETIME, lookups: LOOKUPS };
        let secret = SecretKey::generate()?;
        let body = KeyUpload(secret.keys()?).to_bytes();
        retry.send(transport, Step::SendKeys, Request::new(wire::KEYS, Some(&body), 0)).await?;
        Ok(Self { secret, keys: KeyId::of(&body), lease })
    }

    /// Whether it must be replaced. A clock that was set back must not lengthen its life.
    pub(super) fn is_spent(&self, date: Duration) -> bool {
        let left = self.lease.expires.saturating_sub(date);
        !(1..=LOOKUPS).contains(&self.lease.lookups) || left.is_zero() || left > LIFETIME
    }

    pub(super) fn save(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new([&[wire::VERSION][..], self.secret.seed(), &self.keys.0].concat())
    }

    pub(super) fn restore(saved: &[u8], lease: Lease) -> Result<Self, Error> {
        let Some(([seed, keys], [])) = saved.strip_prefix(&[wire::VERSION]).map(<[u8]>::as_chunks)
        else {
            return Err(Error::SavedKeys);
        };
        Ok(Self { secret: SecretKey::from_seed(seed), keys: KeyId(*keys), lease })
    }
}
