//! Setting a client and some nodes, honest or not, on a cluster in this process.

use bytes::Bytes;
use cito::internal::adversary::client::Attack;
use cito::internal::adversary::modes::MiscodedSymbol;
use cito::internal::adversary::{Byzantine, ClientMode, NodeMode};
use cito::internal::base::{ByNode, NodeId};
use cito::internal::client::Client;
use cito::internal::lab::cluster::LocalCluster;
use cito::internal::lab::run::Experiment;
use cito::internal::protocol::{Certificate, DeploymentFile, Timing};
use cito::internal::report::outcome::Outcome;
use cito::internal::report::summary::Report;

use super::{TestCommittee, block};

/// What `--client miscode` means.
pub const MISCODE: ClientMode = ClientMode::Miscode {
    layer: None,
    symbol: MiscodedSymbol::Parity,
};

/// Timing under which no call ends or is hedged, however busy the machine is.
pub fn patient() -> Timing {
    Timing {
        call_milliseconds: 4_000_000.try_into().unwrap(),
        grace_milliseconds: 100_000,
        ..Timing::default()
    }
}

/// Starts a cluster with a short grace, since waiting for slow nodes is all that it would add.
pub async fn start(committee: &TestCommittee, modes: &ByNode<NodeMode>) -> LocalCluster {
    let timing = Timing {
        grace_milliseconds: 100,
        ..Timing::default()
    };
    committee.start(modes, timing).await
}

/// Runs one experiment, in which a malicious client brings f colluders unless `groups` has nodes.
/// Whatever the outcome, no wrong block may come back and no honest node may be blamed.
pub async fn run(
    committee: &TestCommittee,
    client: ClientMode,
    groups: &[Byzantine],
    seed: u64,
) -> Report {
    let thresholds = committee.plan.thresholds();
    let modes = Byzantine::place(groups, thresholds.nodes(), seed).unwrap();
    let faulty = thresholds.faulty();
    let recruits = if groups.is_empty() { faulty } else { 0 };
    let file = committee.file.clone();
    let content = block(seed, 5000);
    let attack = Attack::against(&file, content.len(), client, modes, recruits);
    let cluster = start(committee, &attack.modes).await;
    let experiment = Experiment::run(&cluster.client(), file, attack, content)
        .await
        .unwrap();
    if let Some(retrieved) = experiment.retrieved() {
        assert_eq!(*retrieved, experiment.block);
    }

    let report = experiment.report();
    let are_all_in_mode = |nodes: &[NodeId], mode| {
        let in_mode = report.malicious.get(&mode).cloned().unwrap_or_default();
        nodes.iter().all(|node| in_mode.contains(node))
    };
    assert!(
        are_all_in_mode(&report.caught, NodeMode::Corrupt),
        "an innocent node was named"
    );
    assert!(
        are_all_in_mode(&report.bad_votes, NodeMode::BadVote),
        "a good vote was called bad"
    );
    report
}

#[track_caller]
pub fn assert_outcome(report: &Report, outcome: Outcome) {
    assert_eq!(report.outcome, outcome, "{:#?}", report.facts());
}

/// Has honest nodes certify what a client in `mode` makes of `content`. With no colluder, every
/// signer holds its share.
pub async fn commit(
    client: &Client,
    file: &DeploymentFile,
    mode: ClientMode,
    content: Bytes,
) -> Certificate {
    let modes = ByNode::filled(file.deployment().thresholds().nodes(), NodeMode::Honest);
    let attack = Attack::against(file, content.len(), mode, modes, 0);
    let supply = attack.supply(file, content).await.unwrap();
    let dispersal = attack.launch(client, supply).await.unwrap();
    dispersal.receipt.committed.unwrap().certificate
}
