//! Reads a request's body within limits of size and pace.

use std::time::{Duration, Instant};

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use http_body_util::BodyExt;
use tokio::time::timeout_at;

use super::Refusal;
use crate::limits::Pace;

pub(super) async fn read(body: Body, limit: usize, slack: Duration) -> Result<Vec<u8>, Refusal> {
    let mut bytes = Vec::with_capacity(body.size_hint().lower().min(limit as u64) as usize);
    receive(body, limit, slack, |data| bytes.extend_from_slice(data)).await?;
    Ok(bytes)
}

/// The same, and keeps none of it.
pub(super) async fn discard(body: Body, limit: usize, slack: Duration) -> Result<(), Refusal> {
    receive(body, limit, slack, |_| ()).await
}

async fn receive(
    mut body: Body,
    limit: usize,
    slack: Duration,
    mut take: impl FnMut(&[u8]),
) -> Result<(), Refusal> {
    let too_large = || {
        let reason = format!("the body is longer than this route's limit of {limit} bytes");
        Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, reason)
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let mut left = limit;
    let mut pace = Pace::new(slack, Instant::now());
    loop {
        let late = |_| Refusal::new(StatusCode::REQUEST_TIMEOUT, pace.complaint());
        let next = timeout_at(pace.deadline().into(), body.frame()).await.map_err(late)?;
        let Some(frame) = next else { return Ok(()) };
        let frame = frame.map_err(|_| Refusal::bad_request("the body broke off"))?;
        let data = frame.into_data().unwrap_or_default();
        left = left.checked_sub(data.len()).ok_or_else(too_large)?;
        pace.arrived(data.len(), Instant::now());
        take(&data);
    }
}
