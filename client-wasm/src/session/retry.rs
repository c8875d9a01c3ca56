//! Backing off from a server that is busy or away. Only HTTP statuses are looked at here.

use std::time::Duration;

use super::{Request, Response, Step, Transport};
use crate::Error;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// Room for the text of a refusal, or a proxy's error page.
const REFUSAL_BYTES: usize = 16 << 10;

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
    ) -> Result<Vec<u8>, Error> {
        loop {
            if let Some(body) = self.send_once(transport, step, request).await? {
                return Ok(body);
            }
        }
    }

    /// One try. `None` means that it has waited, and that it is time for another.
    pub(super) async fn send_once(
        &mut self,
        transport: &mut impl Transport,
        step: Step,
        mut request: Request<'_>,
    ) -> Result<Option<Vec<u8>>, Error> {
        request.max_response = request.max_response.max(REFUSAL_BYTES);
        transport.begin(step);
        let response = transport.send(request).await;
        self.known |= response.is_ok();
        let (error, seconds) = match response {
            Ok(Response { status: 200..=299, body, .. }) => return Ok(Some(body)),
            Ok(Response { status: 408 | 429 | 503, retry_after, body }) => {
                (Error::Busy(reason(&body)), retry_after)
            }
            Ok(Response { status: status @ (502 | 504), .. }) => {
                (Error::Unreachable(format!("its proxy answered {status}")), None)
            }
            Ok(Response { status, body, .. }) => {
                return Err(Error::Refused { status, reason: reason(&body) });
            }
            Err(cause) if self.known || self.pause <= 2 * FIRST_PAUSE => {
                (Error::Unreachable(cause), None)
            }
            Err(cause) => return Err(Error::Unreachable(cause)),
        };
        self.wait(transport, Duration::from_secs(seconds.unwrap_or(0)), error).await?;
        Ok(None)
    }

    /// Waits for `least` or more, longer each time. With no patience left, fails with `error`.
    pub(super) async fn wait(
        &mut self,
        transport: &mut impl Transport,
        least: Duration,
        error: Error,
    ) -> Result<(), Error> {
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
fn reason(body: &[u8]) -> String {
    let text = String::from_utf8_lossy(&body[..body.len().min(400)]);
    text.trim().replace(char::is_control, " ")
}
