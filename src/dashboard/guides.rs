//! The attacks that start with one click. Each tells what the attacker does, and the page says what
//! came of it.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;

use super::costs::Rivals;
use super::dispersal::{disperse, recruit};
use super::faults::{Change, named};
use super::nodes::Sighting;
use super::retrieval::retrieve;
use super::site::{Site, SiteFacts};
use super::trial::{Ballot, SharedTrial};
use crate::adversary::client::Attack;
use crate::adversary::live::set_modes;
use crate::adversary::modes::MiscodedSymbol;
use crate::adversary::{ClientMode, NodeMode};
use crate::base::{ByNode, NodeId, Thresholds};
use crate::cluster::survey::survey;
use crate::coding::Stock;
use crate::lab::cluster::{LocalCluster, seeded_deployment};
use crate::lab::run::seeded_block;
use crate::node::NodeStatus;
use crate::planner::request::DEFAULT_BLOCK_BYTES;
use crate::planner::{Plan, PlanRequest};
use crate::protocol::get::{Get, GetAction, asking_order};
use crate::protocol::{CallError, Cause, Certificate, Policy, Scheme, Timing};
use crate::transport::Limits;

/// The unsafe deployment's N and f.
const UNSAFE_COMMITTEE: (usize, usize) = (16, 4);
/// Its k: enough for h nodes taken at random, but not for h that an attacker picks.
const UNSAFE_K: usize = 36;
const UNSAFE_SEED: u64 = 1;
/// It is the same deployment each time, so the other schemes are planned for it only once.
static UNSAFE_RIVALS: OnceLock<Arc<Rivals>> = OnceLock::new();

const MISCODE: ClientMode = ClientMode::Miscode {
    layer: None,
    symbol: MiscodedSymbol::Parity,
};

/// A guided attack.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Guide {
    /// f voters serve nothing.
    Withhold,
    /// The client sends the block to too few honest nodes.
    Hide,
    /// The client commits to a symbol that breaks the code.
    Miscode,
    /// The client hides a stopping set, on a deployment whose shares are too small.
    Stall,
}

/// A guide on the page.
#[derive(Serialize)]
pub struct GuideView {
    name: &'static str,
    /// Why it cannot run on this cluster, if so.
    obstacle: Option<&'static str>,
}

impl Guide {
    /// Every guide, in the order of the page.
    pub const ALL: [Self; 4] = [Self::Withhold, Self::Hide, Self::Miscode, Self::Stall];

    /// The word for it in a path and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Withhold => "withhold",
            Self::Hide => "hide",
            Self::Miscode => "miscode",
            Self::Stall => "stall",
        }
    }

    /// How its client behaves.
    pub fn client(self) -> ClientMode {
        match self {
            Self::Withhold => ClientMode::Honest,
            Self::Hide => ClientMode::Hide,
            Self::Miscode => MISCODE,
            Self::Stall => ClientMode::Starve { tier: None },
        }
    }

    /// Why it cannot run on a cluster with this plan, if so.
    pub fn obstacle(self, plan: &Plan) -> Option<&'static str> {
        match self {
            Self::Withhold if plan.thresholds().faulty() == 0 => {
                Some("This cluster allows no faulty node, so none can withhold.")
            }
            Self::Miscode if MISCODE.check(plan).is_err() => {
                Some("With f = 0 there is no parity shard, so there is nothing to miscode.")
            }
            _ => None,
        }
    }

    /// What the page says of it.
    pub fn view(self, plan: &Plan) -> GuideView {
        GuideView {
            name: self.name(),
            obstacle: self.obstacle(plan),
        }
    }

    /// Carries it out with a random block. All but the stall heal the cluster first.
    pub async fn run(self, site: &Site, trial: &SharedTrial) -> Result<(), CallError> {
        let longest = site.deployment().policy().max_block_bytes;
        let block = seeded_block(rand::random(), DEFAULT_BLOCK_BYTES.min(longest));
        trial.update(|trial| trial.heading.length = Some(block.len()));
        if self == Self::Stall {
            return stall_beside(trial, block).await;
        }

        trial.begin("Healing every node");
        let faulty = heal_all(site).await;
        match faulty[..] {
            [] => trial.tell("Every node starts honest and healed."),
            _ => trial.tell(format!(
                "Down or short of a sound disk, and so faulty already: {}.",
                named(&faulty)
            )),
        }
        let attack = recruit(site, trial, self.client(), block.len()).await?;
        let certificate = disperse(site, trial, &attack, block).await?;
        self.tell_of_dispersal(trial, &attack);
        let Some(certificate) = certificate else {
            return Ok(());
        };

        let seed = rand::random();
        if self == Self::Withhold {
            let room = site.plan.thresholds().faulty().saturating_sub(faulty.len());
            let mut targets = first_asked(site, &certificate, seed);
            targets.retain(|node| !faulty.contains(node));
            targets.truncate(room);
            withhold(site, trial, targets).await;
        }
        retrieve(site, trial, certificate.header.commitment(), seed).await
    }

    fn tell_of_dispersal(self, trial: &SharedTrial, attack: &Attack) {
        trial.tell(match self {
            Self::Withhold => "An honest client sends every node its share of a block.".into(),
            Self::Miscode => "It breaks the code in one symbol, and commits to that.".into(),
            Self::Hide => format!(
                "It sends shares to only {} of the honest nodes, and submits what votes it gets.",
                honest_recipients(trial, attack).len()
            ),
            Self::Stall => format!(
                "It sends shares only to {}, chosen because they all lack the same symbols.",
                named(&honest_recipients(trial, attack))
            ),
        });
    }
}

/// Gives the nodes that still count toward f after that, ascending.
async fn heal_all(site: &Site) -> Vec<NodeId> {
    let failures = Change::heal_all(site).apply(site).await;
    let statuses = survey(&site.connector, site.deployment(), None).await;
    let mut faulty = statuses.keys_where(|it| it.as_ref().is_ok_and(NodeStatus::is_impaired));
    faulty.extend(failures.iter().map(|failure| failure.node));
    faulty.sort_unstable();
    faulty.dedup();
    faulty
}

fn honest_recipients(trial: &SharedTrial, attack: &Attack) -> Vec<NodeId> {
    let voters = trial.read(|trial| trial.put.clone().unwrap_or_default().voters);
    let mut recipients = Vec::new();
    for ((node, &mode), voter) in attack.modes.iter().zip(voters) {
        if mode == NodeMode::Honest && voter.ballot != Ballot::NotAsked {
            recipients.push(node);
        }
    }
    recipients
}

/// Every node, with those first that a retriever of this `seed` starts with. A coding may prefer
/// some, so the retriever's own machine is asked.
fn first_asked(site: &Site, certificate: &Certificate, seed: u64) -> Vec<NodeId> {
    let nodes = site.plan.thresholds().nodes();
    let header = &certificate.header;
    let mut order = asking_order(certificate, nodes, seed);
    let picker = site
        .deployment()
        .coding()
        .picker(header, Stock::Own(certificate.tier));
    let timing = site.connector.timing;
    let mut get = Get::new(picker, nodes, order.clone(), header.length(), timing);
    let mut is_asked = ByNode::filled(nodes, false);
    while let Some(GetAction::Fetch(request)) = get.poll_action(Duration::ZERO) {
        is_asked[request.node] = true;
    }
    order.sort_by_key(|&node| !is_asked[node]);
    order
}

async fn withhold(site: &Site, trial: &SharedTrial, mut nodes: Vec<NodeId>) {
    nodes.sort_unstable();
    let mode = NodeMode::Withhold;
    let results = set_modes(&site.connector, site.deployment(), &nodes, mode).await;
    let turned: Vec<NodeId> = results.into_iter().flatten().collect();
    if turned.is_empty() {
        return trial.tell("No node is left to turn within f, so none withholds.");
    }
    let turned = named(&turned);
    trial.tell(format!(
        "After the commit, the attacker turns those that will be asked first: {turned}."
    ));
    let leaves = format!("The cluster is left with {turned} withholding.");
    trial.update(|trial| trial.leaves = Some(leaves));
}

/// Starts an unsafe deployment's services in this process, stalls a block there, and stops them.
async fn stall_beside(trial: &SharedTrial, block: Bytes) -> Result<(), CallError> {
    trial.begin("Starting an unsafe deployment");
    let plan = unsafe_plan()?;
    let thresholds = plan.thresholds();
    trial.update(|trial| trial.site = SiteFacts::of(&plan));
    let (file, keys) = seeded_deployment(plan, Policy::default());
    let honest = ByNode::filled(thresholds.nodes(), NodeMode::Honest);
    let mode = Guide::Stall.client();
    let attack = Attack::against(&file, block.len(), mode, honest, thresholds.faulty());

    let deployment = file.deployment().clone();
    let limits = Limits::default();
    let starting = LocalCluster::start(deployment, keys, &attack.modes, limits, Timing::default());
    let services = starting.await?;
    let mut site = Site::new(file, services.connector.clone());
    site.rivals = UNSAFE_RIVALS.get_or_init(|| site.rivals.clone()).clone();
    trial.tell(format!(
        "A second chain and {} nodes start, with shares too small to be safe (k = {UNSAFE_K}).",
        thresholds.nodes()
    ));
    trial.tell(format!(
        "The client bribes {} to vote for anything and serve nothing.",
        named(&attack.recruits)
    ));
    note_nodes(&site, trial).await;

    let certificate = disperse(&site, trial, &attack, block).await?;
    Guide::Stall.tell_of_dispersal(trial, &attack);
    if let Some(certificate) = certificate {
        retrieve(&site, trial, certificate.header.commitment(), UNSAFE_SEED).await?;
    }
    note_nodes(&site, trial).await;
    Ok(())
}

fn unsafe_plan() -> Result<Plan, CallError> {
    let (nodes, faulty) = UNSAFE_COMMITTEE;
    let thresholds = Thresholds::new(nodes, faulty).expect("N is over 2f");
    let request = PlanRequest {
        scheme: Scheme::KDispersal,
        unsafe_k: Some(UNSAFE_K),
        ..PlanRequest::new(thresholds, UNSAFE_SEED)
    };
    Plan::new(&request).map_err(|error| Cause::Internal.because(error))
}

/// Keeps what the nodes say of themselves, since they will be gone when the page asks.
async fn note_nodes(site: &Site, trial: &SharedTrial) {
    let statuses = survey(&site.connector, site.deployment(), None).await;
    let sightings = statuses.into_vec().into_iter().map(Sighting::of);
    let views = sightings.map(|sighting| sighting.view()).collect();
    trial.update(|trial| trial.nodes = Some(views));
}
