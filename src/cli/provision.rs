//! `cito provision`.

use std::path::PathBuf;

use clap::Parser;
use serde_json::json;

use super::common::{Console, Exit, Failure, Finish};
use crate::base::{Role, text};
use crate::cluster::compose;
use crate::cluster::folder::{Cluster, ClusterConfig};
use crate::cluster::options::Config;
use crate::cluster::volumes::Volumes;
use crate::planner::Plan;

const EXAMPLES: &str = "\
Examples:
  cito provision --cluster /cluster -- --nodes 16 --scheme exact
  cito provision --cluster /cluster --from demo";

/// Fill a compose cluster's volumes, as its `keys` service does at every start
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folder for the public files
    #[arg(long, value_name = "DIR", env = "CITO_CLUSTER")]
    cluster: PathBuf,
    /// The folder that has each service's folder of keys
    #[arg(long, value_name = "DIR", default_value = "/keys")]
    keys: PathBuf,
    /// Copy the cluster that `cito init` made there, and make no new one
    #[arg(long, value_name = "DIR", conflicts_with = "plan")]
    from: Option<PathBuf>,
    /// Give the copied keys to this user and group
    #[arg(long, value_name = "ID", requires = "from")]
    owner: Option<u32>,
    /// The options of `cito plan`, for a new cluster
    #[arg(last = true)]
    plan: Vec<String>,
}

#[derive(Parser)]
#[command(name = "cito provision --", no_binary_name = true)]
struct PlanOptions {
    #[command(flatten)]
    config: Config,
}

pub fn run(args: Args, console: Console) -> Finish {
    let PlanOptions { config } =
        PlanOptions::try_parse_from(&args.plan).unwrap_or_else(|error| error.exit());
    let volumes = Volumes::lock(&args.cluster, &args.keys)?;
    let (cluster, state) = match &args.from {
        Some(source) => (
            volumes.import(&Cluster::open(source)?, args.owner)?,
            "copied",
        ),
        None => match volumes.stored(&args.plan)? {
            Some(cluster) => (cluster, "kept"),
            None => (create(&volumes, &args.plan, config)?, "made"),
        },
    };

    let plan = cluster.deployment.plan();
    // A lost key costs one node, which the others tolerate, so it must not keep them from starting.
    for node in plan.node_ids() {
        if let Err(error) = cluster.node_key(node, &volumes.keys(Role::Node(node))) {
            console.warn(&format!("node {node} cannot start: {error}"));
        }
    }
    let (digest, scheme) = (
        hex::encode(cluster.deployment.digest()),
        plan.scheme.to_string(),
    );
    let (seed, guarantee) = (plan.assignment.seed, plan.guarantee.to_string());
    let result = json!({ "state": state, "deployment": digest, "scheme": scheme, "seed": seed, "guarantee": guarantee });
    console.result(&result, || {
        text::facts(vec![
            ("deployment", format!("{digest} ({state})")),
            ("scheme", scheme),
            ("seed", seed.to_string()),
            ("guarantee", guarantee),
        ])
    })?;
    Ok(Exit::Done)
}

fn create(volumes: &Volumes, options: &[String], config: Config) -> Result<Cluster, Failure> {
    let config = config.resolve()?;
    let (request, policy) = (config.request()?, config.policy()?);
    let addresses = compose::addresses(request.thresholds.nodes());
    let settings = ClusterConfig::new(addresses, false, config.limits, config.timing);
    Ok(volumes.create(options, Plan::new(&request)?, policy, settings)?)
}
