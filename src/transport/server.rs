//! Running a gRPC service: TLS, health, reflection, and a bounded shutdown.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use axum::middleware::from_fn_with_state;
use futures_util::stream::StreamExt;
use tokio::net::TcpListener;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic_health::pb::health_server;

use super::admission::{Admission, Incoming};
use super::berths::ExtraBerths;
use super::gate::{self, Gate};
use super::health::Health;
use super::limits::Limits;
use super::link::{HTTP2_FRAME_BYTES, HTTP2_WINDOW_BYTES, PATIENT_PING};
use super::pb;
use super::peer::Peer;
use super::shaping::Cable;
use super::status::root_cause;
use super::tls::Credentials;

/// The smallest HTTP/2 window.
const LEAST_WINDOW_BYTES: usize = 1 << 20;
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
    /// Whether callers are held to the roles of their certificates.
    pub fn has_roles(&self) -> bool {
        self.credentials.as_ref().is_some_and(|own| own.has_roles)
    }

    /// Serves `routes` until it is stopped. `health` names the services in them, which are all that
    /// reflection lists of cito's.
    pub async fn serve(
        self,
        routes: Routes,
        health: Health,
        extra_berths: ExtraBerths,
    ) -> Result<(), ServeError> {
        self.serve_behind(None, routes, health, extra_berths).await
    }

    /// The same, where every call but those that set faults crosses `cable`, if there is one.
    pub async fn serve_behind(
        self,
        cable: Option<Cable>,
        mut routes: Routes,
        health: Health,
        extra_berths: ExtraBerths,
    ) -> Result<(), ServeError> {
        if self.discoverable {
            let names = health.names();
            routes = routes
                .add_service(health.service())
                .add_service(reflection(names).build_v1().map_err(setup_failed)?)
                .add_service(reflection(names).build_v1alpha().map_err(setup_failed)?);
        }
        let gate = Gate {
            has_roles: self.has_roles(),
            deployments: self.credentials.as_ref().map(|own| own.deployments.clone()),
            cable: cable.clone(),
        };
        let gate = from_fn_with_state(gate, gate::pass);
        let routes = routes.into_axum_router().layer(gate);

        // A caller can fill its window before any of it is charged to a budget.
        let for_a_connection = self.limits.buffer_bytes() / 128;
        let window = for_a_connection.clamp(LEAST_WINDOW_BYTES, HTTP2_WINDOW_BYTES as usize) as u32;
        let mut server = Server::builder()
            .max_frame_size(HTTP2_FRAME_BYTES)
            .initial_stream_window_size(window)
            .initial_connection_window_size(window)
            .http2_keepalive_interval(Some(self.limits.idle() / 3))
            .http2_keepalive_timeout(Some(PATIENT_PING))
            .max_concurrent_streams(self.limits.streams_per_connection.get());
        let tls = self.credentials.as_ref().map(Credentials::for_serving);
        let tls = tls.transpose().map_err(setup_failed)?;
        let cut = CancellationToken::new();
        let _cut_on_exit = cut.clone().drop_guard();
        let admission = Admission {
            limits: self.limits,
            extra_berths,
            silence: self.limits.idle(),
            refusal: None,
            cut,
        };
        let plug = move |io, peer: Peer| match &cable {
            Some(cable) => cable.carry(io, move || peer.is_cabled()),
            None => io,
        };
        let sockets = admission.admit(self.incoming);
        let sockets = sockets.map(move |socket| socket.wrapped(&plug));
        let sockets = match tls {
            // The berths bound how many handshakes are under way.
            Some(tls) => sockets
                .map(move |socket| tls.clone().secure(socket))
                .buffer_unordered(usize::MAX)
                .filter_map(std::future::ready)
                .left_stream(),
            None => sockets.right_stream(),
        };
        let sockets = sockets.map(Ok::<_, io::Error>);
        let stopping = async {
            self.stop.cancelled().await;
            health.stop().await;
        };
        let serving = server
            .add_routes(routes.into())
            .serve_with_incoming_shutdown(sockets, stopping);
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
