//! What `cito node`, `cito chain` and `cito client` share: each runs one service of a cluster,
//! until it is told to stop.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;

use axum::Router;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::cluster_args::ClusterArgs;
use super::exit::{Exit, Failure, Finish};
use super::runtime::{reuse_large_buffers, stop_on_signal};
use crate::base::{Address, Caller, Role};
use crate::cluster::folder::{Cluster, DATA_FOLDER};
use crate::transport::admission::{Incoming, accept_tcp};
use crate::transport::server::{Host, ServeError, listen};
use crate::transport::{Connector, http};

// The flags of every service.
#[derive(clap::Args)]
pub struct ServiceArgs {
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Where to serve gRPC, such as 0.0.0.0:7400 [default: loopback, at the port in cluster.toml]
    #[arg(long, value_name = "ADDR", env = "CITO_LISTEN", value_parser = parse_socket)]
    listen: Option<SocketAddr>,
    /// Serve Prometheus metrics at http://ADDR/metrics
    #[arg(long, value_name = "ADDR", env = "CITO_METRICS", value_parser = parse_socket)]
    metrics: Option<SocketAddr>,
    /// Stop when standard input closes, so that no service outlives a killed `cito up`
    #[arg(long, hide = true)]
    stop_with_stdin: bool,
}

// The flag of a service that has a store.
#[derive(clap::Args)]
pub struct DataArgs {
    /// The folder of this service's store [default: DIR/data/SERVICE]
    #[arg(long, value_name = "DIR", env = "CITO_DATA")]
    data: Option<PathBuf>,
}

/// Reads `IP:PORT`, or a port on loopback: alone, or after `:` or `localhost:`.
pub fn parse_socket(text: &str) -> Result<SocketAddr, &'static str> {
    let after_host = text.strip_prefix("localhost:").or(text.strip_prefix(':'));
    if let Ok(port) = after_host.unwrap_or(text).parse() {
        return Ok(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port));
    }
    text.parse()
        .map_err(|_| "write IP:PORT, such as 127.0.0.1:3100 or 0.0.0.0:3100, or a port alone")
}

/// How a port's traffic travels.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Privacy {
    PlainText,
    Tls,
}

/// Which service a process is.
pub struct Identity {
    /// Its role, which is also what its logs and its data folder call it.
    pub caller: Caller,
    /// The folder of its secrets.
    pub keys: PathBuf,
    /// Where the others look for it.
    pub published: Address,
}

impl Identity {
    /// That of a service of the first epoch, which `cluster` must have.
    pub fn of(role: Role, cluster: &Cluster, args: &ClusterArgs) -> Self {
        Self {
            caller: role.into(),
            keys: args.keys(role),
            published: cluster.config.addresses.of(role).clone(),
        }
    }
}

/// The process of one service: its cluster, its ports, and its order to stop.
pub struct Service {
    /// The cluster that it is a part of.
    pub cluster: Cluster,
    /// Its way to the other services, under its own identity.
    pub connector: Arc<Connector>,
    identity: Identity,
    args: ServiceArgs,
    stop: CancellationToken,
    http_servers: JoinSet<()>,
}

impl Service {
    /// Reads the cluster's files and the TLS identity of the chain or the gateway. It opens no port
    /// yet.
    ///
    /// # Panics
    /// If it is called outside a runtime.
    pub fn open(args: ServiceArgs, role: Role) -> Result<Self, Failure> {
        Self::open_as(args, |cluster, args| Ok(Identity::of(role, cluster, args)))
    }

    /// The same for the service that `identify` finds.
    pub fn open_as(
        args: ServiceArgs,
        identify: impl FnOnce(&Cluster, &ClusterArgs) -> Result<Identity, Failure>,
    ) -> Result<Self, Failure> {
        reuse_large_buffers();
        let stop = stop_on_signal()?;
        let cluster = Cluster::open(&args.cluster.cluster)?;
        let identity = identify(&cluster, &args.cluster)?;
        let connector = cluster.connector(&identity.keys)?;
        if args.stop_with_stdin {
            stop_with_stdin(stop.clone());
        }
        Ok(Self {
            cluster,
            connector,
            identity,
            args,
            stop,
            http_servers: JoinSet::new(),
        })
    }

    /// The folder of its secrets.
    pub fn keys(&self) -> PathBuf {
        self.identity.keys.clone()
    }

    /// Where its store is, or is to be.
    pub fn data_folder(&self, args: DataArgs) -> PathBuf {
        let usual = self
            .cluster
            .folder
            .join(DATA_FOLDER)
            .join(self.identity.caller.to_string());
        args.data.unwrap_or(usual)
    }

    /// The outcome of long work that is safe to cut off, such as a migration, or `None` if the order
    /// to stop comes first. The work has a thread of its own, for which the runtime does not wait.
    pub async fn unless_stopped<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let (finish, finished) = oneshot::channel();
        thread::spawn(move || finish.send(work()));
        let outcome = self.stop.run_until_cancelled(finished).await?;
        Some(outcome.expect("the work does not panic"))
    }

    /// Serves `router` in the background until the service stops. The logs call it `what`.
    pub async fn start_http(
        &mut self,
        what: &str,
        address: SocketAddr,
        router: Router,
    ) -> Result<(), ServeError> {
        let incoming = self.accept(what, address, Privacy::PlainText).await?;
        let limits = self.cluster.config.limits;
        let server = http::serve(router, incoming, limits, self.stop.clone());
        self.http_servers.spawn(server);
        Ok(())
    }

    /// Opens the ports for metrics and gRPC, and hands the latter to `serve_grpc`. Returns when
    /// that and every HTTP server have stopped.
    pub async fn run(
        mut self,
        serve_grpc: impl AsyncFnOnce(Host) -> Result<(), ServeError>,
    ) -> Finish {
        if let Some(warning) = self.cluster.deployment().guarantee().warning() {
            tracing::warn!(service = %self.identity.caller, "{warning}");
        }
        let grpc_address = self.choose_grpc_address();
        if let Some(address) = self.args.metrics {
            let router = http::metrics_router(self.identity.caller);
            self.start_http("metrics", address, router).await?;
        }
        let host = self.host(grpc_address).await?;
        if self.cluster.config.tls && !host.has_roles() {
            tracing::warn!(
                service = %self.identity.caller,
                "any certificate of the cluster may make any call, so a malicious node can fill \
                 every disk: set roles = true at the top of cluster.toml"
            );
        }
        serve_grpc(host).await?;

        self.stop.cancel();
        self.http_servers.join_all().await;
        tracing::info!(service = %self.identity.caller, "stopped");
        Ok(Exit::Done)
    }

    /// `--listen`, or else loopback, with a warning if the others will look elsewhere.
    fn choose_grpc_address(&self) -> SocketAddr {
        if let Some(address) = self.args.listen {
            return address;
        }
        let published = &self.identity.published;
        let loopback = published.loopback();
        if published.host != "localhost" && published.host != loopback.ip().to_string() {
            tracing::warn!(
                service = %self.identity.caller,
                "others look for this service at {published}, but it listens on loopback: \
                 pass --listen 0.0.0.0:{}",
                published.port
            );
        }
        loopback
    }

    async fn host(&self, address: SocketAddr) -> Result<Host, ServeError> {
        let config = &self.cluster.config;
        let privacy = if config.tls {
            Privacy::Tls
        } else {
            Privacy::PlainText
        };
        Ok(Host {
            incoming: self.accept("gRPC", address, privacy).await?,
            limits: config.limits,
            credentials: self.connector.credentials.clone(),
            discoverable: true,
            stop: self.stop.clone(),
        })
    }

    /// Binds a port, and logs which: for port 0 the system chooses.
    async fn accept(
        &self,
        what: &str,
        address: SocketAddr,
        privacy: Privacy,
    ) -> Result<Incoming, ServeError> {
        let listener = listen(address).await?;
        let address = listener.local_addr().unwrap_or(address);
        let service = self.identity.caller;
        let deployment = self.cluster.deployment().digest().short();
        tracing::info!(%service, %address, %deployment, "serving {what}");
        if privacy == Privacy::PlainText && !address.ip().is_loopback() {
            tracing::warn!(%service, %address, "serving {what} in plain text beyond loopback");
        }
        Ok(accept_tcp(listener))
    }
}

/// Cancels `stop` when standard input closes. The read cannot be interrupted, so it has a thread of
/// its own, for which the runtime does not wait.
fn stop_with_stdin(stop: CancellationToken) {
    thread::spawn(move || {
        _ = io::copy(&mut io::stdin(), &mut io::sink());
        stop.cancel();
    });
}
