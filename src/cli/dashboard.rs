//! `cito dashboard`.

use std::net::SocketAddr;

use serde_json::json;

use super::cluster_args::ClusterArgs;
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::runtime::{block_on, stop_on_signal};
use super::service::parse_socket;
use crate::dashboard::{self, Dashboard};

const EXAMPLES: &str = "\
Examples:
  cito dashboard --cluster demo
  cito dashboard --cluster demo --listen 127.0.0.1:9000";

/// Serve a live page of a running cluster, on which to watch it and, if it allows faults, attack it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Where to serve the page
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080", value_parser = parse_socket)]
    listen: SocketAddr,
    /// Serve nothing, and ask whether a dashboard answers there, as a container's health check does
    #[arg(long)]
    check: bool,
}

/// Prints the page's address, and serves it until it is told to stop.
pub fn run(args: Args, console: Console) -> Finish {
    if args.check {
        return check(args.listen, console);
    }
    let (cluster, connector) = args.cluster.open_as_remembered()?;
    block_on(async {
        let stop = stop_on_signal()?;
        let dashboard = bind(args.listen, console).await?;
        let url = dashboard.url();
        console.result(&json!({ "dashboard": url }), || {
            format!("The dashboard is at {url}. Ctrl-C stops it.\n")
        })?;
        dashboard.serve(cluster, connector, stop).await;
        Ok(Exit::Done)
    })
}

/// Takes the dashboard's port, with a warning if that is beyond loopback.
pub async fn bind(address: SocketAddr, console: Console) -> Result<Dashboard, Failure> {
    let dashboard = Dashboard::bind(address).await?;
    if let Some(warning) = dashboard.exposure() {
        console.warn(&warning);
    }
    Ok(dashboard)
}

fn check(address: SocketAddr, console: Console) -> Finish {
    let failed = |error| Failure::runtime(format!("the dashboard at {address}: {error}"));
    block_on(async { dashboard::check(address).await.map_err(failed) })?;
    let result = json!({ "service": "dashboard", "serving": true });
    console.result(&result, || "dashboard is serving\n".into())?;
    Ok(Exit::Done)
}
