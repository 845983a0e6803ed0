//! Running a gRPC service: TLS, health, reflection, and a bounded shutdown.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::stream::StreamExt;
use sha2::{Digest, Sha256};
use tokio::net::TcpListener;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tonic::Request;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TlsConnectInfo;
use tonic_health::pb::health_server::{self, HealthServer};
use tonic_health::server::{HealthReporter, HealthService};

use super::admission::{Incoming, admit};
use super::limits::Limits;
use super::link::HTTP2_FRAME_BYTES;
use super::pb;
use super::socket::Peer;
use super::status::root_cause;
use super::tls::Credentials;
use crate::store::quota::Account;

/// How long calls in progress may go on once a service has been told to stop.
pub const SHUTDOWN_GRACE: Duration = Duration::from_secs(3);

/// Why a service could not be offered.
#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    /// Something else listens there.
    #[error("cannot listen on {0}: the port is in use. Stop what uses it, or choose another")]
    InUse(SocketAddr),
    /// The system refused the address.
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    /// The server could not be set up, as with a TLS key that is no key.
    #[error("cannot serve: {0}")]
    Setup(String),
}

fn setup_failed(error: impl std::error::Error + 'static) -> ServeError {
    ServeError::Setup(root_cause(&error))
}

/// Binds a TCP port.
pub async fn listen(address: SocketAddr) -> Result<TcpListener, ServeError> {
    TcpListener::bind(address)
        .await
        .map_err(|error| match error.kind() {
            io::ErrorKind::AddrInUse => ServeError::InUse(address),
            _ => ServeError::Listen(address, error),
        })
}

/// Whom a request is charged to: the holder of its TLS certificate, or else its IP address.
pub fn account_of<T>(request: &Request<T>) -> Account {
    let extensions = request.extensions();
    let tls = extensions.get::<TlsConnectInfo<Peer>>();
    let certificates = tls.and_then(TlsConnectInfo::peer_certs);
    if let Some(certificate) = certificates.as_ref().and_then(|chain| chain.first()) {
        return Account::new(hex::encode(&Sha256::digest(certificate)[..16]));
    }
    extensions
        .get::<Peer>()
        .map(Peer::account)
        .unwrap_or_default()
}

/// Resolves when `serving` has, or with `None` a grace period after `stop`.
pub(super) async fn with_grace<T>(
    stop: &CancellationToken,
    serving: impl Future<Output = T>,
) -> Option<T> {
    let grace_is_over = async {
        stop.cancelled().await;
        sleep(SHUTDOWN_GRACE).await;
    };
    tokio::select! {
        biased;
        served = serving => Some(served),
        () = grace_is_over => None,
    }
}

/// Where and how a gRPC service is offered.
pub struct Host {
    /// Its connections.
    pub incoming: Incoming,
    /// How many of them it takes.
    pub limits: Limits,
    /// Its own identity, if the cluster uses TLS.
    pub credentials: Option<Credentials>,
    /// Whether to serve gRPC health and reflection, which thousands of nodes in one process do
    /// without.
    pub discoverable: bool,
    /// Cancelling this stops the service.
    pub stop: CancellationToken,
}

impl Host {
    /// Serves `routes` until it is stopped. `names` are the services in them, which are all that
    /// reflection lists of cito's.
    pub async fn serve(
        self,
        mut routes: Routes,
        names: &[&str],
        health: HealthReporter,
    ) -> Result<(), ServeError> {
        if self.discoverable {
            routes = routes
                .add_service(HealthServer::new(HealthService::from_health_reporter(
                    health,
                )))
                .add_service(reflection(names).build_v1().map_err(setup_failed)?)
                .add_service(reflection(names).build_v1alpha().map_err(setup_failed)?);
        }
        let mut server = Server::builder()
            .max_frame_size(HTTP2_FRAME_BYTES)
            .max_concurrent_streams(self.limits.streams_per_connection.get());
        if let Some(credentials) = &self.credentials {
            server = server
                .tls_config(credentials.for_serving())
                .map_err(setup_failed)?;
        }
        let cut = CancellationToken::new();
        let _cut_on_exit = cut.clone().drop_guard();
        let sockets = admit(self.incoming, self.limits, cut).map(Ok::<_, io::Error>);
        let serving = server
            .add_routes(routes)
            .serve_with_incoming_shutdown(sockets, self.stop.cancelled());
        let served = with_grace(&self.stop, serving).await;
        served.unwrap_or(Ok(())).map_err(setup_failed)
    }
}

fn reflection(names: &[&str]) -> tonic_reflection::server::Builder<'static> {
    let mut builder = tonic_reflection::server::Builder::configure()
        .register_encoded_file_descriptor_set(pb::DESCRIPTORS)
        .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        .with_service_name(health_server::SERVICE_NAME);
    for &name in names {
        builder = builder.with_service_name(name);
    }
    builder
}
