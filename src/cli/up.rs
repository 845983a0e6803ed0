//! `cito up`.

use std::env;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tokio::process::Command;

use super::console::Console;
use super::dashboard;
use super::exit::{Exit, Failure, Finish};
use super::runtime::{block_on, stop_on_signal};
use super::service::parse_socket;
use crate::base::Role;
use crate::cluster::folder::Cluster;
use crate::cluster::supervisor::{StartedService, Startup, Supervisor, SupervisorError};
use crate::dashboard::Dashboard;
use crate::protocol::epochs::{Contact, Membership};
use crate::telemetry::logs::{FILTER_VARIABLES, LogFormat};

/// Each is a process with its own threads and store. `cito run` holds larger committees.
const MAX_NODES: usize = 1000;
/// These name one service's own port, folder or mode, so they cannot hold for all.
const PER_SERVICE_VARIABLES: [&str; 5] = [
    "CITO_LISTEN",
    "CITO_METRICS",
    "CITO_DATA",
    "CITO_KEYS",
    "CITO_MODE",
];

/// Run every service whose keys a cluster's folder has as a local process, until Ctrl-C
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito up demo --allow-faults --dashboard 127.0.0.1:8080")]
pub struct Args {
    /// The cluster's folder, as made by `cito init`
    #[arg(env = "CITO_CLUSTER")]
    dir: PathBuf,
    /// Let `cito fault` and the dashboard make nodes malicious
    #[arg(long)]
    allow_faults: bool,
    /// Have the client service also serve the OP Stack's Alt-DA protocol
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
    /// Also serve the cluster's live page there; it is read-only without --allow-faults
    #[arg(long, value_name = "ADDR", value_parser = parse_socket)]
    dashboard: Option<SocketAddr>,
}

impl From<SupervisorError> for Failure {
    fn from(error: SupervisorError) -> Self {
        Self::runtime(error)
    }
}

/// Prints its result once every service has started, and returns when their processes are gone.
pub fn run(args: Args, console: Console) -> Finish {
    let cluster = Cluster::open(&args.dir)?;
    let nodes = cluster.config.addresses.nodes.count();
    if nodes > MAX_NODES {
        return Err(Failure::input(format!(
            "`cito up` starts at most {MAX_NODES} nodes, not {nodes}: \
             use `cito run`, or several machines"
        )));
    }
    let connector = cluster.connector(&Role::Gateway.keys(&args.dir))?;
    let founders = cluster.founding.deployment().members().keys();
    let to_founders = connector.to_contacts(founders.map(Contact::Founder).collect());
    let roles = Vec::from_iter(Role::all(nodes).filter(|&role| is_run_here(&cluster, role)));
    block_on(async {
        let stop = stop_on_signal()?;
        // Bound first, so that a port that is taken starts no service.
        let dashboard = match args.dashboard {
            Some(address) => Some(dashboard::bind(address, console).await?),
            None => None,
        };
        let url = dashboard.as_ref().map(Dashboard::url);
        let mut supervisor = Supervisor::new(to_founders.into(), roles, stop.clone());
        let supervising = async {
            let finish = supervise(&mut supervisor, &cluster, &args, url, console).await;
            supervisor.shut_down().await;
            finish
        };
        let showing = async {
            if let Some(dashboard) = dashboard {
                dashboard.serve(cluster.clone(), connector, stop).await;
            }
        };
        let (finish, ()) = tokio::join!(supervising, showing);
        finish
    })
}

/// Members that have made their own keys run their own nodes, and those who have left need none.
fn is_run_here(cluster: &Cluster, role: Role) -> bool {
    let has_keys = cluster.config.pins.of(role).is_none() || role.keys(&cluster.folder).exists();
    let register = cluster.deployments.register();
    let has_left =
        matches!(role, Role::Node(it) if register.membership(it.into()) == Membership::Left);
    has_keys && !has_left
}

async fn supervise(
    supervisor: &mut Supervisor,
    cluster: &Cluster,
    args: &Args,
    dashboard_url: Option<String>,
    console: Console,
) -> Finish {
    let binary = env::current_exe().map_err(Failure::runtime)?;
    let command = |role| service_command(&binary, role, args, console.log_format);
    let services = supervisor.start(command).await?;
    let startup = supervisor.await_started(|text| console.warn(text)).await?;
    if startup == Startup::Started {
        announce(cluster, &services, dashboard_url, console)?;
        supervisor
            .await_stop(|ended| console.warn(&ended.to_string()))
            .await?;
    }
    Ok(Exit::Done)
}

fn announce(
    cluster: &Cluster,
    services: &[StartedService],
    dashboard_url: Option<String>,
    console: Console,
) -> Result<(), Failure> {
    let addresses = &cluster.config.addresses;
    let describe = |service: &StartedService| {
        json!({
            "service": service.role.to_string(),
            "address": addresses.of(service.role),
            "pid": service.pid,
        })
    };
    let nodes = services
        .iter()
        .filter(|it| matches!(it.role, Role::Node(_)))
        .count();
    let has_chain = services.iter().any(|it| it.role == Role::Chain);
    let started = if has_chain { "The chain, the" } else { "The" };
    let services: Vec<Value> = services.iter().map(describe).collect();
    let deployment = cluster.deployment();
    let guarantee = deployment.guarantee().describe(deployment.thresholds());
    let mut result = json!({ "services": services, "guarantee": guarantee });
    let mut text = format!(
        "{started} client service and {nodes} nodes are up. Ctrl-C stops them.\n\
         guarantee: {guarantee}\n"
    );
    if let Some(url) = dashboard_url {
        text += &format!("dashboard: {url}\n");
        result["dashboard"] = url.into();
    }
    console.result(&result, || text)
}

/// The command line and the environment of one service.
fn service_command(binary: &Path, role: Role, args: &Args, log_format: LogFormat) -> Command {
    let mut command = Command::new(binary);
    match role {
        Role::Chain => {
            command.arg("chain");
        }
        Role::Gateway => {
            command.arg("client");
            if let Some(address) = &args.http {
                command.args(["--http", address]);
            }
        }
        Role::Node(node) => {
            command.args(["node", "--id", &node.to_string()]);
            if args.allow_faults {
                command.arg("--allow-faults");
            }
            // All the nodes log to one terminal, so they keep quiet unless the user chose a filter.
            let is_set = |name| env::var_os(name).is_some();
            if !FILTER_VARIABLES.into_iter().any(is_set) {
                command.env("CITO_LOG", "warn");
            }
        }
    }
    if log_format == LogFormat::Json {
        command.arg("--log-format=json");
    }
    command.arg("--stop-with-stdin");
    command.env("CITO_CLUSTER", &args.dir);
    for name in PER_SERVICE_VARIABLES {
        command.env_remove(name);
    }
    command
}
