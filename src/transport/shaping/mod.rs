//! Links of a chosen rate and round trip, made inside the process and without privileges.
//!
//! The model is a star. The client has one link, which all of its connections share, and each node
//! has its own. Nothing is lost or reordered, and there are no packet headers and no slow start.
//! Only Tokio's clock is used, so a paused clock or a simulation gives the same times on every run.

mod cable;
#[cfg(test)]
mod cable_tests;
mod path;
mod plug;
mod pump;
mod stream;
#[cfg(test)]
mod tests;
mod units;
mod wire;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use super::address::{Address, Addresses};
use super::{Dial, Io};
pub use cable::{Cable, LinkState};
use path::Path;
use stream::ShapedStream;
pub use units::{Rate, RoundTrip};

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
        self.shape_over(Cable::new(self.client_link()), dial, addresses)
    }

    /// What the client's own link is like.
    pub fn client_link(&self) -> LinkState {
        LinkState {
            cut: false,
            rate: self.uplink,
            round_trip: self.round_trip,
        }
    }

    /// As [`Self::shape`], where the client's own link is `uplink`, which its owner may change.
    pub fn shape_over(&self, uplink: Cable, dial: Dial, addresses: &Addresses) -> Dial {
        let node_rate = self.node_link;
        let node_link = LinkState {
            rate: node_rate,
            ..LinkState::default()
        };
        let link_to = |node: &Address| node_rate.map(|_| (node.clone(), Cable::new(node_link)));
        // It is only looked up, so its order does not matter.
        let node_links: HashMap<_, _> = addresses.nodes.values().filter_map(link_to).collect();
        Arc::new(move |address| {
            let cables = [Some(&uplink), node_links.get(&address)];
            let paths = Path::pair(cables.into_iter().flatten().cloned().collect(), node_rate);
            let uplink = uplink.clone();
            let dial = dial.clone();
            Box::pin(async move {
                // A refusal takes as long to come back as an acceptance.
                uplink.cross(2).await;
                let socket = dial(address).await?;
                Ok(Box::new(ShapedStream::over(socket, paths)) as Box<dyn Io>)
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
