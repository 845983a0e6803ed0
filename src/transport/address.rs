//! Where services are.

use std::collections::HashSet;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::Role;

/// A host name or an IP address, and a port.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Address {
    pub host: String,
    pub port: u16,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is no address: write HOST:PORT, such as 10.0.0.5:7400, node-3.example.org:7400 or [::1]:7400"
)]
pub struct AddressError(String);

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |text: &str| {
            let (host, port) = text.rsplit_once(':')?;
            let host = match host.strip_prefix('[') {
                Some(bracketed) => bracketed
                    .strip_suffix(']')?
                    .parse::<Ipv6Addr>()
                    .ok()?
                    .to_string(),
                None if (1..=253).contains(&host.len())
                    && host
                        .chars()
                        .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c)) =>
                {
                    host.to_ascii_lowercase()
                }
                None => return None,
            };
            Some(Self {
                host,
                port: port.parse().ok().filter(|&port| port > 0)?,
            })
        };
        parse(text.trim()).ok_or_else(|| AddressError(text.into()))
    }
}

impl TryFrom<String> for Address {
    type Error = AddressError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self {
            host: socket.ip().to_string(),
            port: socket.port(),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') {
            write!(f, "[{host}]:{port}")
        } else {
            write!(f, "{host}:{port}")
        }
    }
}

impl Address {
    /// Where a service with this address listens unless it is told otherwise: always on loopback.
    pub fn loopback(&self) -> SocketAddr {
        let own = self.host.parse::<IpAddr>().ok().filter(IpAddr::is_loopback);
        SocketAddr::new(own.unwrap_or([127, 0, 0, 1].into()), self.port)
    }
}

/// Where each service is. This is outside the deployment's digest, so that a service can move.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Addresses {
    pub chain: Address,
    pub client: Address,
    pub nodes: Vec<Address>,
}

impl Addresses {
    /// From a list in the order of [`Role::all`].
    pub fn from_list(list: impl IntoIterator<Item = Address>) -> Option<Self> {
        let mut list = list.into_iter();
        Some(Self {
            chain: list.next()?,
            client: list.next()?,
            nodes: list.collect(),
        })
    }

    pub fn of(&self, role: Role) -> &Address {
        match role {
            Role::Chain => &self.chain,
            Role::Client => &self.client,
            Role::Node(node) => &self.nodes[node as usize],
        }
    }

    /// An address that two services share, if there is one.
    pub fn repeated(&self) -> Option<&Address> {
        let mut seen = HashSet::new();
        Role::all(self.nodes.len())
            .map(|role| self.of(role))
            .find(|address| !seen.insert(*address))
    }
}
