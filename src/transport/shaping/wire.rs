//! When bytes leave: the arithmetic of shared links, with no waiting in it.

use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use super::units::Rate;
use crate::base::sync::lock;

/// How long one connection's turn on a wire is, which is also the resolution of Tokio's timer.
const TURN: Duration = Duration::from_millis(1);
const SHORTEST_CHUNK: usize = 64;
const LONGEST_CHUNK: usize = 32 << 10;
/// The most lateness that a busy connection makes up for, in a burst.
pub(super) const CATCH_UP: Duration = Duration::from_millis(100);

/// How many bytes a connection sends in its turn, if this is the network's slowest rate.
pub(super) fn chunk_bytes(slowest: Option<Rate>) -> usize {
    let in_a_turn = slowest.map_or(LONGEST_CHUNK, |rate| rate.bytes_in(TURN));
    in_a_turn.clamp(SHORTEST_CHUNK, LONGEST_CHUNK)
}

/// One direction of a link. It carries chunks one after another, in the order of their booking.
#[derive(Default)]
pub(super) struct Wire {
    /// When the last chunk that was booked has left. `None` until there is one.
    free_at: Mutex<Option<Instant>>,
}

impl Wire {
    /// Takes the wire for `bytes` that are there from `ready` on, and tells when they have left.
    pub fn book(&self, rate: Rate, bytes: usize, ready: Instant) -> Instant {
        let mut free_at = lock(&self.free_at);
        let start = free_at.map_or(ready, |free_at| free_at.max(ready));
        let end = start + rate.time_for(bytes);
        *free_at = Some(end);
        end
    }
}
