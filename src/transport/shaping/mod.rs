//! Links of a chosen rate and round trip, made inside the process and without privileges.
//!
//! The model is a star. The client has one link, which all of its connections share, and each node
//! has its own. Nothing is lost or reordered, and there are no packet headers and no slow start.
//! Only Tokio's clock is used, so a paused clock or a simulation gives the same times on every run.

mod pump;
mod stream;
#[cfg(test)]
mod tests;
mod units;
mod wire;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::address::{Address, Addresses};
use super::{Dial, Io};
use stream::ShapedStream;
pub use units::{Rate, RoundTrip};
use wire::{Path, Wire};

/// The links between a client and its cluster. What is `None` is not limited.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Network {
    /// The client's rate, each way. Its connections to the nodes and the chain share it fairly.
    pub uplink: Option<Rate>,
    /// Each node's own rate, each way.
    pub node_link: Option<Rate>,
    /// Each direction is delayed by half of this, and connecting takes all of it.
    pub round_trip: Option<RoundTrip>,
}

impl Network {
    /// Whether anything is limited.
    pub fn is_shaped(&self) -> bool {
        *self != Self::default()
    }

    /// Fills in what this leaves open from `other`, key by key.
    pub fn or(self, other: Self) -> Self {
        Self {
            uplink: self.uplink.or(other.uplink),
            node_link: self.node_link.or(other.node_link),
            round_trip: self.round_trip.or(other.round_trip),
        }
    }

    /// Puts the connections that `dial` opens on this network, or returns it as it is if nothing
    /// is limited. `addresses` tells which of them go to a node.
    ///
    /// Each call makes new links, which the clones of its result share. Each connection spawns a
    /// task, which ends soon after the connection is dropped.
    pub fn shape(&self, dial: Dial, addresses: &Addresses) -> Dial {
        if !self.is_shaped() {
            return dial;
        }
        let star = Star::new(self, addresses);
        Arc::new(move |address| {
            let round_trip = star.round_trip;
            let outward = star.path(&address, |wires| &wires.outward);
            let inward = star.path(&address, |wires| &wires.inward);
            let dial = dial.clone();
            Box::pin(async move {
                // A refusal takes as long to come back as an acceptance.
                if !round_trip.is_zero() {
                    sleep(round_trip).await;
                }
                let socket = dial(address).await?;
                Ok(Box::new(ShapedStream::over(socket, outward, inward)) as Box<dyn Io>)
            })
        })
    }
}

/// As in "uplink 50Mbit, round trip 100ms". It is empty if nothing is limited.
impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [
            self.uplink.map(|rate| format!("uplink {rate}")),
            self.node_link.map(|rate| format!("node link {rate}")),
            self.round_trip.map(|time| format!("round trip {time}")),
        ];
        let given: Vec<String> = parts.into_iter().flatten().collect();
        f.write_str(&given.join(", "))
    }
}

/// The two directions of a link, which do not slow each other.
struct WirePair {
    /// From the client.
    outward: Arc<Wire>,
    /// To the client.
    inward: Arc<Wire>,
}

impl WirePair {
    fn new(rate: Rate) -> Self {
        Self {
            outward: Arc::new(Wire::new(rate)),
            inward: Arc::new(Wire::new(rate)),
        }
    }
}

/// The links of one client.
struct Star {
    uplink: Option<WirePair>,
    /// It is only looked up, so its order does not matter.
    node_links: HashMap<Address, WirePair>,
    round_trip: Duration,
    /// The same on every path, since connections take turns by the chunk.
    chunk_bytes: usize,
}

impl Star {
    fn new(network: &Network, addresses: &Addresses) -> Self {
        let link_to = |node: &Address| Some((node.clone(), WirePair::new(network.node_link?)));
        let slowest = network.uplink.into_iter().chain(network.node_link).min();
        Self {
            uplink: network.uplink.map(WirePair::new),
            node_links: addresses.nodes.values().filter_map(link_to).collect(),
            round_trip: network.round_trip.map_or(Duration::ZERO, RoundTrip::time),
            chunk_bytes: wire::chunk_bytes(slowest),
        }
    }

    /// One direction of a connection to `address`.
    fn path(&self, address: &Address, direction: fn(&WirePair) -> &Arc<Wire>) -> Path {
        let links = self.uplink.iter().chain(self.node_links.get(address));
        Path {
            wires: links.map(direction).cloned().collect(),
            delay: self.round_trip / 2,
            chunk_bytes: self.chunk_bytes,
        }
    }
}
