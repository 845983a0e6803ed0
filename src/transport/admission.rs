//! Accepting connections, within the limits on their number and on their idleness.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use tokio::net::TcpListener;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::limits::Limits;
use super::socket::{Closer, Io, Meter, Socket};
use crate::base::sync::lock;
use crate::telemetry::metrics::METRICS;

/// How long to wait after a failure to accept.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// New connections, each with the address that it came from.
pub type Incoming = BoxStream<'static, (Box<dyn Io>, IpAddr)>;

/// The connections to a real TCP listener, without end.
pub fn accept_tcp(listener: TcpListener) -> Incoming {
    let next = |listener: TcpListener| async {
        loop {
            match accept_one(&listener).await {
                Ok(connection) => return Some((connection, listener)),
                Err(error) => {
                    // Out of descriptors, most likely. Trying again at once would only spin.
                    tracing::debug!("cannot accept a connection: {error}");
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    };
    stream::unfold(listener, next).boxed()
}

async fn accept_one(listener: &TcpListener) -> std::io::Result<(Box<dyn Io>, IpAddr)> {
    let (stream, peer) = listener.accept().await?;
    stream.set_nodelay(true)?;
    Ok((Box::new(stream), peer.ip()))
}

/// The address under which a peer is counted. One IPv6 host commonly has a whole /64 to choose
/// from.
fn origin(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

/// How many connections each origin has open.
#[derive(Default)]
struct OpenCounts(Mutex<HashMap<IpAddr, u32>>);

impl OpenCounts {
    /// Counts one more connection, unless that would pass a limit.
    fn try_add(&self, origin: IpAddr, limits: &Limits) -> bool {
        let mut counts = lock(&self.0);
        let of_origin = counts.get(&origin).copied().unwrap_or(0);
        let total: u32 = counts.values().sum();
        let has_room =
            of_origin < limits.connections_per_peer.get() && total < limits.connections.get();
        if has_room {
            counts.insert(origin, of_origin + 1);
        }
        has_room
    }

    fn remove(&self, origin: IpAddr) {
        let mut counts = lock(&self.0);
        match counts.get_mut(&origin) {
            Some(count) if *count > 1 => *count -= 1,
            _ => _ = counts.remove(&origin),
        }
    }
}

/// The connections that the limits allow. Each is closed when it has been idle for too long, or
/// when `cut` is cancelled.
pub(super) fn admit(
    incoming: Incoming,
    limits: Limits,
    cut: CancellationToken,
) -> impl Stream<Item = Socket> {
    let open = Arc::new(OpenCounts::default());
    incoming.filter_map(move |(io, address)| {
        let origin = origin(address);
        if !open.try_add(origin, &limits) {
            METRICS.refused_connections.inc();
            return std::future::ready(None);
        }
        let meter = Meter::default();
        let (socket, closer) = Socket::new(io, meter.clone(), Some(origin));
        let open = open.clone();
        let cut = cut.clone();
        tokio::spawn(async move {
            cut.run_until_cancelled(close_when_idle(closer, meter, limits.idle()))
                .await;
            open.remove(origin);
        });
        std::future::ready(Some(socket))
    })
}

/// Holds the closer until the socket has ended, or has carried nothing for a whole `idle` period.
async fn close_when_idle(closer: Closer, meter: Meter, idle: Duration) {
    let mut seen = 0;
    while closer
        .ended
        .run_until_cancelled(sleep(idle))
        .await
        .is_some()
    {
        let carried = meter.bytes();
        if carried == seen {
            return;
        }
        seen = carried;
    }
}
