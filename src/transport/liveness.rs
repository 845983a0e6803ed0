//! Finding out that a service is gone, during an upload that it answers only much later.
//!
//! A ping cannot tell. It would stand behind all of the upload that lies in buffers, and time out
//! while a thin link still carries that.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::meter::{BUFFERED_BYTES, Meter};
use crate::protocol::{CallError, Cause, Timing};

/// Ends when the upload of `bytes` that `meter` counts is not worth waiting for. `is_up` asks the
/// service over another connection.
pub(super) async fn until_gone<F: Future<Output = bool>>(
    meter: &Meter,
    bytes: usize,
    timing: Timing,
    is_up: impl Fn() -> F,
) -> CallError {
    let pause = timing.call(0) / 2;
    let silence = timing.call(0) * 2;
    let buffered = (bytes as u64).min(BUFFERED_BYTES);
    let draining = Duration::from_secs_f64(buffered as f64 / timing.least_rate(1));
    let heard_at_start = meter.heard();
    let (mut carried, mut still_since) = (meter.bytes(), Instant::now());
    let reason = loop {
        sleep(pause).await;
        let heard = meter.heard();
        let asking = async {
            while !is_up().await {
                sleep(timing.tick()).await;
            }
        };
        // A full service may refuse another connection, and still ping this one.
        if timeout(silence, asking).await.is_err() && meter.heard() == heard {
            break "it does not answer";
        }
        if meter.bytes() != carried {
            (carried, still_since) = (meter.bytes(), Instant::now());
        }
        // A kept connection can have died alone. On the new one, the service speaks first.
        if meter.heard() == heard_at_start && still_since.elapsed() >= silence + draining {
            break "its connection carries nothing";
        }
    };
    Cause::Unreachable.because(reason)
}
