//! `cito up`.

use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use serde_json::json;
use tokio::process::Command;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::common::{Console, Exit, Failure, Finish, block_on};
use super::serve::stop_on_signal;
use crate::base::Role;
use crate::cluster::folder::Cluster;
use crate::gateway::remote::check_health;
use crate::telemetry::logs::LogFormat;
use crate::transport::link::Network;
use crate::transport::server::{SHUTDOWN_GRACE, listen};

/// Each is a process with its own threads and store. `cito run` holds larger committees.
const MAX_NODES: usize = 1000;

/// Run every service of a cluster as a local process, until Ctrl-C
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito up demo --allow-faults")]
pub struct Args {
    /// The cluster's folder, as made by `cito init`
    #[arg(env = "CITO_CLUSTER")]
    dir: PathBuf,
    /// Let `cito fault` make nodes malicious
    #[arg(long)]
    allow_faults: bool,
    /// Have the client service also serve the OP Stack's Alt-DA protocol
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
}

pub fn run(args: Args, console: Console) -> Finish {
    let cluster = Cluster::open(&args.dir)?;
    let nodes = cluster.config.addresses.nodes.len();
    if nodes > MAX_NODES {
        return Err(Failure::input(format!(
            "`cito up` starts at most {MAX_NODES} nodes, not {nodes}: use `cito run`, or several machines"
        )));
    }
    let network = Network::of(&cluster, &Role::Client.keys(&args.dir))?;
    block_on(async {
        let stop = stop_on_signal()?;
        // Otherwise whatever holds the port might answer the health check in the service's place.
        for role in Role::all(nodes) {
            listen(network.addresses.of(role).loopback()).await?;
        }
        let mut services = JoinSet::new();
        let supervised = supervise(&args, console, &network, &mut services, &stop).await;
        stop.cancel();
        services.join_all().await;
        supervised
    })
}

async fn supervise(
    args: &Args,
    console: Console,
    network: &Network,
    services: &mut JoinSet<String>,
    stop: &CancellationToken,
) -> Finish {
    let roles = || Role::all(network.addresses.nodes.len());
    let mut processes = Vec::new();
    for role in roles() {
        let mut child = command(args, console, role)?
            .spawn()
            .map_err(|error| Failure::runtime(format!("cannot start {role}: {error}")))?;
        processes.push(json!({ "service": role.to_string(), "address": network.addresses.of(role), "pid": child.id() }));
        let (lifeline, stop) = (child.stdin.take(), stop.clone());
        services.spawn(async move {
            let ended = stop.run_until_cancelled(child.wait()).await;
            drop(lifeline);
            if timeout(SHUTDOWN_GRACE * 3, child.wait()).await.is_err() {
                _ = child.kill().await;
            }
            format!(
                "{role} has ended ({})",
                ended
                    .and_then(Result::ok)
                    .map_or("stopped".into(), |status| status.to_string())
            )
        });
    }

    let ready = async {
        for role in roles() {
            while check_health(network, role).await.is_err() {
                sleep(Duration::from_millis(50)).await;
            }
        }
    };
    tokio::select! {
        biased;
        () = stop.cancelled() => return Ok(Exit::Done),
        Some(ended) = services.join_next() => return Err(Failure::runtime(format!("the cluster did not start: {}", ended.unwrap_or_default()))),
        () = ready => {}
    }
    let (nodes, guarantee) = (
        network.addresses.nodes.len(),
        &network.deployment.plan().guarantee,
    );
    console.result(&json!({ "services": processes, "guarantee": guarantee.to_string() }), || {
        format!("The chain, the client service and {nodes} nodes are up. Ctrl-C stops them.\nguarantee: {guarantee}\n")
    })?;
    // A service that someone stops stays stopped: that is how a failure is tried out.
    while let Some(ended) = stop.run_until_cancelled(services.join_next()).await {
        console.warn(
            &ended
                .ok_or_else(|| Failure::runtime("every service has ended"))?
                .unwrap_or_default(),
        );
    }
    Ok(Exit::Done)
}

fn command(args: &Args, console: Console, role: Role) -> Result<Command, Failure> {
    let mut command = Command::new(std::env::current_exe().map_err(Failure::runtime)?);
    match role {
        Role::Chain => command.arg("chain"),
        Role::Client => command
            .arg("client")
            .args(args.http.iter().flat_map(|address| ["--http", address])),
        Role::Node(node) => command
            .args(["node", "--id", &node.to_string()])
            .args(args.allow_faults.then_some("--allow-faults")),
    };
    // These name one service's own port or folder, so they cannot hold for all.
    for name in [
        "CITO_LISTEN",
        "CITO_METRICS",
        "CITO_DATA",
        "CITO_KEYS",
        "CITO_MODE",
    ] {
        command.env_remove(name);
    }
    if std::env::var_os("CITO_LOG")
        .or(std::env::var_os("RUST_LOG"))
        .is_none()
        && matches!(role, Role::Node(_))
    {
        command.env("CITO_LOG", "warn");
    }
    command.args((console.log_format == LogFormat::Json).then_some("--log-format=json"));
    command
        .arg("--stop-with-stdin")
        .env("CITO_CLUSTER", &args.dir)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .process_group(0);
    Ok(command)
}
