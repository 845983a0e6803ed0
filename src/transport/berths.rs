//! Which connections a service has open, and who makes way when it has no berth for another.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use super::limits::Limits;
use super::peer::Peer;
use crate::base::Caller;
use crate::base::sync::lock;

/// A connection that has had no call for this long is only being kept, and its caller dials again.
const RESTING: Duration = Duration::from_secs(1);
/// An honest node has no more connections than this to any one service.
const BERTHS_OF_A_NODE: usize = 4;
/// Nodes together never keep more berths from others than leave this many, or half of all.
const BERTHS_NOT_FOR_NODES: usize = 256;

/// The address under which a peer is counted. One IPv6 host commonly has a whole /64 to choose
/// from.
pub(super) fn origin(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

/// Berths beyond the limits, for nodes that each keep a connection. Its clones share them.
#[derive(Clone, Default)]
pub struct ExtraBerths {
    in_all: Arc<AtomicUsize>,
    by_origin: Arc<Mutex<BTreeMap<IpAddr, usize>>>,
}

impl ExtraBerths {
    /// Gives so many beyond the limit for all addresses together.
    pub fn set_in_all(&self, berths: usize) {
        self.in_all.store(berths, Ordering::Relaxed);
    }

    /// Gives one beyond the limit of each of these addresses, in place of all earlier ones.
    pub fn set(&self, addresses: impl IntoIterator<Item = IpAddr>) {
        let mut berths = BTreeMap::new();
        for address in addresses {
            // Whichever loopback address a node listens on, it dials from the first.
            let source = match address {
                IpAddr::V4(address) if address.is_loopback() => Ipv4Addr::LOCALHOST.into(),
                address => address,
            };
            *berths.entry(origin(source)).or_default() += 1;
        }
        *lock(&self.by_origin) = berths;
    }

    fn at(&self, origin: IpAddr) -> usize {
        lock(&self.by_origin).get(&origin).copied().unwrap_or(0)
    }
}

/// Where one connection sits: its origin, and its number among all that were accepted.
pub(super) type Place = (IpAddr, u64);

struct Berth {
    peer: Peer,
    accepted: Instant,
}

/// The open connections of one service.
pub(super) struct Berths {
    limits: Limits,
    extra: ExtraBerths,
    taken: BTreeMap<Place, Berth>,
    next_number: u64,
}

impl Berths {
    /// All are free.
    pub fn new(limits: Limits, extra: ExtraBerths) -> Self {
        Self {
            limits,
            extra,
            taken: BTreeMap::new(),
            next_number: 0,
        }
    }

    /// Lets `peer` in if there is room, or another connection should make way, which is then closed.
    pub fn take(&mut self, origin: IpAddr, peer: &Peer) -> Option<Place> {
        let of_origin = (origin, 0)..=(origin, u64::MAX);
        let count = self.taken.range(of_origin.clone()).count();
        let most = self.limits.connections_per_peer.get() as usize + self.extra.at(origin);
        if count >= most {
            let leaver = self.dispensable(self.taken.range(of_origin).collect())?;
            self.leave(leaver);
        } else if self.taken.len() >= self.capacity() {
            let dispensable = self.dispensable(self.taken.iter().collect());
            let leaver = dispensable.or_else(|| self.of_greediest_origin(count + 1))?;
            self.leave(leaver);
        }
        let place = (origin, self.next_number);
        self.next_number += 1;
        let berth = Berth {
            peer: peer.clone(),
            accepted: Instant::now(),
        };
        self.taken.insert(place, berth);
        Some(place)
    }

    fn capacity(&self) -> usize {
        self.limits.connections.get() as usize + self.extra.in_all.load(Ordering::Relaxed)
    }

    /// Frees a berth, unless that has been done, and closes its connection.
    pub fn leave(&mut self, place: Place) {
        if let Some(berth) = self.taken.remove(&place) {
            berth.peer.hang_up();
        }
    }

    /// The connection that has rested longest, or else one that a node has too many. So the calls of
    /// f nodes cannot keep a writer out, even from the writer's own address. A flood of connections
    /// from there that finish no handshake can, since those show no certificate.
    fn dispensable(&self, among: Vec<(&Place, &Berth)>) -> Option<Place> {
        let rest = |&(&place, berth): &(&Place, &Berth)| {
            // One that has yet to make its first call may be in its handshake.
            let least = match berth.peer.has_called() {
                true => RESTING,
                false => self.limits.idle() / 12,
            };
            let rest = berth.peer.rest(berth.accepted)?;
            (rest >= least).then_some((rest, place))
        };
        if let Some((_, place)) = among.iter().filter_map(rest).max() {
            return Some(place);
        }
        let of_node = |(&place, berth): (&Place, &Berth)| match berth.peer.caller()? {
            Caller::Node(node) => Some((node, place)),
            Caller::Chain | Caller::Writer => None,
        };
        let of_nodes: Vec<_> = among.into_iter().filter_map(of_node).collect();
        let berths = self.capacity();
        let are_too_many = of_nodes.len() > berths - BERTHS_NOT_FOR_NODES.min(berths / 2);
        let allowed = if are_too_many { 0 } else { BERTHS_OF_A_NODE };
        newest_of_largest_group(of_nodes.into_iter(), allowed)
    }

    /// A connection of the origin that has most, if that is more than `fair`. Those of a writer's
    /// certificate stay, so that many addresses together cannot push it out.
    fn of_greediest_origin(&self, fair: usize) -> Option<Place> {
        let may_go = |(_, berth): &(&Place, &Berth)| berth.peer.caller() != Some(Caller::Writer);
        let places = self.taken.iter().filter(may_go);
        newest_of_largest_group(places.map(|(&place, _)| (place.0, place)), fair)
    }
}

/// The last place of the group that has most, if it has more than `allowed`.
fn newest_of_largest_group<G: Ord>(
    places: impl Iterator<Item = (G, Place)>,
    allowed: usize,
) -> Option<Place> {
    let mut groups: BTreeMap<G, Vec<Place>> = BTreeMap::new();
    for (group, place) in places {
        groups.entry(group).or_default().push(place);
    }
    let largest = groups.into_values().max_by_key(Vec::len)?;
    let newest = largest.iter().max_by_key(|(_, number)| number);
    newest.copied().filter(|_| largest.len() > allowed)
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU32;

    use tokio::time::advance;

    use super::*;
    use crate::transport::meter::Meter;

    const HOME: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

    #[tokio::test(start_paused = true)]
    async fn a_connection_keeps_its_berth_while_its_answer_is_still_leaving() {
        let limits = Limits {
            connections: NonZeroU32::MIN,
            ..Limits::default()
        };
        let mut berths = Berths::new(limits, ExtraBerths::default());
        let meter = Meter::default();
        let reader = Peer::new(HOME, meter.clone());
        assert!(berths.take(HOME, &reader).is_some());
        drop(reader.begin_call());

        advance(2 * RESTING).await;
        meter.add(100_000);
        assert_eq!(berths.take(HOME, &Peer::default()), None);
        advance(2 * RESTING).await;
        assert!(berths.take(HOME, &Peer::default()).is_some());
        assert!(reader.hung_up().is_cancelled());
    }
}
