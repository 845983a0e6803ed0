//! Room for the connection that each node keeps to the chain.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, StreamExt};
use tokio::net::lookup_host;
use tokio::time::{Instant, sleep};

use super::clock::HEARTBEAT;
use crate::protocol::Deployments;
use crate::protocol::epochs::Register;
use crate::transport::berths::ExtraBerths;
use crate::transport::{Connector, Limits};

/// How often the names are resolved again: a container's has no address before it starts.
const RESOLVE_EVERY: Duration = Duration::from_secs(30);
/// Each lookup takes a thread that the disk's work needs too.
const LOOKUPS_AT_ONCE: usize = 2;

/// The most nodes that follow the log. One that is in two epochs counts twice.
pub(super) fn followers(register: &Register) -> usize {
    let epochs = register.active();
    epochs.map(|it| it.deployment.thresholds().nodes()).sum()
}

/// Keeps one berth for each of them. Where they might not fit within the limit for one address, each
/// has its berth at its own address, and at no other.
pub(super) async fn reserve_for_nodes(
    deployments: Deployments,
    connector: Arc<Connector>,
    limits: Limits,
    berths: ExtraBerths,
) {
    loop {
        let register = deployments.register();
        berths.set_in_all(followers(&register));
        if followers(&register) > limits.connections_per_peer.get() as usize / 4 {
            berth_by_address(&register, &connector, &berths).await;
        }
        let resolved = Instant::now();
        while resolved.elapsed() < RESOLVE_EVERY
            && deployments.register().digest() == register.digest()
        {
            sleep(HEARTBEAT).await;
        }
    }
}

async fn berth_by_address(register: &Register, connector: &Connector, berths: &ExtraBerths) {
    let mut nodes_at: BTreeMap<String, usize> = BTreeMap::new();
    for epoch in register.active() {
        for address in connector.to(&epoch).addresses.nodes.into_vec() {
            *nodes_at.entry(address.host).or_default() += 1;
        }
    }
    let resolve = |(host, nodes): (String, usize)| async move {
        let found = lookup_host((host, 0)).await.into_iter().flatten();
        Vec::from_iter(found.flat_map(|socket| vec![socket.ip(); nodes]))
    };
    let resolving = stream::iter(nodes_at).map(resolve);
    berths.set(resolving.buffered(LOOKUPS_AT_ONCE).concat().await);
}
