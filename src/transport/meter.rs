//! Counting the bytes that sockets carry, and how many of them got a call further.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// What a handshake, a request and the headers may add to a call's own bytes.
const OVERHEAD_BYTES: u64 = 4096;
/// About the most of one call's bytes that lie in the system's buffers, where no meter sees them
/// move.
const BUFFERED_BYTES: u64 = 256 << 10;

/// The bytes that some sockets have carried, both ways. Its clones share one count.
#[derive(Debug, Clone, Default)]
pub struct Meter {
    count: Arc<Count>,
    flow: Arc<Flow>,
}

#[derive(Debug, Default)]
struct Count {
    bytes: AtomicU64,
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
}

impl Meter {
    /// The count so far.
    pub fn bytes(&self) -> u64 {
        self.count.bytes.load(Relaxed)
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
        let bytes = bytes as u64;
        let transfer = Transfer {
            meter: self.clone(),
            start: self.count.moved.load(Relaxed),
            allowance: bytes + bytes / 20 + OVERHEAD_BYTES,
            buffered: bytes.min(BUFFERED_BYTES),
        };
        self.count.credit.fetch_add(transfer.allowance, Relaxed);
        self.flow.calls.fetch_add(1, Relaxed);
        self.flow.buffered.fetch_add(transfer.buffered, Relaxed);
        transfer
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
    start: u64,
    allowance: u64,
    buffered: u64,
}

impl Transfer {
    /// How far it has got.
    pub fn moved(&self) -> u64 {
        let since_start = self.meter.count.moved.load(Relaxed) - self.start;
        since_start.min(self.allowance)
    }

    /// How many calls share the link with it, itself included.
    pub fn sharers(&self) -> usize {
        self.meter.flow.calls.load(Relaxed) as usize
    }

    /// How many of those calls' bytes may still be on their way, though they have been counted.
    pub fn unseen(&self) -> usize {
        self.meter.flow.buffered.load(Relaxed) as usize
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        self.meter.take_credit(self.allowance - self.moved());
        self.meter.flow.calls.fetch_sub(1, Relaxed);
        self.meter.flow.buffered.fetch_sub(self.buffered, Relaxed);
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
        assert_eq!(transfer.moved(), 1050 + OVERHEAD_BYTES);
        assert_eq!((transfer.sharers(), transfer.unseen()), (2, 2000));

        drop(other);
        sibling.add(500);
        assert_eq!(meter.moved_in_all(), transfer.moved() + 10);
        assert_eq!((meter.bytes(), sibling.bytes()), (1_000_050, 510));
    }
}
