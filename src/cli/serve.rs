//! `cito node`, `cito chain` and `cito client`: one service each, until it is told to stop.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::cluster_args::{ClusterArgs, check_node, parse_node};
use super::exit::{Exit, Failure, Finish};
use super::runtime::block_on;
use crate::adversary::NodeMode;
use crate::adversary::node::FaultyNode;
use crate::base::{NodeId, Role};
use crate::chain::remote::ChainClient;
use crate::chain::service::{Chain, system_clock};
use crate::cluster::folder::Cluster;
use crate::gateway::door::{self, DEFAULT_LAYER_BYTE, Door};
use crate::gateway::service::ClientService;
use crate::node::honest::Node;
use crate::node::service::NodeService;
use crate::protocol::deployment::short;
use crate::store::disk::DiskTable;
use crate::store::files::{self, FileError};
use crate::transport::link::Network;
use crate::transport::server::{Host, Incoming, ServeError, accept_tcp, listen};

#[derive(clap::Args)]
struct ServiceArgs {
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

#[derive(clap::Args)]
struct DataArgs {
    /// The folder of this service's store [default: DIR/data/SERVICE]
    #[arg(long, value_name = "DIR", env = "CITO_DATA")]
    data: Option<PathBuf>,
}

/// Run one oracle node
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito node --cluster demo --id 3")]
pub struct NodeArgs {
    /// Which node, from 0
    #[arg(long, value_name = "NODE", env = "CITO_NODE", value_parser = parse_node)]
    id: NodeId,
    /// Let `cito fault` make this node malicious. For tests only: any caller can use it
    #[arg(long)]
    allow_faults: bool,
    /// The mode to start in; any but honest needs --allow-faults
    #[arg(long, env = "CITO_MODE", default_value = "honest")]
    mode: NodeMode,
    #[command(flatten)]
    service: ServiceArgs,
    #[command(flatten)]
    data: DataArgs,
}

/// Run the trusted chain
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito chain --cluster demo")]
pub struct ChainArgs {
    #[command(flatten)]
    service: ServiceArgs,
    #[command(flatten)]
    data: DataArgs,
}

/// Run the client service, which `put` and `get` call
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito client --cluster demo --http 127.0.0.1:3100")]
pub struct ClientArgs {
    /// Also serve the OP Stack's Alt-DA protocol; a bare port is on loopback
    #[arg(long, value_name = "ADDR", env = "CITO_HTTP", value_parser = parse_socket)]
    http: Option<SocketAddr>,
    /// The DA layer byte in Alt-DA commitments, below 127
    #[arg(long, value_name = "BYTE", env = "CITO_LAYER_BYTE", default_value_t = DEFAULT_LAYER_BYTE, value_parser = parse_layer_byte)]
    layer_byte: u8,
    /// A file with the token that HTTP puts must bear
    #[arg(
        long,
        value_name = "FILE",
        env = "CITO_HTTP_TOKEN_FILE",
        requires = "http"
    )]
    http_token_file: Option<PathBuf>,
    #[command(flatten)]
    service: ServiceArgs,
}

fn parse_socket(text: &str) -> Result<SocketAddr, String> {
    let port = text
        .strip_prefix("localhost:")
        .or(text.strip_prefix(':'))
        .unwrap_or(text);
    let on_loopback = port
        .parse()
        .map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
    on_loopback.or_else(|_| text.parse()).map_err(|_| {
        "write IP:PORT, such as 127.0.0.1:3100 or 0.0.0.0:3100, or a port alone".into()
    })
}

fn parse_layer_byte(text: &str) -> Result<u8, String> {
    let byte = text
        .to_ascii_lowercase()
        .strip_prefix("0x")
        .map_or(text.parse(), |digits| u8::from_str_radix(digits, 16));
    byte.ok()
        .filter(|&byte| byte < 127)
        .ok_or("the protocol allows 0 to 126 (0x7e)".into())
}

/// Cancelled on SIGTERM or Ctrl-C.
pub fn stop_on_signal() -> Result<CancellationToken, Failure> {
    let stop = CancellationToken::new();
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut signals, stop) = (signal(kind).map_err(Failure::runtime)?, stop.clone());
        tokio::spawn(async move {
            signals.recv().await;
            stop.cancel();
        });
    }
    Ok(stop)
}

/// What every service has.
struct Service {
    role: Role,
    cluster: Cluster,
    network: Arc<Network>,
    args: ServiceArgs,
    stop: CancellationToken,
    side_doors: JoinSet<()>,
}

impl Service {
    fn open(args: ServiceArgs, role: Role) -> Result<Self, Failure> {
        let stop = stop_on_signal()?;
        let cluster = Cluster::open(&args.cluster.cluster)?;
        let network = Network::of(&cluster, &args.cluster.keys(role))?;
        if args.stop_with_stdin {
            let stop = stop.clone();
            std::thread::spawn(move || {
                _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
                stop.cancel();
            });
        }
        Ok(Self {
            role,
            cluster,
            network,
            args,
            stop,
            side_doors: JoinSet::new(),
        })
    }

    fn table(&self, args: DataArgs) -> Result<Arc<DiskTable>, Failure> {
        let folder = args
            .data
            .unwrap_or_else(|| self.role.data(&self.cluster.folder));
        Ok(Arc::new(DiskTable::open(
            &folder,
            &self.role.to_string(),
            self.cluster.deployment.digest(),
        )?))
    }

    async fn accept(
        &self,
        what: &str,
        address: SocketAddr,
        encrypted: bool,
    ) -> Result<Incoming, ServeError> {
        let listener = listen(address).await?;
        let address = listener.local_addr().unwrap_or(address);
        tracing::info!(service = %self.role, %address, deployment = %short(self.cluster.deployment.digest()), "serving {what}");
        if !encrypted && !address.ip().is_loopback() {
            tracing::warn!(service = %self.role, %address, "serving {what} in plain text beyond loopback");
        }
        Ok(accept_tcp(listener))
    }

    async fn open_side_door(
        &mut self,
        what: &str,
        address: SocketAddr,
        router: axum::Router,
    ) -> Result<(), ServeError> {
        let incoming = self.accept(what, address, false).await?;
        self.side_doors.spawn(door::serve(
            router,
            incoming,
            self.cluster.config.limits,
            self.stop.clone(),
        ));
        Ok(())
    }

    async fn serve(mut self, serve: impl AsyncFnOnce(Host) -> Result<(), ServeError>) -> Finish {
        let guarantee = &self.cluster.deployment.plan().guarantee;
        if guarantee.failure_bound.is_none() {
            tracing::warn!(service = %self.role, "{guarantee}");
        }
        let own = self.network.addresses.of(self.role);
        let address = self.args.listen.unwrap_or(own.loopback());
        if self.args.listen.is_none()
            && own.host != "localhost"
            && own.host != address.ip().to_string()
        {
            tracing::warn!(service = %self.role, "others look for this service at {own}, but it listens on loopback: pass --listen 0.0.0.0:{}", own.port);
        }
        if let Some(address) = self.args.metrics {
            self.open_side_door("metrics", address, door::metrics_router(self.role))
                .await?;
        }
        let incoming = self
            .accept("gRPC", address, self.cluster.config.tls)
            .await?;
        let (limits, credentials) = (self.cluster.config.limits, self.network.credentials.clone());
        serve(Host {
            incoming,
            limits,
            credentials,
            discoverable: true,
            stop: self.stop.clone(),
        })
        .await?;
        self.stop.cancel();
        self.side_doors.join_all().await;
        tracing::info!(service = %self.role, "stopped");
        Ok(Exit::Done)
    }
}

pub fn node(args: NodeArgs) -> Finish {
    if args.mode != NodeMode::Honest && !args.allow_faults {
        return Err(Failure::input(format!(
            "the mode {} needs --allow-faults",
            args.mode
        )));
    }
    block_on(async {
        let (id, role) = (args.id, Role::Node(args.id));
        let service = Service::open(args.service, role)?;
        let network = service.network.clone();
        let key = service
            .cluster
            .node_key(check_node(&network, id)?, &service.args.cluster.keys(role))?;
        let chain = Arc::new(ChainClient::new(&network)?);
        let honest = Arc::new(Node::new(
            id,
            key.clone(),
            network.clone(),
            chain,
            service.table(args.data)?,
            service.cluster.config.limits,
        ));
        let served = if args.allow_faults {
            tracing::warn!(service = %role, mode = %args.mode, "faults are allowed, so any caller can make this node malicious");
            let faulty = Arc::new(FaultyNode::new(
                honest.clone(),
                key,
                *network.deployment.digest(),
                args.mode,
            ));
            NodeService {
                network,
                node: id,
                behaviour: faulty.clone(),
                switch: Some(faulty),
            }
        } else {
            NodeService {
                network,
                node: id,
                behaviour: honest.clone(),
                switch: None,
            }
        };
        tokio::spawn(async move { honest.keep_settling().await });
        service.serve(|host| served.serve(host)).await
    })
}

pub fn chain(args: ChainArgs) -> Finish {
    block_on(async {
        let service = Service::open(args.service, Role::Chain)?;
        let (deployment, config) = (service.cluster.deployment.clone(), &service.cluster.config);
        let chain = Chain::new(
            deployment,
            service.table(args.data)?,
            system_clock(),
            &config.limits,
            config.timing,
        )
        .map_err(Failure::input)?;
        service.serve(|host| chain.serve(host)).await
    })
}

pub fn client(args: ClientArgs) -> Finish {
    let token = args.http_token_file.as_deref().map(|path| {
        let token = files::read_text(path, 4096)?.trim().to_owned();
        let usable = !token.is_empty() && token.chars().all(|letter| letter.is_ascii_graphic());
        if usable {
            Ok(token)
        } else {
            Err(FileError::invalid(
                path,
                "a token is one word of printable ASCII",
            ))
        }
    });
    let token = token.transpose()?;
    block_on(async {
        let mut service = Service::open(args.service, Role::Client)?;
        service
            .cluster
            .deployment
            .committee()
            .map_err(Failure::input)?;
        let client = ClientService::new(service.network.clone(), &service.cluster.config.limits);
        if let Some(address) = args.http {
            service
                .open_side_door(
                    "Alt-DA",
                    address,
                    Door::new(client.clone(), args.layer_byte, token.as_deref()).router(),
                )
                .await?;
        }
        service.serve(|host| client.serve(host)).await
    })
}
