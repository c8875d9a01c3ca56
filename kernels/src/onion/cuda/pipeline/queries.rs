//! Requests in the form that the device thread takes them.

use std::sync::Arc;

use gpir_shared::scheme::EvalKeys;

use super::memory::FULL_CIPHERTEXT;
use crate::Request;
use crate::onion::cuda::kernels::constants::push_ciphertext;

/// A request that the device thread owns.
pub(crate) struct Job {
    pub(crate) keys: Arc<EvalKeys>,
    /// The query's ciphertext, as a device holds it.
    pub(crate) root: Vec<u32>,
}

/// A job whose keys are on the devices.
pub(crate) struct Ready<'a> {
    pub(crate) root: &'a [u32],
    pub(crate) key_slot: usize,
}

pub(crate) fn jobs(batch: &[Request<'_>]) -> Vec<Job> {
    let job = |request: &Request<'_>| {
        let mut root = Vec::with_capacity(FULL_CIPHERTEXT);
        push_ciphertext(&mut root, request.query.ciphertext());
        Job { keys: request.keys.clone(), root }
    };
    batch.iter().map(job).collect()
}
