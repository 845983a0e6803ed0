//! Accepting connections: each waits for a berth, and keeps it while it is in use.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::berths::{Berths, ExtraBerths, Place, origin};
use super::limits::Limits;
use super::meter::Meter;
use super::peer::Peer;
use super::socket::{Closer, Io, Socket, close_gently, tuned};
use crate::base::sync::lock;
use crate::telemetry::metrics::METRICS;

/// How long to wait after a failure to accept.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
/// The most connections that wait for a berth. Half of them may be from one address.
const MAX_WAITING: usize = 1024;
/// How often the first in a line looks for a connection that has come to rest.
const LOOK_AGAIN: Duration = Duration::from_millis(250);
/// How long a caller that is turned away has to read why.
const REFUSAL_TIME: Duration = Duration::from_secs(2);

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
    Ok((tuned(stream)?, peer.ip()))
}

/// How one port treats its connections.
pub(super) struct Admission {
    pub limits: Limits,
    pub extra_berths: ExtraBerths,
    /// How long a connection with an open call may carry nothing.
    pub silence: Duration,
    /// What a connection that gets no berth is sent.
    pub refusal: Option<String>,
    /// Cancelling this closes every connection.
    pub cut: CancellationToken,
}

/// A line of connections from one address. It is as long as it has clones, less the one kept.
type Line = Arc<tokio::sync::Mutex<()>>;

struct Usher {
    rules: Admission,
    berths: Mutex<Berths>,
    lines: Mutex<BTreeMap<IpAddr, Line>>,
    freed: Notify,
}

impl Admission {
    /// The connections that get a berth.
    pub fn admit(self, incoming: Incoming) -> impl Stream<Item = Socket> {
        let usher = Arc::new(Usher {
            berths: Mutex::new(Berths::new(self.limits, self.extra_berths.clone())),
            rules: self,
            lines: Mutex::default(),
            freed: Notify::new(),
        });
        incoming
            .map(move |(io, address)| usher.clone().receive(io, origin(address)))
            .buffer_unordered(2 * MAX_WAITING)
            .filter_map(std::future::ready)
    }
}

impl Usher {
    async fn receive(self: Arc<Self>, mut io: Box<dyn Io>, origin: IpAddr) -> Option<Socket> {
        let meter = Meter::default();
        let peer = Peer::new(origin, meter.clone());
        let Some(place) = self.berth(origin, &peer, &mut io).await else {
            METRICS.refused_connections.inc();
            tracing::debug!(%origin, "refused a connection at a limit");
            return None;
        };
        let (socket, closer) = Socket::new(io, meter, peer.clone());
        tokio::spawn(async move {
            let holding = peer.hung_up().run_until_cancelled(self.hold(closer, &peer));
            self.rules.cut.run_until_cancelled(holding).await;
            lock(&self.berths).leave(place);
            self.freed.notify_waiters();
        });
        Some(socket)
    }

    /// Finds a berth at once, or after a wait in line, or else sends the refusal.
    async fn berth(&self, origin: IpAddr, peer: &Peer, io: &mut Box<dyn Io>) -> Option<Place> {
        let line = {
            let mut lines = lock(&self.lines);
            let length = |line: &Line| Arc::strong_count(line) - 1;
            lines.retain(|_, line| length(line) > 0);
            let ahead = lines.get(&origin).map_or(0, length);
            if ahead == 0
                && let Some(place) = lock(&self.berths).take(origin, peer)
            {
                return Some(place);
            }
            let in_all: usize = lines.values().map(length).sum();
            if ahead >= MAX_WAITING / 2 || in_all >= MAX_WAITING {
                return None;
            }
            lines.entry(origin).or_default().clone()
        };
        let waiting = async {
            let _first_in_line = line.lock().await;
            loop {
                let freed = self.freed.notified();
                if let Some(place) = lock(&self.berths).take(origin, peer) {
                    return place;
                }
                _ = timeout(LOOK_AGAIN, freed).await;
            }
        };
        let place = timeout(self.rules.limits.idle() / 6, waiting).await.ok();
        if let (None, Some(refusal)) = (place, &self.rules.refusal) {
            let refusing = async {
                _ = io.write_all(refusal.as_bytes()).await;
                close_gently(io).await;
            };
            _ = timeout(REFUSAL_TIME, refusing).await;
        }
        place
    }

    /// Holds the closer until the socket has ended, or has had no call for a whole idle period, or
    /// has carried nothing for longer than a call may be silent.
    async fn hold(&self, closer: Closer, peer: &Peer) {
        let idle = self.rules.limits.idle();
        let accepted = Instant::now();
        let mut last_moved = accepted;
        let mut seen = 0;
        while timeout(idle, closer.ended.cancelled()).await.is_err() {
            let carried = peer.carried();
            if carried != seen {
                seen = carried;
                last_moved = Instant::now();
            }
            let is_unused = peer.rest(accepted).is_some_and(|rest| rest >= idle);
            if is_unused || last_moved.elapsed() >= self.rules.silence {
                return;
            }
        }
    }
}
