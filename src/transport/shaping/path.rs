//! The links that one direction of a connection crosses, as they are at each moment.

use std::time::Duration;

use tokio::time::Instant;

use super::cable::{Cable, Direction};
use super::units::Rate;
use super::wire::{self, CATCH_UP};

/// The most bytes in flight on one path. It is the only bound on a path that has no rate.
const MOST_IN_FLIGHT: usize = 64 << 20;

/// One direction of one connection.
pub(super) struct Path {
    /// Other paths may cross these too.
    cables: Vec<Cable>,
    direction: Direction,
    /// The slowest rate of those other paths. Connections take turns by the chunk, so all have
    /// chunks of one length.
    neighbours: Option<Rate>,
}

impl Path {
    /// Both directions over `cables`, the outward one first.
    pub fn pair(cables: Vec<Cable>, neighbours: Option<Rate>) -> [Self; 2] {
        [Direction::Outward, Direction::Inward].map(|direction| Self {
            cables: cables.clone(),
            direction,
            neighbours,
        })
    }

    /// The time from leaving to arriving.
    pub fn delay(&self) -> Duration {
        self.cables.iter().map(|cable| cable.state().delay()).sum()
    }

    fn slowest(&self) -> Option<Rate> {
        let rates = self.cables.iter().filter_map(|cable| cable.state().rate);
        rates.min()
    }

    /// The most that it books at once.
    pub fn chunk_bytes(&self) -> usize {
        wire::chunk_bytes(self.slowest().into_iter().chain(self.neighbours).min())
    }

    /// Waits for as long as it is cut.
    pub async fn joined(&self) {
        for cable in &self.cables {
            cable.joined().await;
        }
    }

    /// Books a chunk that is there from `ready` on, and tells when it has left the last cable.
    ///
    /// Every cable is booked from `ready`, and not from when the one before lets the chunk go. A
    /// booking that lay in the future would keep a shared cable idle while a slow node's is busy.
    pub fn book(&self, bytes: usize, ready: Instant) -> Instant {
        let book = |cable: &Cable| cable.book(self.direction, bytes, ready);
        self.cables.iter().map(book).max().unwrap_or(ready)
    }

    /// How many bytes may be in flight: enough to fill the path, also while it catches up.
    pub fn window_bytes(&self) -> usize {
        let fill = |rate: Rate| rate.bytes_in(self.delay() + CATCH_UP);
        let filling = self.slowest().map_or(MOST_IN_FLIGHT, fill);
        filling.min(MOST_IN_FLIGHT) + 2 * self.chunk_bytes()
    }
}
