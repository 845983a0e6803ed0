//! One party's link, which can be slowed, cut and healed while its connections are open.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::units::{Rate, RoundTrip};
use super::wire::Wire;
use crate::transport::watched::Watched;

/// What a link is like. The default is a healed one, which limits nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct LinkState {
    /// Whether nothing crosses it. What was under way waits, and nobody is told.
    pub cut: bool,
    /// Its rate, each way.
    pub rate: Option<Rate>,
    /// What it adds to the time there and back.
    pub round_trip: Option<RoundTrip>,
}

impl LinkState {
    /// Whether it limits nothing.
    pub fn is_healed(self) -> bool {
        self == Self::default()
    }

    /// The time that it adds each way.
    pub(super) fn delay(self) -> Duration {
        self.round_trip.map_or(Duration::ZERO, RoundTrip::time) / 2
    }
}

/// As in "cut", "healed" or "1Mbit, round trip 200ms".
impl fmt::Display for LinkState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [
            self.is_healed().then(|| "healed".into()),
            self.cut.then(|| "cut".into()),
            self.rate.map(|rate| rate.to_string()),
            self.round_trip.map(|time| format!("round trip {time}")),
        ];
        let given: Vec<String> = parts.into_iter().flatten().collect();
        f.write_str(&given.join(", "))
    }
}

/// Which way bytes cross a cable. The two ways do not slow each other.
#[derive(Debug, Clone, Copy)]
pub(super) enum Direction {
    /// From the end that a [`ShapedStream`](super::stream::ShapedStream) is.
    Outward,
    /// To that end.
    Inward,
}

/// A link that any number of connections share fairly. Its clones are the same link, and it starts
/// out healed.
#[derive(Clone, Default)]
pub struct Cable(Arc<Strands>);

#[derive(Default)]
struct Strands {
    state: Watched<LinkState>,
    outward: Wire,
    inward: Wire,
}

impl Cable {
    /// A link that is in `state`.
    pub fn new(state: LinkState) -> Self {
        let cable = Self::default();
        cable.set(state);
        cable
    }

    /// What it is like now.
    pub fn state(&self) -> LinkState {
        self.0.state.get()
    }

    /// Changes it, for the connections that are open too.
    pub fn set(&self, state: LinkState) {
        self.0.state.set(state);
    }

    /// Waits for as long as it is cut.
    pub async fn joined(&self) {
        self.0.state.wait_for(|state| !state.cut).await;
    }

    /// Waits as a message of no length does, which crosses it this many times.
    pub async fn cross(&self, times: u32) {
        self.joined().await;
        let delay = self.state().delay() * times;
        if !delay.is_zero() {
            sleep(delay).await;
        }
    }

    /// Takes it for `bytes` that are there from `ready` on, and tells when they have left.
    pub(super) fn book(&self, direction: Direction, bytes: usize, ready: Instant) -> Instant {
        let wire = match direction {
            Direction::Outward => &self.0.outward,
            Direction::Inward => &self.0.inward,
        };
        let rate = self.state().rate;
        rate.map_or(ready, |rate| wire.book(rate, bytes, ready))
    }
}
