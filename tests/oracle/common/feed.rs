//! A chain's log, played by a test to one node's store.

use cito::internal::base::{DeploymentDigest, Height, Time};
use cito::internal::protocol::Certificate;
use cito::internal::protocol::pages::{Fact, LogEntry, SealKey};
use cito::internal::store::node::NodeStore;

/// Tells a store that the log has gained these certificates, and that the time is `now`. Gives the
/// number of shares that it drops.
pub fn tell(store: &NodeStore, certificates: &[Certificate], now: Time) -> usize {
    let start = store.tip().unwrap();
    let entry = |(height, certificate): (u64, &Certificate)| LogEntry {
        height: Height::new(height),
        fact: Fact::Committed(certificate.clone()),
    };
    let entries = (start.height.number() + 1..).zip(certificates).map(entry);
    let key = SealKey::new(&[0; 32], DeploymentDigest::from_bytes([0; 32]));
    let page = key.seal(start, entries.collect(), now);
    store.follow(&page).unwrap();
    store.expire(page.head()).unwrap().len()
}
