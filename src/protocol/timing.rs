//! How long a caller waits, and how many calls it has open. Neither is part of a deployment.

use std::fmt;
use std::num::{NonZeroU32, NonZeroU64};
use std::time::Duration;

use serde::Deserialize;

use crate::base::text;
use crate::base::v1::cluster_file::TimingV1;

/// The most calls to nodes that one put or get has open, slow ones included.
pub const MAX_OPEN_CALLS: usize = 512;

/// A link counts as moving down to this part of the slowest rate.
const THINNEST_LINK: f64 = 0.01;
/// The most calls that are taken to share such a link.
const MOST_SHARERS: usize = 64;

/// A client's own link, where that seems to be why its put or get failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SlowLink {
    /// What all of its calls moved together.
    pub bytes_per_second: NonZeroU64,
}

impl SlowLink {
    /// `None` if nothing moved, which a dead link and dead nodes would both explain.
    pub fn at(bytes_per_second: u64) -> Option<Self> {
        NonZeroU64::new(bytes_per_second).map(|bytes_per_second| Self { bytes_per_second })
    }
}

impl fmt::Display for SlowLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the client's own link is the limit, unless every node is slow at once: all its calls \
             together moved at most {} a second, and a lower slowest_bytes_per_second would wait for that",
            text::bytes(self.bytes_per_second.get())
        )
    }
}

/// The settings from which every timeout follows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(from = "TimingV1")]
pub struct Timing {
    /// The timeout of a call that carries nothing.
    pub call_milliseconds: NonZeroU32,
    /// The time that a call's bytes take at this rate is added to that. A transfer that keeps
    /// moving may be slower, so long as it is in nobody's way.
    pub slowest_bytes_per_second: NonZeroU64,
    /// How long a client waits for stragglers, beyond twice the time that its quorum took.
    pub grace_milliseconds: u32,
    /// How often a client tries before it gives up.
    pub attempts: NonZeroU32,
}

impl Timing {
    const DEFAULT: Self = Self {
        call_milliseconds: NonZeroU32::new(10_000).unwrap(),
        slowest_bytes_per_second: NonZeroU64::new(1_000_000).unwrap(),
        grace_milliseconds: 2000,
        attempts: NonZeroU32::new(3).unwrap(),
    };

    /// The timeout of a call that carries `bytes`.
    pub fn call(&self, bytes: usize) -> Duration {
        self.empty_call() + self.transfer(bytes)
    }

    /// How long a call that carries `bytes` is given before others are tried beside it.
    pub fn patience(&self, bytes: usize) -> Duration {
        self.empty_call() / 40 + self.transfer(bytes) / 50
    }

    /// How often a transfer is looked at, to see whether it still moves.
    pub fn tick(&self) -> Duration {
        self.empty_call() / 10
    }

    /// The slowest rate, in bytes a second.
    pub fn slowest_rate(&self) -> f64 {
        self.slowest_bytes_per_second.get() as f64
    }

    /// The bytes a second below which one of `sharers` calls on a link counts as standing still.
    pub fn least_rate(&self, sharers: usize) -> f64 {
        self.slowest_rate() * THINNEST_LINK / sharers.clamp(1, MOST_SHARERS) as f64
    }

    /// The least that a client waits for stragglers.
    pub fn grace(&self) -> Duration {
        Duration::from_millis(self.grace_milliseconds.into())
    }

    fn empty_call(&self) -> Duration {
        Duration::from_millis(self.call_milliseconds.get().into())
    }

    fn transfer(&self, bytes: usize) -> Duration {
        Duration::from_millis((bytes as u64).saturating_mul(1000) / self.slowest_bytes_per_second)
    }
}

impl Default for Timing {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl From<TimingV1> for Timing {
    fn from(stored: TimingV1) -> Self {
        let default = Self::DEFAULT;
        Self {
            call_milliseconds: stored
                .call_milliseconds
                .unwrap_or(default.call_milliseconds),
            slowest_bytes_per_second: stored
                .slowest_bytes_per_second
                .unwrap_or(default.slowest_bytes_per_second),
            grace_milliseconds: stored
                .grace_milliseconds
                .unwrap_or(default.grace_milliseconds),
            attempts: stored.attempts.unwrap_or(default.attempts),
        }
    }
}

impl From<Timing> for TimingV1 {
    fn from(timing: Timing) -> Self {
        Self {
            call_milliseconds: Some(timing.call_milliseconds),
            slowest_bytes_per_second: Some(timing.slowest_bytes_per_second),
            grace_milliseconds: Some(timing.grace_milliseconds),
            attempts: Some(timing.attempts),
        }
    }
}
