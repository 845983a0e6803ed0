//! Where services are.

use std::collections::HashSet;

use serde::Serialize;

pub use crate::base::Address;
use crate::base::v1::cluster_file::AddressesV1;
use crate::base::{ByNode, Role};

/// Where each service is. This is outside the deployment's digest, so that a service can move.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(into = "AddressesV1<Address>")]
pub struct Addresses {
    /// The chain's.
    pub chain: Address,
    /// The client service's.
    pub gateway: Address,
    /// Each node's.
    pub nodes: ByNode<Address>,
}

impl Addresses {
    /// From a list in the order of [`Role::all`]. `None` if it lacks the chain or the gateway.
    pub fn from_list(list: impl IntoIterator<Item = Address>) -> Option<Self> {
        let mut list = list.into_iter();
        Some(Self {
            chain: list.next()?,
            gateway: list.next()?,
            nodes: list.collect(),
        })
    }

    /// One service's address.
    ///
    /// # Panics
    /// If there is no such node.
    pub fn of(&self, role: Role) -> &Address {
        match role {
            Role::Chain => &self.chain,
            Role::Gateway => &self.gateway,
            Role::Node(node) => &self.nodes[node],
        }
    }

    /// An address that two services share, if there is one.
    pub fn repeated(&self) -> Option<&Address> {
        let mut seen = HashSet::new();
        let mut all = Role::all(self.nodes.count()).map(|role| self.of(role));
        all.find(|address| !seen.insert(*address))
    }
}

impl From<AddressesV1<Address>> for Addresses {
    fn from(stored: AddressesV1<Address>) -> Self {
        Self {
            chain: stored.chain,
            gateway: stored.client,
            nodes: stored.nodes.into(),
        }
    }
}

impl From<Addresses> for AddressesV1<Address> {
    fn from(addresses: Addresses) -> Self {
        Self {
            chain: addresses.chain,
            client: addresses.gateway,
            nodes: addresses.nodes.into_vec(),
        }
    }
}
