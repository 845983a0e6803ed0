//! Running a service: accepting connections within limits, TLS, health, and a bounded shutdown.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use sha2::{Digest, Sha256};
use tokio::net::TcpListener;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tonic::Request;
use tonic::service::Routes;
use tonic::transport::server::TlsConnectInfo;
use tonic::transport::{Certificate, Identity, Server, ServerTlsConfig};
use tonic_health::server::{HealthReporter, HealthService};

use super::error::root_cause;
use super::limits::Limits;
use super::link::FRAME_BYTES;
use super::socket::{Closer, Meter, Peer, Socket};
use super::tls::Credentials;
use super::{Io, pb};
use crate::base::sync::lock;
use crate::telemetry::metrics::METRICS;

/// How long calls in progress may go on once a service has been told to stop.
pub const SHUTDOWN_GRACE: Duration = Duration::from_secs(3);

pub type Incoming = BoxStream<'static, (Box<dyn Io>, IpAddr)>;

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("cannot listen on {0}: the port is in use. Stop what uses it, or choose another")]
    InUse(SocketAddr),
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error("cannot serve: {0}")]
    Setup(String),
}

pub async fn listen(address: SocketAddr) -> Result<TcpListener, ServeError> {
    TcpListener::bind(address)
        .await
        .map_err(|error| match error.kind() {
            io::ErrorKind::AddrInUse => ServeError::InUse(address),
            _ => ServeError::Listen(address, error),
        })
}

pub fn accept_tcp(listener: TcpListener) -> Incoming {
    let accepted = stream::unfold(listener, |listener| async {
        loop {
            match listener
                .accept()
                .await
                .and_then(|(stream, peer)| stream.set_nodelay(true).map(|()| (stream, peer)))
            {
                Ok((stream, peer)) => {
                    return Some(((Box::new(stream) as Box<dyn Io>, peer.ip()), listener));
                }
                Err(error) => {
                    // Out of descriptors, most likely. Trying again at once would only spin.
                    tracing::debug!("cannot accept a connection: {error}");
                    sleep(Duration::from_millis(50)).await;
                }
            }
        }
    });
    accepted.boxed()
}

/// One IPv6 host commonly has a whole /64 to choose addresses from.
fn origin(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => {
            Ipv6Addr::from_bits(address.to_bits() & !u128::from(u64::MAX)).into()
        }
        address => address,
    }
}

/// Whom quotas and buffers are charged to: the holder of a TLS certificate, or else an IP address.
pub(crate) fn client_of<T>(request: &Request<T>) -> String {
    let extensions = request.extensions();
    let certificates = extensions
        .get::<TlsConnectInfo<Peer>>()
        .and_then(TlsConnectInfo::peer_certs);
    match certificates.as_ref().and_then(|chain| chain.first()) {
        Some(certificate) => hex::encode(&Sha256::digest(certificate)[..16]),
        None => extensions
            .get::<Peer>()
            .map_or_else(String::new, |peer| peer.name()),
    }
}

/// The connections that the limits allow. Each is closed when it has been idle for too long, or
/// when `cut` is cancelled.
pub(crate) fn admit(
    incoming: Incoming,
    limits: Limits,
    cut: CancellationToken,
) -> impl Stream<Item = Socket> {
    let open: Arc<Mutex<HashMap<IpAddr, u32>>> = Arc::default();
    incoming.filter_map(move |(io, address)| {
        let address = origin(address);
        let mut counts = lock(&open);
        let ours = counts.get(&address).copied().unwrap_or(0);
        if ours >= limits.connections_per_peer.get()
            || counts.values().sum::<u32>() >= limits.connections.get()
        {
            METRICS.refused_connections.inc();
            return std::future::ready(None);
        }
        counts.insert(address, ours + 1);
        let meter = Meter::default();
        let (socket, closer) = Socket::new(io, meter.clone(), Some(address));
        let (open, cut) = (open.clone(), cut.clone());
        tokio::spawn(async move {
            cut.run_until_cancelled(watch(
                closer,
                meter,
                Duration::from_secs(limits.idle_seconds.get().into()),
            ))
            .await;
            let mut counts = lock(&open);
            match counts.get_mut(&address) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(counts.remove(&address)),
            }
        });
        std::future::ready(Some(socket))
    })
}

async fn watch(closer: Closer, meter: Meter, idle: Duration) {
    let mut seen = 0;
    while closer
        .ended
        .run_until_cancelled(sleep(idle))
        .await
        .is_some()
    {
        if std::mem::replace(&mut seen, meter.bytes()) == seen {
            return;
        }
    }
}

/// Resolves when `serving` has, or a grace period after `stop`.
pub(crate) async fn with_grace<T>(
    stop: &CancellationToken,
    serving: impl Future<Output = T>,
) -> Option<T> {
    tokio::select! {
        biased;
        served = serving => Some(served),
        () = async { stop.cancelled().await; sleep(SHUTDOWN_GRACE).await } => None,
    }
}

/// Where and how a gRPC service is offered.
pub struct Host {
    pub incoming: Incoming,
    pub limits: Limits,
    pub credentials: Option<Credentials>,
    /// Whether to serve gRPC health and reflection, which thousands of nodes in one process do without.
    pub discoverable: bool,
    pub stop: CancellationToken,
}

impl Host {
    /// `names` are the services in `routes`, which are all that reflection lists of cito's.
    pub(crate) async fn serve(
        self,
        mut routes: Routes,
        names: &[&str],
        health: HealthReporter,
    ) -> Result<(), ServeError> {
        let setup =
            |error: &(dyn std::error::Error + 'static)| ServeError::Setup(root_cause(error));
        if self.discoverable {
            let reflection = || {
                let builder = tonic_reflection::server::Builder::configure()
                    .register_encoded_file_descriptor_set(pb::DESCRIPTORS)
                    .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
                    .with_service_name(tonic_health::pb::health_server::SERVICE_NAME);
                names
                    .iter()
                    .fold(builder, |builder, name| builder.with_service_name(*name))
            };
            routes = routes
                .add_service(tonic_health::pb::health_server::HealthServer::new(
                    HealthService::from_health_reporter(health),
                ))
                .add_service(reflection().build_v1().map_err(|error| setup(&error))?)
                .add_service(
                    reflection()
                        .build_v1alpha()
                        .map_err(|error| setup(&error))?,
                );
        }
        let mut server = Server::builder()
            .max_frame_size(FRAME_BYTES)
            .max_concurrent_streams(self.limits.streams_per_connection.get());
        if let Some(Credentials {
            authority,
            certificate,
            key,
        }) = &self.credentials
        {
            let config = ServerTlsConfig::new()
                .identity(Identity::from_pem(certificate, key))
                .client_ca_root(Certificate::from_pem(authority));
            server = server
                .tls_config(config.timeout(Duration::from_secs(10)))
                .map_err(|error| setup(&error))?;
        }
        let cut = CancellationToken::new();
        let _cut_on_exit = cut.clone().drop_guard();
        let sockets = admit(self.incoming, self.limits, cut).map(Ok::<_, io::Error>);
        let serving = server
            .add_routes(routes)
            .serve_with_incoming_shutdown(sockets, self.stop.cancelled());
        with_grace(&self.stop, serving)
            .await
            .unwrap_or(Ok(()))
            .map_err(|error| setup(&error))
    }
}
