//! The way to a cluster's services: where they are, and how to reach them.

use std::io;
use std::num::NonZeroU32;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use futures_util::future::BoxFuture;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tonic::transport::Endpoint;

use super::address::{Address, Addresses};
use super::link::{Connection, HTTP2_FRAME_BYTES, HTTP2_WINDOW_BYTES, Link, Sockets};
use super::liveness::LONGEST_QUEUE;
use super::meter::Meter;
use super::peer::Peer;
use super::socket::{Io, Socket, tuned};
use super::status::root_cause;
use super::tls::{Credentials, Expected};
use crate::base::sync::lock;
use crate::base::{ByNode, Role};
use crate::protocol::epochs::{Contact, Epoch};
use crate::protocol::{CallError, Cause, Timing};

/// HTTP/2 allows no lower limit on a frame.
const LEAST_FRAME_BYTES: u32 = 16 << 10;

/// Opens a byte stream to an address: over TCP, or in a simulation.
pub type Dial = Arc<dyn Fn(Address) -> BoxFuture<'static, io::Result<Box<dyn Io>>> + Send + Sync>;

/// Dials over real TCP.
pub fn dial_tcp() -> Dial {
    dial_tcp_with(|_| Ok(()))
}

/// The same, and `prepare` sets further options on each stream.
pub fn dial_tcp_with(prepare: fn(&TcpStream) -> io::Result<()>) -> Dial {
    Arc::new(move |address| {
        Box::pin(async move {
            let stream = TcpStream::connect((address.host, address.port)).await?;
            prepare(&stream)?;
            tuned(stream)
        })
    })
}

/// Makes links to services. It knows nothing of what is said over them.
#[derive(Clone)]
pub struct Connector {
    /// Where each service is.
    pub addresses: Addresses,
    /// How long calls may take.
    pub timing: Timing,
    /// The caller's own identity, if the cluster uses TLS.
    pub credentials: Option<Credentials>,
    /// How a connection is opened.
    pub dial: Dial,
    /// Who the nodes of `addresses` are, unless they are the first epoch's.
    pub later: Option<Arc<LaterNodes>>,
}

/// The members of a later epoch, and what it takes to find those of any other.
pub struct LaterNodes {
    founders: ByNode<Address>,
    contacts: ByNode<Contact>,
}

impl Connector {
    /// The way to the same chain and gateway, where the nodes are the members of `epoch`.
    pub fn to(&self, epoch: &Epoch) -> Self {
        if epoch.proposal.is_none() && self.later.is_none() {
            return self.clone();
        }
        self.to_contacts(epoch.contacts())
    }

    /// The same for any nodes.
    ///
    /// # Panics
    /// If one is a founder that the cluster does not have.
    pub fn to_contacts(&self, contacts: ByNode<Contact>) -> Self {
        let founders = self.later.as_ref().map(|later| &later.founders);
        let founders = founders.unwrap_or(&self.addresses.nodes).clone();
        let address_of = |contact: &Contact| match contact {
            Contact::Founder(founder) => founders[*founder].clone(),
            Contact::Card(card) => card.address().clone(),
        };
        let mut connector = self.clone();
        connector.addresses.nodes = contacts.values().map(address_of).collect();
        connector.later = Some(Arc::new(LaterNodes { founders, contacts }));
        connector
    }

    /// The same way, on which a call is made once, and waits out the longest queue.
    pub fn behind_a_queue(&self) -> Self {
        const FACTOR: NonZeroU32 = NonZeroU32::new(LONGEST_QUEUE).unwrap();
        let timing = Timing {
            call_milliseconds: self.timing.call_milliseconds.saturating_mul(FACTOR),
            attempts: NonZeroU32::MIN,
            ..self.timing
        };
        Self {
            timing,
            ..self.clone()
        }
    }

    fn certificate_of(&self, peer: Role) -> Expected {
        let (Role::Node(node), Some(later)) = (peer, &self.later) else {
            return Expected::Of(peer);
        };
        match &later.contacts[node] {
            Contact::Founder(founder) => Expected::Of(Role::Node(*founder)),
            Contact::Card(card) => Expected::Pinned(card.pin()),
        }
    }

    /// A link to `peer`, whose bytes `meter` counts. It connects on first use, and again whenever
    /// its connection has broken. Dropping it closes its socket at once.
    ///
    /// # Panics
    /// If there is no such node, or outside a Tokio runtime.
    pub fn link(&self, peer: Role, meter: Meter) -> Result<Link, CallError> {
        let connection = self.connection(peer, self.timing.call(0) * 2)?;
        Ok(Link::new(connection, meter, None))
    }

    /// One to the chain or the gateway ends if a ping is not answered within `ping_timeout`.
    pub(super) fn connection(
        &self,
        peer: Role,
        ping_timeout: Duration,
    ) -> Result<Connection, CallError> {
        let address = self.addresses.of(peer).clone();
        let unusable = |error: &(dyn std::error::Error + 'static)| {
            let reason = root_cause(error);
            Cause::Invalid.because(format!("cannot call {peer} at {address}: {reason}"))
        };
        let endpoint = self.endpoint(peer, &address, ping_timeout);
        let endpoint = endpoint.map_err(|error| unusable(&error))?;
        let for_calling = |own: &Credentials| own.for_calling(self.certificate_of(peer));
        let tls = self.credentials.as_ref().map(for_calling).transpose();
        let tls = tls.map_err(|error| unusable(&error))?;

        let sockets: Arc<Mutex<Sockets>> = Arc::default();
        let of_connection = Arc::downgrade(&sockets);
        let dial = self.dial.clone();
        let target = address.clone();
        let limit = self.timing.call(0);
        let connect = tower::service_fn(move |_| {
            let dialling = dial(target.clone());
            let of_connection = of_connection.clone();
            let tls = tls.clone();
            connecting_within(limit, async move {
                let socket = metered(dialling.await?, &of_connection)?;
                let stream = match tls {
                    Some(tls) => tls.secure(socket).await?,
                    None => Box::new(socket),
                };
                Ok(TokioIo::new(stream))
            })
        });
        Ok(Connection {
            channel: endpoint.connect_with_connector_lazy(connect),
            sockets,
            peer,
            address,
            timing: self.timing,
        })
    }

    fn endpoint(
        &self,
        peer: Role,
        address: &Address,
        ping_timeout: Duration,
    ) -> Result<Endpoint, tonic::transport::Error> {
        let empty_call = self.timing.call(0);
        // tonic would make a handshake of its own for https, so only the requests say that.
        let mut endpoint = Endpoint::from_shared(format!("http://{address}"))?
            .max_frame_size(HTTP2_FRAME_BYTES)
            .initial_stream_window_size(HTTP2_WINDOW_BYTES)
            .initial_connection_window_size(HTTP2_WINDOW_BYTES);
        if !matches!(peer, Role::Node(_)) {
            // Calls over these links can be silent for long, so they must notice a peer that
            // vanished without closing them. Release 1 also closes one that carries nothing.
            let silence = empty_call / 2;
            // Only a whole frame breaks a silence. The answer to a ping would stand behind all
            // that is on its way, so a download that moves must never draw one.
            let in_silence = self.timing.least_rate(1) * silence.as_secs_f64();
            let frame = (in_silence * 2.0 / 3.0) as u32;
            endpoint = endpoint
                .max_frame_size(frame.clamp(LEAST_FRAME_BYTES, HTTP2_FRAME_BYTES))
                .http2_keep_alive_interval(silence)
                .keep_alive_timeout(ping_timeout);
        }
        if self.credentials.is_some() {
            let origin = Endpoint::from_shared(format!("https://{address}"))?;
            endpoint = endpoint.origin(origin.uri().clone());
        }
        Ok(endpoint)
    }
}

/// Bounds a dial and its handshake. tonic's own limit would say only that a deadline has elapsed.
async fn connecting_within<T>(
    limit: Duration,
    connecting: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    timeout(limit, connecting).await.unwrap_or_else(|_| {
        let reason = format!("no connection within {:.1} s", limit.as_secs_f64());
        Err(io::Error::new(io::ErrorKind::TimedOut, reason))
    })
}

/// Makes `io` one of a connection's sockets. One that was dropped meanwhile must not leave a socket
/// behind.
fn metered(io: Box<dyn Io>, of_connection: &Weak<Mutex<Sockets>>) -> io::Result<Socket> {
    let sockets = of_connection.upgrade();
    let sockets = sockets.ok_or(io::ErrorKind::ConnectionAborted)?;
    let Sockets { meter, closers } = &mut *lock(&sockets);
    let (socket, closer) = Socket::new(io, meter.clone(), Peer::default());
    closers.retain(|closer| !closer.ended.is_cancelled());
    closers.push(closer);
    Ok(socket)
}
