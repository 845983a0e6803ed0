//! Counting the bytes that sockets carry, and how many of them got a call further.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use crate::base::sync::lock;

/// About the most of one call's bytes that lie in the system's buffers, where no meter sees them
/// move.
pub(super) const BUFFERED_BYTES: u64 = 256 << 10;

/// The bytes that some sockets have carried, both ways. Its clones share one count.
#[derive(Debug, Clone, Default)]
pub struct Meter {
    count: Arc<Count>,
    flow: Arc<Flow>,
}

#[derive(Debug, Default)]
struct Count {
    bytes: AtomicU64,
    /// Those of them that came from the peer.
    heard: AtomicU64,
    /// How many more bytes count as moved. Without this cap, a peer could pass pings off as
    /// progress for ever.
    credit: AtomicU64,
    moved: AtomicU64,
}

/// What the calls of one put or get have in common, since they share the caller's link.
#[derive(Debug, Default)]
struct Flow {
    moved: AtomicU64,
    calls: AtomicU64,
    buffered: AtomicU64,
    /// `None` before the first call.
    answered: Mutex<Option<Answered>>,
}

/// The calls of a flow that have been answered, and whose bytes have therefore left the buffers.
#[derive(Debug, Clone, Copy)]
struct Answered {
    bytes: u64,
    first_began: Instant,
    last_ended: Instant,
}

impl Meter {
    /// What a handshake, a request and the headers may add to a call's own bytes.
    pub const OVERHEAD_BYTES: u64 = 4096;

    /// The count so far.
    pub fn bytes(&self) -> u64 {
        self.count.bytes.load(Relaxed)
    }

    /// Those of them that came from the peer.
    pub fn heard(&self) -> u64 {
        self.count.heard.load(Relaxed)
    }

    /// A meter with a count of its own, for other calls of the same put or get.
    pub fn sibling(&self) -> Self {
        Self {
            count: Arc::default(),
            flow: self.flow.clone(),
        }
    }

    /// The bytes that the calls of this meter and its siblings expected, and have carried.
    pub fn moved_in_all(&self) -> u64 {
        self.flow.moved.load(Relaxed)
    }

    /// Starts to follow a call that is to carry `bytes`.
    pub(super) fn expect(&self, bytes: usize) -> Transfer {
        let transfer = Transfer {
            meter: self.clone(),
            bytes: bytes as u64,
            start: self.count.moved.load(Relaxed),
            heard_at_start: self.heard(),
        };
        self.count.credit.fetch_add(transfer.allowance(), Relaxed);
        self.flow.calls.fetch_add(1, Relaxed);
        self.flow.buffered.fetch_add(transfer.buffered(), Relaxed);
        let now = Instant::now();
        lock(&self.flow.answered).get_or_insert(Answered {
            bytes: 0,
            first_began: now,
            last_ended: now,
        });
        transfer
    }

    /// As [`Self::add`], for bytes that came from the peer.
    pub(super) fn add_heard(&self, bytes: usize) {
        self.count.heard.fetch_add(bytes as u64, Relaxed);
        self.add(bytes);
    }

    pub(super) fn add(&self, bytes: usize) {
        let bytes = bytes as u64;
        self.count.bytes.fetch_add(bytes, Relaxed);
        let moved = self.take_credit(bytes);
        self.count.moved.fetch_add(moved, Relaxed);
        self.flow.moved.fetch_add(moved, Relaxed);
    }

    /// Returns how much of `wanted` there was.
    fn take_credit(&self, wanted: u64) -> u64 {
        let take = |credit: u64| credit.saturating_sub(wanted);
        self.count.credit.update(Relaxed, Relaxed, take).min(wanted)
    }
}

/// One call that carries bytes, while it is open.
pub(super) struct Transfer {
    meter: Meter,
    bytes: u64,
    start: u64,
    heard_at_start: u64,
}

impl Transfer {
    /// What it is to carry.
    pub fn bytes(&self) -> usize {
        self.bytes as usize
    }

    /// The most that counts as moved, with its framing.
    fn allowance(&self) -> u64 {
        self.bytes + self.bytes / 20 + Meter::OVERHEAD_BYTES
    }

    fn buffered(&self) -> u64 {
        self.bytes.min(BUFFERED_BYTES)
    }

    /// How far it has got.
    pub fn moved(&self) -> u64 {
        let since_start = self.meter.count.moved.load(Relaxed) - self.start;
        since_start.min(self.allowance())
    }

    /// How many calls share the link with it, itself included.
    pub fn sharers(&self) -> usize {
        self.meter.flow.calls.load(Relaxed) as usize
    }

    /// How many of those calls' bytes may still be on their way, though they have been counted.
    pub fn unseen(&self) -> usize {
        self.meter.flow.buffered.load(Relaxed) as usize
    }

    /// Whether the peer has sent anything since it began.
    pub fn is_heard(&self) -> bool {
        self.meter.heard() > self.heard_at_start
    }

    /// Notes that the peer has answered it.
    pub fn note_answer(&self) {
        if let Some(answered) = &mut *lock(&self.meter.flow.answered)
            && self.bytes > 0
        {
            answered.bytes += self.bytes;
            answered.last_ended = Instant::now();
        }
    }

    /// How long after it `stopped` the unseen bytes will have left, at half the rate of the calls that
    /// were answered. `None` while those had fewer bytes, since f nodes could answer without reading.
    pub fn time_by_others(&self, stopped: Instant) -> Option<Duration> {
        let answered = (*lock(&self.meter.flow.answered))?;
        let share = self.unseen() as f64 / answered.bytes as f64;
        let took = answered.last_ended - answered.first_began;
        let until_last = answered.last_ended.saturating_duration_since(stopped);
        (share <= 1.0).then(|| until_last + took.mul_f64(2.0 * share))
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        self.meter.take_credit(self.allowance() - self.moved());
        self.meter.flow.calls.fetch_sub(1, Relaxed);
        self.meter.flow.buffered.fetch_sub(self.buffered(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_bytes_that_a_call_expects_count_as_moved() {
        let meter = Meter::default();
        let sibling = meter.sibling();
        meter.add(50);
        let transfer = meter.expect(1000);
        let other = sibling.expect(1000);
        meter.add(1_000_000);
        sibling.add(10);
        assert_eq!(transfer.moved(), 1050 + Meter::OVERHEAD_BYTES);
        assert_eq!((transfer.sharers(), transfer.unseen()), (2, 2000));

        drop(other);
        sibling.add(500);
        assert_eq!(meter.moved_in_all(), transfer.moved() + 10);
        assert_eq!((meter.bytes(), sibling.bytes()), (1_000_050, 510));
    }
}
