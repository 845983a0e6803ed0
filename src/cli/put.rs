//! `cito put`.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

use super::common::{
    ClusterArgs, Console, Failure, Finish, LedgerArgs, at_node, block_on, check_outputs,
    read_block, save,
};
use crate::adversary::client::Attack;
use crate::adversary::{ClientMode, NodeMode};
use crate::base::{NodeId, text};
use crate::client::disperser::Dispersal;
use crate::client::handle::Client;
use crate::cluster::survey::survey;
use crate::gateway::remote::Remote;
use crate::lab::run::Report;
use crate::node::remote::NodeClient;
use crate::transport::link::{Meter, Network};

const EXAMPLES: &str = "\
Examples:
  cito put FILE --cluster demo
  cito put - --cluster demo --client miscode < FILE";

/// Commit a block through a cluster's client service, and print its commitment
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The block, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Be a malicious client, which dials the nodes itself and turns f of them into colluders: hide,
    /// starve[:TIER], bad-proof, miscode[:LAYER[:data|parity]] or bad-padding
    #[arg(
        long,
        value_name = "MODE",
        default_value = "honest",
        hide_default_value = true
    )]
    client: ClientMode,
    #[command(flatten)]
    ledger: LedgerArgs,
    /// Write the certificate, for `cito verify`
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
}

pub fn run(args: Args, console: Console) -> Finish {
    let network = args.cluster.network()?;
    let plan = network.deployment.plan();
    args.client.check(plan)?;
    check_outputs([&args.certificate, &args.ledger.ledger_csv])?;
    let block = read_block(&args.file, network.deployment.policy())?;
    let length = block.len();
    let (receipt, attacked) = block_on(async {
        if args.client == ClientMode::Honest {
            return Ok((Remote::new(&network)?.put(block).await?, None));
        }
        let (attack, dispersal) = attack(&network, args.client, block, console).await?;
        Ok((dispersal.receipt.clone(), Some((attack, dispersal))))
    })?;

    let mut report = Report::new(plan, length, &receipt, None);
    attacked
        .iter()
        .for_each(|(attack, dispersal)| report.add_attack(plan, attack, dispersal));
    if !console.json {
        console.note(&(text::facts(report.facts()) + &args.ledger.tables(&report.ledger)));
    }
    // Printed first: a file that cannot be written must not cost the user the name of the block.
    console.result(&report, || {
        receipt
            .committed
            .iter()
            .map(|_| format!("{}\n", receipt.commitment))
            .collect()
    })?;
    save(&args.ledger.ledger_csv, || report.ledger.csv())?;
    receipt
        .committed
        .iter()
        .try_for_each(|(certificate, _)| save(&args.certificate, || certificate.encode()))?;
    Ok(report.outcome.into())
}

/// Nodes that are down or malicious already count toward f. Earlier colluders are picked afresh.
async fn attack(
    network: &Arc<Network>,
    mode: ClientMode,
    block: Bytes,
    console: Console,
) -> Result<(Attack, Dispersal), Failure> {
    let (plan, statuses) = (network.deployment.plan(), survey(network, None).await);
    let found = statuses.iter().map(|status| match status {
        Ok(status) => status
            .mode
            .as_ref()
            .and_then(|mode| mode.parse().ok())
            .unwrap_or(NodeMode::Honest),
        Err(_) => NodeMode::Crash,
    });
    let found: Vec<NodeMode> = found.collect();
    let fixed: Vec<NodeMode> = found
        .iter()
        .map(|&mode| {
            if mode == NodeMode::Collude {
                NodeMode::Honest
            } else {
                mode
            }
        })
        .collect();
    let recruits = plan.thresholds.faulty().saturating_sub(
        fixed
            .iter()
            .filter(|&&mode| mode != NodeMode::Honest)
            .count(),
    );
    let attack = Attack::plan(plan, mode, fixed, recruits, plan.assignment.seed);

    let changed = plan
        .node_ids()
        .filter(|&node| attack.modes[node as usize] != found[node as usize]);
    let (turned, released): (Vec<NodeId>, Vec<NodeId>) =
        changed.partition(|node| attack.recruits.contains(node));
    for &node in released.iter().chain(&turned) {
        NodeClient::new(network, node, Meter::default())?
            .set_mode(attack.modes[node as usize].name())
            .await
            .map_err(at_node(network, node))?;
    }
    if !released.is_empty() {
        console.note(&format!(
            "earlier colluders that are honest again: {}",
            text::list(&released, usize::MAX)
        ));
    }
    if !attack.recruits.is_empty() {
        console.note(&format!(
            "colluders: nodes {}; `cito fault all honest` turns them back",
            text::list(&attack.recruits, usize::MAX)
        ));
    }
    let supply = attack.supply(&network.deployment, block).await?;
    let dispersal = attack.launch(&Client::new(network.clone()), supply).await?;
    Ok((attack, dispersal))
}
