//! `cito provision`.

use std::path::PathBuf;

use clap::Parser;
use serde_json::json;

use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::plan_flags::PlanFlags;
use crate::base::{Role, text};
use crate::cluster::compose;
use crate::cluster::config::ClusterConfig;
use crate::cluster::folder::Cluster;
use crate::cluster::volumes::{Volumes, VolumesError};
use crate::planner::Plan;

const START_AFRESH: &str = "`docker compose down --volumes` deletes it, with its keys and blocks";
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

// The words after `--`. They are parsed apart, since the volumes also keep them as they were typed.
#[derive(Parser)]
#[command(name = "cito provision --", no_binary_name = true)]
struct TrailingArgs {
    #[command(flatten)]
    flags: PlanFlags,
}

/// How the volumes came by their cluster in this run.
#[derive(Clone, Copy)]
enum Provision {
    Copied,
    Kept,
    Made,
}

impl Provision {
    fn name(self) -> &'static str {
        match self {
            Self::Copied => "copied",
            Self::Kept => "kept",
            Self::Made => "made",
        }
    }
}

impl From<VolumesError> for Failure {
    fn from(error: VolumesError) -> Self {
        let advice = match error {
            VolumesError::File(error) => return error.into(),
            VolumesError::OtherDeployment(_) => {
                "Give this one its own project name with `docker compose -p NAME`, \
                 or give up the other"
            }
            VolumesError::OtherOptions { .. } => {
                "A deployment cannot change: set CITO_SCHEME and CITO_PLAN as they were, \
                 or start afresh"
            }
        };
        Self::input(format!("{error}. {advice}; {START_AFRESH}"))
    }
}

/// Fills the volumes, or finds them filled. It never replaces a key or a deployment.
pub fn run(args: Args, console: Console) -> Finish {
    let trailing = TrailingArgs::parse_from(&args.plan);
    let volumes = Volumes::lock(&args.cluster, &args.keys)?;
    let (cluster, provision) = if let Some(folder) = &args.from {
        let source = Cluster::open(folder)?;
        (volumes.import(&source, args.owner)?, Provision::Copied)
    } else if let Some(cluster) = volumes.stored(&args.plan)? {
        (cluster, Provision::Kept)
    } else {
        let cluster = create(&volumes, &args.plan, trailing.flags, console)?;
        (cluster, Provision::Made)
    };

    if let Err(error) = volumes.provide_seal_key(args.from.as_deref(), args.owner) {
        console.warn(&error.to_string());
    }
    // A lost key costs one node, which the others tolerate, so it must not keep them from starting.
    for node in cluster.founding.deployment().members().keys() {
        if let Err(error) = cluster.node_key(node, &volumes.keys(Role::Node(node))) {
            console.warn(&format!("node {node} cannot start: {error}"));
        }
    }
    announce(&cluster, provision, console)?;
    Ok(Exit::Done)
}

/// `typed` are the words that `flags` were parsed from.
fn create(
    volumes: &Volumes,
    typed: &[String],
    flags: PlanFlags,
    console: Console,
) -> Result<Cluster, Failure> {
    let options = flags.resolve_unshaped(console)?;
    let request = options.request()?;
    let policy = options.policy()?;
    let addresses = compose::addresses(request.thresholds.nodes());
    let config = ClusterConfig::new(addresses, options.limits, options.timing);
    let plan = Plan::new(&request)?;
    Ok(volumes.create(typed, plan, policy, config)?)
}

fn announce(cluster: &Cluster, provision: Provision, console: Console) -> Result<(), Failure> {
    let plan = cluster.plan();
    let state = provision.name();
    let digest = cluster.deployment().digest().to_string();
    let scheme = plan.scheme().to_string();
    let seed = plan.seed();
    let guarantee = plan.guarantee().describe(plan.thresholds());
    let result = json!({
        "state": state,
        "deployment": digest,
        "scheme": scheme,
        "seed": seed,
        "guarantee": guarantee,
    });
    console.result(&result, || {
        text::facts(vec![
            ("deployment", format!("{digest} ({state})")),
            ("scheme", scheme),
            ("seed", seed.to_string()),
            ("guarantee", guarantee),
        ])
    })
}
