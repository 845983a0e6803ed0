//! When bytes leave: the arithmetic of shared links, with no waiting in it.

use std::sync::{Arc, Mutex};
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
/// The most bytes in flight on one path. It is the only bound on a path that has no rate.
const MOST_IN_FLIGHT: usize = 64 << 20;

/// How many bytes a connection sends in its turn, if this is the network's slowest rate.
pub(super) fn chunk_bytes(slowest: Option<Rate>) -> usize {
    let in_a_turn = slowest.map_or(LONGEST_CHUNK, |rate| rate.bytes_in(TURN));
    in_a_turn.clamp(SHORTEST_CHUNK, LONGEST_CHUNK)
}

/// One direction of a link. It carries chunks one after another, in the order of their booking.
pub(super) struct Wire {
    rate: Rate,
    /// When the last chunk that was booked has left. `None` until there is one.
    free_at: Mutex<Option<Instant>>,
}

impl Wire {
    /// An idle wire.
    pub fn new(rate: Rate) -> Self {
        Self {
            rate,
            free_at: Mutex::new(None),
        }
    }

    /// Takes the wire for `bytes` that are there from `ready` on, and tells when they have left.
    fn book(&self, bytes: usize, ready: Instant) -> Instant {
        let mut free_at = lock(&self.free_at);
        let start = free_at.map_or(ready, |free_at| free_at.max(ready));
        let end = start + self.rate.time_for(bytes);
        *free_at = Some(end);
        end
    }
}

/// One direction of one connection.
pub(super) struct Path {
    /// The wires that it crosses, which other paths may cross too.
    pub wires: Vec<Arc<Wire>>,
    /// The time from leaving to arriving.
    pub delay: Duration,
    /// The most that it books at once.
    pub chunk_bytes: usize,
}

impl Path {
    /// Books a chunk that is there from `ready` on, and tells when it has left the last wire.
    ///
    /// Every wire is booked from `ready`, and not from when the one before lets the chunk go. A
    /// booking that lay in the future would keep a shared wire idle while a slow node's is busy.
    pub fn book(&self, bytes: usize, ready: Instant) -> Instant {
        let ends = self.wires.iter().map(|wire| wire.book(bytes, ready));
        ends.max().unwrap_or(ready)
    }

    /// How many bytes may be in flight: enough to fill the path, also while it catches up.
    pub fn window_bytes(&self) -> usize {
        let slowest = self.wires.iter().map(|wire| wire.rate).min();
        let filling = slowest.map_or(MOST_IN_FLIGHT, |rate| rate.bytes_in(self.delay + CATCH_UP));
        filling.min(MOST_IN_FLIGHT) + 2 * self.chunk_bytes
    }
}
