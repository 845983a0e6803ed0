//! Calling a service: where it is, how to reach it, and a metered connection to it.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

use super::address::{Address, Addresses};
use super::error::{root_cause, within};
use super::limits::Timing;
pub use super::socket::Meter;
use super::socket::{Closer, Socket};
use super::tls;
use super::tls::Credentials;
use super::{CallError, Cause, Io};
use crate::base::Role;
use crate::base::sync::lock;
use crate::cluster::folder::Cluster;
use crate::protocol::Deployment;
use crate::store::files::FileError;

/// The longest gRPC message that a service or a caller takes, but for a put's ledger.
pub const MAX_MESSAGE_BYTES: usize = (1 << 20) + 1024;
/// HTTP/2 frames this long cost a quarter less time than the default 16 KiB.
pub(crate) const FRAME_BYTES: u32 = 1 << 20;

pub type Dial = Arc<dyn Fn(Address) -> BoxFuture<'static, io::Result<Box<dyn Io>>> + Send + Sync>;

pub fn dial_tcp() -> Dial {
    Arc::new(|address| {
        Box::pin(async move {
            let stream = TcpStream::connect((address.host, address.port)).await?;
            stream.set_nodelay(true)?;
            Ok(Box::new(stream) as Box<dyn Io>)
        })
    })
}

/// A deployment, and the way to its services.
pub struct Network {
    pub deployment: Arc<Deployment>,
    pub addresses: Addresses,
    pub timing: Timing,
    pub credentials: Option<Credentials>,
    pub dial: Dial,
}

impl Network {
    /// Reaches a cluster over TCP, with the TLS identity in the folder `keys` if it uses TLS.
    pub fn of(cluster: &Cluster, keys: &std::path::Path) -> Result<Arc<Self>, FileError> {
        Ok(Arc::new(Self {
            deployment: cluster.deployment.clone(),
            addresses: cluster.config.addresses.clone(),
            timing: cluster.config.timing,
            credentials: cluster.credentials(keys)?,
            dial: dial_tcp(),
        }))
    }

    /// A connection that is made on first use, and made again whenever it has broken.
    pub fn link(&self, role: Role, meter: Meter) -> Result<Link, CallError> {
        let address = self.addresses.of(role).clone();
        let unusable = |error: tonic::transport::Error| {
            Cause::Invalid.because(format!(
                "cannot call {role} at {address}: {}",
                root_cause(&error)
            ))
        };
        let scheme = if self.credentials.is_some() {
            "https"
        } else {
            "http"
        };
        let mut endpoint =
            Endpoint::from_shared(format!("{scheme}://{address}")).map_err(unusable)?;
        endpoint = endpoint
            .max_frame_size(FRAME_BYTES)
            .connect_timeout(self.timing.call(0));
        if !matches!(role, Role::Node(_)) {
            // These links last, so they must notice a peer that vanished without closing them.
            endpoint = endpoint
                .http2_keep_alive_interval(self.timing.call(0) / 2)
                .keep_alive_timeout(self.timing.call(0) * 2);
        }
        if let Some(Credentials {
            authority,
            certificate,
            key,
        }) = &self.credentials
        {
            let config = ClientTlsConfig::new()
                .ca_certificate(Certificate::from_pem(authority))
                .identity(Identity::from_pem(certificate, key));
            endpoint = endpoint
                .tls_config(config.domain_name(tls::server_name(role)))
                .map_err(unusable)?;
        }
        let open: Arc<Mutex<Vec<Closer>>> = Arc::default();
        let (dial, sockets, target) = (self.dial.clone(), Arc::downgrade(&open), address.clone());
        let connector = tower::service_fn(move |_| {
            let (dialling, sockets, meter) = (dial(target.clone()), sockets.clone(), meter.clone());
            async move {
                let (socket, closer) = Socket::new(dialling.await?, meter, None);
                let sockets = sockets.upgrade().ok_or(io::ErrorKind::ConnectionAborted)?;
                let mut sockets = lock(&sockets);
                sockets.retain(|closer| !closer.ended.is_cancelled());
                sockets.push(closer);
                Ok::<_, io::Error>(TokioIo::new(socket))
            }
        });
        Ok(Link {
            channel: endpoint.connect_with_connector_lazy(connector),
            role,
            address,
            timing: self.timing,
            _open: open,
        })
    }
}

/// Dropping a link closes its socket.
pub struct Link {
    pub(crate) channel: Channel,
    role: Role,
    address: Address,
    timing: Timing,
    _open: Arc<Mutex<Vec<Closer>>>,
}

impl Link {
    /// Runs a call under its deadline, and names the peer in an error that comes from not reaching it.
    pub(crate) async fn call<T>(
        &self,
        deadline: Duration,
        call: impl Future<Output = Result<T, CallError>>,
    ) -> Result<T, CallError> {
        let peer = match self.role {
            Role::Chain => "the chain",
            Role::Client => "the client service",
            Role::Node(_) => return within(deadline, call).await,
        };
        let answer = within(deadline, async { Ok(call.await) }).await;
        let unreachable = |error: CallError| {
            error
                .cause
                .because(format!("cannot reach {peer} at {}: {error}", self.address))
        };
        answer
            .map_err(unreachable)?
            .map_err(|error| match error.cause {
                Cause::Unreachable => unreachable(error),
                Cause::OtherDeployment => error
                    .cause
                    .because(format!("{peer} at {} says: {error}", self.address)),
                _ => error,
            })
    }

    /// Makes a call again if the connection failed it: the peer may be restarting, or may have
    /// refused a stream that was opened before its limit on streams was known.
    pub(crate) async fn call_again<T, F: Future<Output = Result<T, CallError>>>(
        &self,
        deadline: Duration,
        call: impl Fn() -> F,
    ) -> Result<T, CallError> {
        for attempt in 1..self.timing.attempts.get() {
            match self.call(deadline, call()).await {
                Err(error) if error.cause == Cause::Unreachable => {
                    tokio::time::sleep(self.timing.patience(0) * attempt).await
                }
                done => return done,
            }
        }
        self.call(deadline, call()).await
    }
}
