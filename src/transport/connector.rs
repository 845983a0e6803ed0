//! The way to a cluster's services: where they are, and how to reach them.

use std::io;
use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tonic::transport::Endpoint;

use super::address::{Address, Addresses};
use super::link::{Connection, HTTP2_FRAME_BYTES, HTTP2_WINDOW_BYTES, Link, Sockets};
use super::meter::Meter;
use super::peer::Peer;
use super::socket::{Io, Socket, tuned};
use super::status::root_cause;
use super::tls::Credentials;
use crate::base::Role;
use crate::base::sync::lock;
use crate::protocol::{CallError, Cause, Timing};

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
}

impl Connector {
    /// A link to `peer`, whose bytes `meter` counts. It connects on first use, and again whenever
    /// its connection has broken. Dropping it closes its socket at once.
    ///
    /// # Panics
    /// If there is no such node, or outside a Tokio runtime.
    pub fn link(&self, peer: Role, meter: Meter) -> Result<Link, CallError> {
        Ok(Link::new(self.connection(peer)?, meter, None))
    }

    pub(super) fn connection(&self, peer: Role) -> Result<Connection, CallError> {
        let address = self.addresses.of(peer).clone();
        let endpoint = self.endpoint(peer, &address).map_err(|error| {
            let reason = root_cause(&error);
            Cause::Invalid.because(format!("cannot call {peer} at {address}: {reason}"))
        })?;

        let sockets: Arc<Mutex<Sockets>> = Arc::default();
        let of_connection = Arc::downgrade(&sockets);
        let dial = self.dial.clone();
        let target = address.clone();
        let connect = tower::service_fn(move |_| {
            let dialling = dial(target.clone());
            let of_connection = of_connection.clone();
            async move {
                let io = dialling.await?;
                // A connection that was dropped meanwhile must not leave a socket behind.
                let sockets = of_connection.upgrade();
                let sockets = sockets.ok_or(io::ErrorKind::ConnectionAborted)?;
                let Sockets { meter, closers } = &mut *lock(&sockets);
                let (socket, closer) = Socket::new(io, meter.clone(), Peer::default());
                closers.retain(|closer| !closer.ended.is_cancelled());
                closers.push(closer);
                Ok::<_, io::Error>(TokioIo::new(socket))
            }
        });
        Ok(Connection {
            channel: endpoint.connect_with_connector_lazy(connect),
            sockets,
            peer,
            address,
            timing: self.timing,
        })
    }

    fn endpoint(&self, peer: Role, address: &Address) -> Result<Endpoint, tonic::transport::Error> {
        let scheme = if self.credentials.is_some() {
            "https"
        } else {
            "http"
        };
        let empty_call = self.timing.call(0);
        let mut endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))?
            .max_frame_size(HTTP2_FRAME_BYTES)
            .initial_stream_window_size(HTTP2_WINDOW_BYTES)
            .initial_connection_window_size(HTTP2_WINDOW_BYTES)
            .connect_timeout(empty_call);
        if !matches!(peer, Role::Node(_)) {
            // Calls over these links can be silent for long, so they must notice a peer that
            // vanished without closing them.
            endpoint = endpoint
                .http2_keep_alive_interval(empty_call / 2)
                .keep_alive_timeout(empty_call * 2);
        }
        match &self.credentials {
            Some(credentials) => endpoint.tls_config(credentials.for_calling(peer)),
            None => Ok(endpoint),
        }
    }
}
