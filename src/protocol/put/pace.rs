//! How fast a round's sends move, and whether those that are left keep up with those that voted.

use std::time::Duration;

/// A send is behind when it is this many times slower than those that have voted were.
const LAG: f64 = 4.0;

/// How far the sends of a put have got.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Reading {
    /// When it was taken.
    pub at: Duration,
    /// The bytes that they have moved.
    pub bytes: u64,
    /// The time that they have been open, summed over all of them.
    send_seconds: f64,
}

impl Reading {
    /// The reading after this one, with `open` sends in between.
    pub fn next(self, bytes: u64, open: usize, now: Duration) -> Self {
        let seconds = now.saturating_sub(self.at).as_secs_f64();
        Self {
            at: now,
            bytes,
            send_seconds: self.send_seconds + open as f64 * seconds,
        }
    }

    /// The bytes a second of all sends together, since an `earlier` reading.
    pub fn rate_since(self, earlier: Self) -> f64 {
        let seconds = (self.at - earlier.at).as_secs_f64();
        (self.bytes - earlier.bytes) as f64 / seconds.max(f64::EPSILON)
    }

    fn rate_of_each_since(self, earlier: Self) -> f64 {
        let seconds = self.send_seconds - earlier.send_seconds;
        (self.bytes - earlier.bytes) as f64 / seconds.max(f64::EPSILON)
    }
}

/// The pace that a round's voters have set.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pace {
    /// The bytes a second of one send, up to the last vote. Stragglers cannot wear it down.
    of_voters: f64,
    /// When the open sends were last found to keep up.
    kept_up: Reading,
}

impl Pace {
    /// The pace from a round's `start` to a `vote`.
    pub fn new(start: Reading, vote: Reading) -> Self {
        Self {
            of_voters: vote.rate_of_each_since(start),
            kept_up: vote,
        }
    }

    /// Whether the open sends have kept up since they last did.
    pub fn is_kept(&mut self, now: Reading) -> bool {
        let rate = now.rate_of_each_since(self.kept_up);
        let is_kept = rate > 0.0 && rate * LAG >= self.of_voters;
        if is_kept {
            self.kept_up = now;
        }
        is_kept
    }
}
