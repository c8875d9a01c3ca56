//! Backing off from a server that is busy or away. Only HTTP statuses are looked at here.

use std::time::Duration;

use super::transport::Body;
use super::{Request, Response, Step, Transport};
use crate::Error;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

/// A request that failed.
pub(super) struct Setback {
    pub(super) error: Error,
    /// How long to wait at least, if waiting can help.
    pub(super) wait: Option<Duration>,
}

impl<E: Into<Error>> From<E> for Setback {
    fn from(error: E) -> Self {
        Self { error: error.into(), wait: None }
    }
}

/// The waiting that one call may still do.
pub(super) struct Retry {
    patience: Duration,
    pause: Duration,
    /// Whether the server has ever responded. If not, the address is more likely wrong than down.
    known: bool,
}

impl Retry {
    pub(super) fn new(patience: Duration, known: bool) -> Self {
        Self { patience, pause: FIRST_PAUSE, known }
    }

    /// Repeats a request until it succeeds, waiting cannot help, or patience runs out.
    pub(super) async fn send(
        &mut self,
        transport: &mut impl Transport,
        step: Step,
        request: Request<'_>,
    ) -> Result<Response, Error> {
        loop {
            transport.begin(step);
            match self.judge(transport.send(request).await) {
                Ok(response) => return Ok(response),
                Err(setback) => self.wait(transport, setback).await?,
            }
        }
    }

    /// Lets a success through.
    pub(super) fn judge(&mut self, outcome: Result<Response, String>) -> Result<Response, Setback> {
        self.known |= outcome.is_ok();
        let unreachable = |cause, again: bool| {
            Err(Setback { error: Error::Unreachable(cause), wait: again.then_some(Duration::ZERO) })
        };
        let response = match outcome {
            Ok(response) => response,
            Err(cause) => return unreachable(cause, self.known || self.pause <= 2 * FIRST_PAUSE),
        };
        match (response.status, &response.body) {
            (200..=299, Body::Bytes(bytes, limit)) if bytes.len() > *limit => {
                unreachable(format!("the response is over {limit} bytes"), true)
            }
            (200..=299, _) => Ok(response),
            (408 | 429 | 503, _) => Err(Setback {
                error: Error::Busy(reason(&response)),
                wait: Some(Duration::from_secs(response.retry_after.unwrap_or(0))),
            }),
            (status @ (502 | 504), _) => unreachable(format!("its proxy answered {status}"), true),
            (status, _) => Err(Error::Refused { status, reason: reason(&response) }.into()),
        }
    }

    /// Waits, longer each time. If that cannot help or no patience is left, it fails.
    pub(super) async fn wait(
        &mut self,
        transport: &mut impl Transport,
        Setback { error, wait }: Setback,
    ) -> Result<(), Error> {
        let Some(least) = wait.filter(|_| !transport.is_closed()) else { return Err(error) };
        // Jitter keeps clients that were refused together from coming back together.
        let jitter = self.pause.mul_f64(f64::from(getrandom::u32().unwrap_or(0)) / 2f64.powi(33));
        let time = least.max(self.pause).saturating_add(jitter);
        self.patience = self.patience.checked_sub(time).ok_or(error)?;
        self.pause = LONGEST_PAUSE.min(2 * self.pause);
        transport.begin(Step::Wait);
        transport.sleep(time).await;
        Ok(())
    }
}

/// A server's text, made fit to print.
fn reason(response: &Response) -> String {
    if (300..400).contains(&response.status) {
        return "a redirect, which the client does not follow".into();
    }
    let body = response.bytes();
    let text = String::from_utf8_lossy(&body[..body.len().min(400)]);
    text.trim().replace(char::is_control, " ")
}
