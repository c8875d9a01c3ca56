//! Reads a request's body within limits of size and time.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use http_body_util::BodyExt;

use super::Refusal;

pub(super) async fn read(body: Body, limit: usize, time: Duration) -> Result<Vec<u8>, Refusal> {
    let mut bytes = Vec::with_capacity(body.size_hint().lower().min(limit as u64) as usize);
    receive(body, limit, time, |data| bytes.extend_from_slice(data)).await?;
    Ok(bytes)
}

/// The same, and keeps none of it.
pub(super) async fn discard(body: Body, limit: usize, time: Duration) -> Result<(), Refusal> {
    receive(body, limit, time, |_| ()).await
}

async fn receive(
    mut body: Body,
    limit: usize,
    time: Duration,
    mut take: impl FnMut(&[u8]),
) -> Result<(), Refusal> {
    let too_large = || {
        let reason = format!("the body is longer than this route's limit of {limit} bytes");
        Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, reason)
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let collect = async {
        let mut left = limit;
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|_| Refusal::bad_request("the body broke off"))?;
            let data = frame.into_data().unwrap_or_default();
            left = left.checked_sub(data.len()).ok_or_else(too_large)?;
            take(&data);
        }
        Ok(())
    };
    let late = || format!("the body did not arrive within {time:?}");
    let collected = tokio::time::timeout(time, collect).await;
    collected.map_err(|_| Refusal::new(StatusCode::REQUEST_TIMEOUT, late()))?
}
