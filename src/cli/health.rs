//! `cito health`.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde_json::json;
use tokio::time::sleep;

use super::cluster_args::{ClusterArgs, check_node, parse_role};
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::runtime::block_on;
use crate::base::node_set;
use crate::base::{NodeId, Role};
use crate::cluster::folder::Cluster;
use crate::cluster::members::{MEMBER_FILE, read_member};
use crate::cluster::survey::ask_condition;
use crate::protocol::epochs::Contact;
use crate::telemetry::alarms::Condition;
use crate::transport::Connector;
use crate::transport::address::Addresses;
use crate::transport::health::is_serving;

/// How long a service may go on failing the health check once its last alarm has ended.
const CHECK_LAG: Duration = Duration::from_millis(1500);

/// Ask one service whether it is serving, as a container's health check does, and what is amiss
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito health node-3 --cluster demo")]
pub struct Args {
    /// chain, client, or a node
    #[arg(value_parser = parse_role)]
    service: Role,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Ask on this machine's loopback, not at the address in cluster.toml
    #[arg(long)]
    local: bool,
    /// Succeed if it answers at all, even that it is not serving, as a liveness probe should
    #[arg(long)]
    alive: bool,
}

/// What a service that answered has said.
#[derive(Serialize)]
struct Health {
    service: String,
    serving: bool,
    #[serde(flatten)]
    condition: Condition,
}

/// Fails unless the service is serving or, with `--alive`, answers. Under TLS it asks with that
/// service's own identity, which is the only one that its container has.
pub fn run(args: Args, console: Console) -> Finish {
    let service = args.service;
    let cluster = Cluster::open(&args.cluster.cluster)?;
    let (connector, asked) = reach(&cluster, &args)?;
    let (serving, condition) = block_on(async {
        let answer = is_serving(&connector, asked).await;
        let serving = answer.map_err(|error| Failure::runtime(format!("{service}: {error}")))?;
        if args.alive {
            return Ok((serving, None));
        }
        // The health check alone decides the exit status, as it does for any other prober.
        let condition = ask_condition(&connector, cluster.founding.deployment(), asked).await;
        let unknown = |error| {
            console.warn(&format!("{service} did not tell its alarms: {error}"));
            Condition::default()
        };
        let condition = condition.unwrap_or_else(unknown);
        let has_recovered = !serving && condition.version.is_some() && condition.alarms.is_empty();
        if has_recovered {
            sleep(CHECK_LAG).await;
            let serving = is_serving(&connector, asked).await == Ok(true);
            return Ok((serving, Some(condition)));
        }
        Ok((serving, Some(condition)))
    })?;
    let Some(condition) = condition else {
        return report_alive(service, serving, console);
    };
    let health = Health {
        service: service.to_string(),
        serving,
        condition,
    };
    console.result(&health, || health.text())?;
    health.exit()
}

/// The way to the service, and what it is called on that way. A node is the current epoch's, as far
/// as the folder knows. With `--local` it is the one whose keys are at hand, whatever its number is by
/// now.
fn reach(cluster: &Cluster, args: &Args) -> Result<(Arc<Connector>, Role), Failure> {
    let mut keys = args.cluster.keys(args.service);
    let Role::Node(node) = args.service else {
        let mut connector = Connector::clone(&*cluster.connector(&keys)?);
        if args.local {
            move_to_loopback(&mut connector.addresses);
        }
        return Ok((connector.into(), args.service));
    };
    let contact = if !args.local {
        let epoch = cluster.deployments.register().current();
        epoch.contacts()[check_node(cluster, node)?].clone()
    } else if keys.join(MEMBER_FILE).exists() {
        Contact::Card(read_member(&keys)?)
    } else {
        let founders = cluster.config.addresses.nodes.count();
        Contact::Founder(node_set::check_node(node, founders).map_err(Failure::input)?)
    };
    if contact != Contact::Founder(node) || cluster.config.pins.nodes.count() > 0 {
        // The cluster's folder has no keys of that node.
        keys = args.cluster.keys(Role::Gateway);
    }
    let mut connector = cluster.connector(&keys)?.to_contacts(vec![contact].into());
    if args.local {
        move_to_loopback(&mut connector.addresses);
    }
    Ok((connector.into(), Role::Node(NodeId::new(0))))
}

fn report_alive(service: Role, serving: bool, console: Console) -> Finish {
    let result = json!({ "service": service.to_string(), "serving": serving });
    let state = if serving {
        "serving"
    } else {
        "alive, but not serving"
    };
    console.result(&result, || format!("{service} is {state}\n"))?;
    Ok(Exit::Done)
}

impl Health {
    /// Empty for a service that is not serving, which is an error.
    fn text(&self) -> String {
        if !self.serving {
            return String::new();
        }
        let mut text = format!("{} is serving\n", self.service);
        if let Some(version) = &self.condition.version {
            text += &format!("version: {version}\n");
        }
        for alarm in &self.condition.alarms {
            text += &format!("{}: {}\n", alarm.kind, alarm.message);
        }
        text
    }

    fn exit(&self) -> Finish {
        if self.serving {
            return Ok(Exit::Done);
        }
        let mut message = format!("{}: it is not serving", self.service);
        for (number, alarm) in self.condition.alarms.iter().enumerate() {
            message += if number == 0 { ": " } else { "; " };
            message += &alarm.message;
        }
        Err(Failure::runtime(message))
    }
}

fn move_to_loopback(addresses: &mut Addresses) {
    addresses.chain = addresses.chain.loopback().into();
    addresses.gateway = addresses.gateway.loopback().into();
    for address in addresses.nodes.values_mut() {
        *address = address.loopback().into();
    }
}
