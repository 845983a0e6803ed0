//! The chain's time, in which deadlines and retention are set.

use std::ops::Add;
use std::time::Duration;

use serde::Serialize;

/// A moment on the chain's clock, to the millisecond. No other clock's reading is a `Time`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(transparent)]
pub struct Time(u64);

impl Time {
    /// Before every other moment.
    pub const START: Self = Self(0);
    /// After every other moment.
    pub const NEVER: Self = Self(u64::MAX);

    /// The moment with this count, as it is written in messages and records.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis)
    }

    /// The same for a field in which 0 stands for none.
    pub fn if_known(millis: u64) -> Option<Self> {
        (millis > 0).then_some(Self(millis))
    }

    /// The inverse of [`Self::from_millis`].
    pub const fn millis(self) -> u64 {
        self.0
    }

    /// How long after `earlier` this is. `None` if it is before.
    pub fn since(self, earlier: Self) -> Option<Duration> {
        self.0.checked_sub(earlier.0).map(Duration::from_millis)
    }
}

/// Saturates at [`Time::NEVER`], since a peer can name any deadline.
impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        let millis = span.as_millis().try_into().unwrap_or(u64::MAX);
        Self(self.0.saturating_add(millis))
    }
}
