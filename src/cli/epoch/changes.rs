//! Showing a proposal, as `propose` and `approve` both do.

use crate::cli::console::Console;
use crate::cluster::folder::Cluster;
use crate::cluster::proposing::addresses_of;
use crate::protocol::DeploymentFile;
use crate::protocol::epochs::Proposal;
use crate::report::offline::weakness;
use crate::report::proposal::Changes;

/// What `proposal` changes of the deployment `before` it. It warns of what deserves a second look.
pub fn describe(
    cluster: &Cluster,
    before: &DeploymentFile,
    proposal: &Proposal,
    console: Console,
) -> Changes {
    let config = &cluster.config;
    let known = cluster
        .deployments
        .register()
        .find(before.deployment().digest());
    let earlier = known.map(|epoch| match epoch.proposal {
        Some(proposal) => addresses_of(&proposal, config),
        None => config.addresses.nodes.clone(),
    });
    let changes = Changes::new(
        before,
        earlier.as_ref(),
        proposal,
        &addresses_of(proposal, config),
    );
    for warning in changes.warnings() {
        console.warn(&warning);
    }
    let guarantee = proposal.file().deployment().guarantee();
    if guarantee.is_void() {
        console.warn("the proposed deployment has NO GUARANTEE");
    }
    if let Some(weakness) = weakness(proposal.file().deployment()) {
        console.warn(&weakness);
    }
    changes
}
