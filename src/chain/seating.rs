//! Room for the nodes' connections to the chain, where many nodes share one address.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::stream::{self, StreamExt};
use tokio::net::lookup_host;
use tokio::time::sleep;

use crate::transport::Limits;
use crate::transport::address::Address;
use crate::transport::seats::ExtraSeats;

/// How often the names are resolved again: a container's has no address before it starts.
const RESOLVE_EVERY: Duration = Duration::from_secs(30);
/// Each lookup takes a thread that the disk's work needs too.
const LOOKUPS_AT_ONCE: usize = 2;

/// Keeps one seat for each node, at that node's own address and at no other. It ends at once for a
/// committee that fits well within the limit for one address.
pub(super) async fn seat_nodes(addresses: Vec<Address>, limits: Limits, seats: ExtraSeats) {
    if addresses.len() <= limits.connections_per_peer.get() as usize / 4 {
        return;
    }
    let mut nodes_at: BTreeMap<String, usize> = BTreeMap::new();
    for address in addresses {
        *nodes_at.entry(address.host).or_default() += 1;
    }
    loop {
        let resolve = |(host, nodes): (String, usize)| async move {
            let found = lookup_host((host, 0)).await.into_iter().flatten();
            Vec::from_iter(found.flat_map(|socket| vec![socket.ip(); nodes]))
        };
        let resolving = stream::iter(nodes_at.clone()).map(resolve);
        seats.set(resolving.buffered(LOOKUPS_AT_ONCE).concat().await);
        sleep(RESOLVE_EVERY).await;
    }
}
