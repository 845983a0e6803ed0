//! Making the next epoch's proposal from the current epoch, and what is to change.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::config::ClusterConfig;
use super::folder::Cluster;
use super::options::{ConfigError, PlanOptions};
use crate::base::byte_size::ByteSize;
use crate::base::node_set::{NodeSetError, check_node};
use crate::base::v1::prose;
use crate::base::{Address, ByNode, NodeId, Role};
use crate::design::shipped::Family;
use crate::planner::{Plan, PlanError};
use crate::protocol::epochs::{Card, Contact, Epoch, Proposal, ProposalError};
use crate::protocol::{DeploymentFile, Member, Policy, Scheme};

/// Why there is no proposal.
#[derive(Debug, thiserror::Error)]
pub enum ProposeError {
    /// A node that is to leave is none of the current epoch's.
    #[error(transparent)]
    Node(#[from] NodeSetError),
    /// This node is to leave twice.
    #[error("node {0} is replaced or removed twice")]
    Twice(NodeId),
    /// The options name an N that the members do not come to.
    #[error("the options ask for {asked} nodes, and the members come to {members}")]
    Size {
        /// The N of the options.
        asked: usize,
        /// Those who stay, and those who join.
        members: usize,
    },
    /// The options make no request.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The request makes no plan.
    #[error(transparent)]
    Plan(#[from] PlanError),
    /// The deployment keeps its matrices, but not the certificates that a new plan needs.
    #[error("the current epoch has codes of your own, and a new plan needs their files again")]
    OwnCodes,
    /// Whoever picked the seed could have picked one for which the guarantee fails.
    #[error("with member files, {0} needs a seed that nobody has picked")]
    Seed(Scheme),
    /// A key or a card is repeated.
    #[error(transparent)]
    Proposal(#[from] ProposalError),
    /// Two services would be at one address.
    #[error("{first} and {second} have the same address, {address}")]
    Address {
        /// The one that is listed first.
        first: Role,
        /// The other.
        second: Role,
        /// Where both would be.
        address: Address,
    },
    /// This node could not be told from a service of the first epoch.
    #[error("node {0} has the TLS certificate of another service of the cluster")]
    Certificate(NodeId),
}

/// Who leaves and who joins. Nodes have their numbers in the current epoch.
#[derive(Debug, Clone, Default)]
pub struct Turnover {
    /// Each of these takes another's place.
    pub replaced: Vec<(NodeId, Arc<Card>)>,
    /// These leave, and those after them move up.
    pub removed: Vec<NodeId>,
    /// These come last.
    pub added: Vec<Arc<Card>>,
}

impl Turnover {
    /// The next epoch's members, each with how it is reached.
    pub fn apply(&self, current: &Epoch) -> Result<Vec<(Member, Contact)>, ProposeError> {
        let mut leavers = BTreeSet::new();
        for &node in self
            .replaced
            .iter()
            .map(|(node, _)| node)
            .chain(&self.removed)
        {
            check_node(node, current.deployment.thresholds().nodes())?;
            if !leavers.insert(node) {
                return Err(ProposeError::Twice(node));
            }
        }
        let joining = |card: &Arc<Card>| (card.member().clone(), Contact::Card(card.clone()));
        let members = current.deployment.members().values().cloned();
        let mut next: ByNode<_> = members
            .zip(current.contacts().into_vec())
            .map(Some)
            .collect();
        for (node, card) in &self.replaced {
            next[*node] = Some(joining(card));
        }
        for &node in &self.removed {
            next[node] = None;
        }
        let staying = next.into_vec().into_iter().flatten();
        Ok(staying.chain(self.added.iter().map(joining)).collect())
    }
}

/// The proposal that follows the current epoch of `cluster`. What `chosen` leaves open stays as it is,
/// but that with `ends_retention` blocks to come are kept for ever.
pub fn propose(
    cluster: &Cluster,
    turnover: &Turnover,
    chosen: PlanOptions,
    ends_retention: bool,
) -> Result<Proposal, ProposeError> {
    let current = cluster
        .deployments
        .register()
        .epoch_of(cluster.deployment());
    let (members, contacts): (Vec<_>, Vec<_>) = turnover.apply(&current)?.into_iter().unzip();
    let before = cluster.plan().scheme();
    let scheme = chosen.scheme.unwrap_or(before);
    let has_joiners = !turnover.replaced.is_empty() || !turnover.added.is_empty();
    let has_member_files =
        cluster.config.pins.nodes.count() > 0 || contacts.iter().any(|it| it.card().is_some());
    let is_seed_suspect = has_joiners || (has_member_files && !before.trusts_seed());
    if scheme.trusts_seed() && is_seed_suspect && chosen.seed.is_none() {
        return Err(ProposeError::Seed(scheme));
    }
    let mut policy = *current.deployment.policy();
    policy.retention_seconds.take_if(|_| ends_retention);
    let file = deploy_after(&cluster.file, policy, members.into(), chosen)?;
    let first = cluster.founding.deployment();
    let previous = current.deployment.digest();
    let proposal = Proposal::new(
        first.digest(),
        current.number.next(),
        previous,
        file,
        contacts.into(),
    );
    proposal.verify(first)?;
    check_against_config(&proposal, cluster)?;
    Ok(proposal)
}

/// The deployment of `members` that keeps of `before` and `policy` whatever `chosen` does not change. A new
/// scheme drops the old one's own options.
pub fn deploy_after(
    before: &DeploymentFile,
    policy: Policy,
    members: ByNode<Member>,
    mut chosen: PlanOptions,
) -> Result<DeploymentFile, ProposeError> {
    let asked = *chosen.nodes.get_or_insert(members.count());
    if asked != members.count() {
        let members = members.count();
        return Err(ProposeError::Size { asked, members });
    }
    let plan = Plan::of(before);
    let is_same_scheme = chosen.scheme.is_none_or(|scheme| scheme == plan.scheme());
    let has_codes = chosen.code.is_some() || !chosen.alist.is_empty();
    let keeps_options = is_same_scheme && !has_codes && !sets_scheme_options(&chosen);

    let of_scheme = is_same_scheme.then(|| scheme_options(&plan, has_codes));
    let options = chosen.merge(PlanOptions {
        faulty: Some(plan.thresholds().faulty()),
        scheme: Some(plan.scheme()),
        seed: Some(plan.seed()),
        max_block_size: Some(ByteSize(policy.max_block_bytes)),
        horizon_seconds: Some(policy.horizon_seconds),
        retention_seconds: policy.retention_seconds,
        ..of_scheme.unwrap_or_default()
    });
    let is_same_draw =
        options.thresholds()? == plan.thresholds() && options.seed == Some(plan.seed());
    let has_own_codes = plan
        .tree()
        .is_some_and(|tree| tree.code == prose::CUSTOM_CODES);
    let plan = match keeps_options && is_same_draw {
        true => plan,
        false if is_same_scheme && has_own_codes && !has_codes => {
            return Err(ProposeError::OwnCodes);
        }
        false => Plan::new(&options.request()?)?,
    };
    Ok(plan.deploy(options.policy()?, members))
}

fn sets_scheme_options(chosen: &PlanOptions) -> bool {
    chosen.mu.is_some()
        || chosen.block_size.is_some()
        || chosen.failure_probability.is_some()
        || chosen.separate_proofs.is_some()
        || chosen.optimistic.is_some()
        || chosen.unsafe_k.is_some()
        || chosen.unsafe_fingerprint_bits.is_some()
        || !chosen.code_certificate.is_empty()
}

/// The options of its scheme that `plan` shows. Its μ goes with its codes.
fn scheme_options(plan: &Plan, has_new_codes: bool) -> PlanOptions {
    let guarantee = plan.guarantee();
    let tree = match plan {
        Plan::Tree(tree) => tree,
        Plan::Fingerprint(plan) => {
            let bits = plan.sharding.fingerprint_bits();
            return PlanOptions {
                unsafe_fingerprint_bits: guarantee.is_void().then_some(bits),
                ..PlanOptions::default()
            };
        }
    };
    // A deployment has the bound that was reached, and not the one that was asked for.
    let bound = guarantee.failure_bound.filter(|&bound| bound > 0.0);
    let power_above = bound.map(|bound| 10f64.powi(bound.log10().ceil() as i32));
    let asked = power_above.map(|power| power.min(0.5));
    PlanOptions {
        code: (tree.code == prose::PEG_CODES).then_some(Family::Peg),
        mu: tree.mu.filter(|_| !has_new_codes),
        failure_probability: asked,
        separate_proofs: Some(tree.coding.separate_proofs),
        optimistic: Some(tree.coding.assignment.tiers.count() > 1),
        unsafe_k: guarantee.is_void().then(|| tree.k()),
        ..PlanOptions::default()
    }
}

/// Where each member of a proposal is, which must fit the cluster.
pub fn addresses_of(proposal: &Proposal, config: &ClusterConfig) -> ByNode<Address> {
    let address_of = |contact: &Contact| match contact {
        Contact::Founder(founder) => config.addresses.nodes[*founder].clone(),
        Contact::Card(card) => card.address().clone(),
    };
    proposal.contacts().values().map(address_of).collect()
}

/// Refuses what only the config shows: an address or a certificate of another service. The proposal
/// must fit the cluster.
pub fn check_against_config(proposal: &Proposal, cluster: &Cluster) -> Result<(), ProposeError> {
    let config = &cluster.config;
    let mut addresses = config.addresses.clone();
    addresses.nodes = addresses_of(proposal, config);
    let mut seen = HashMap::new();
    for second in Role::all(addresses.nodes.count()) {
        let address = addresses.of(second);
        if let Some(first) = seen.insert(address, second) {
            let address = address.clone();
            return Err(ProposeError::Address {
                first,
                second,
                address,
            });
        }
    }
    let pins = &config.pins;
    let register = cluster.deployments.register();
    let is_taken = |card: &Card| {
        let is_other = |founder| founder != register.name_of(&card.member().key);
        pins.service_with(card.pin()).is_some()
            || pins.founder_with(card.pin()).is_some_and(is_other)
    };
    match proposal.cards().find(|(_, card)| is_taken(card)) {
        Some((node, _)) => Err(ProposeError::Certificate(node)),
        None => Ok(()),
    }
}
