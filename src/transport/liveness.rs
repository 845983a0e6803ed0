//! Finding out that a service is gone, during an upload that it answers only much later.
//!
//! A live service answers pings, but a ping stands behind all of the upload that lies in buffers.
//! So does a call over another connection, where the two share a queue.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::meter::Meter;
use crate::protocol::{CallError, Cause, Timing};

/// The longest that bytes are taken to lie in buffers, in timeouts of an empty call. Until then a
/// frozen service looks the same.
pub(super) const LONGEST_QUEUE: u32 = 12;

/// Ends when the connection that `meter` counts has been still for too long. `is_kept` says that it
/// was open before.
pub(super) async fn until_gone(meter: &Meter, is_kept: bool, timing: Timing) -> CallError {
    let (carried_at_start, heard_at_start) = (meter.bytes(), meter.heard());
    let (mut carried, mut still_since) = (carried_at_start, Instant::now());
    loop {
        sleep(timing.tick()).await;
        if meter.bytes() != carried {
            (carried, still_since) = (meter.bytes(), Instant::now());
        }
        let mut limit = timing.call(0) * 2;
        // On a new connection a live service speaks first, whatever lies in buffers.
        if is_kept || meter.heard() != heard_at_start {
            let draining = (carried - carried_at_start) as f64 / timing.least_rate(1);
            limit += Duration::from_secs_f64(draining).min(timing.call(0) * LONGEST_QUEUE);
        }
        if still_since.elapsed() >= limit {
            let seconds = limit.as_secs_f64();
            return Cause::Unreachable.because(format!("it was silent for {seconds:.0} s"));
        }
    }
}
