//! Holding a script against its deployments, so that all that can be refused is refused before
//! anything runs.

use std::time::Duration;

use super::keys::{Keys, Mistake};
use super::reading::{Reader, plain};
use super::script::Script;
use super::step::{Action, Party, Planned, Step};
use super::succession::{MAX_SIMULATED_NODES, Succession};
use crate::base::ByNode;
use crate::base::thresholds::ThresholdError;
use crate::cluster::folder::Cluster;
use crate::cluster::options::{ConfigError, PlanOptions, SCENARIO_SEED, check_round_trip};
use crate::lab::cluster::seeded_deployment;
use crate::lab::resources::{self, Footprint, ResourceError};
use crate::planner::{Plan, PlanError, PlanRequest};
use crate::protocol::{Deployments, PolicyError, Scheme, SecretKey};

/// The most puts and gets that are under way at once. A further one starts late.
pub(super) const MAX_OPEN_TRANSFERS: usize = 64;
/// The most that N times the seconds of a simulation may come to, since idle nodes work too.
const MAX_NODE_SECONDS: u64 = 20_000_000;
/// The most that N times the steps may come to, since each may have an event for every node.
const MAX_NODE_STEPS: usize = 1_000_000;

/// Why a script cannot be played.
#[derive(Debug, thiserror::Error)]
pub enum BindError {
    /// Something in its file is wrong.
    #[error(transparent)]
    Mistake(#[from] Mistake),
    /// This machine cannot hold its blocks.
    #[error(transparent)]
    Resources(#[from] ResourceError),
}

/// A script whose every step fits its deployment.
pub struct Scenario {
    pub(super) title: String,
    /// The config, whose seed is set.
    pub(super) options: PlanOptions,
    /// The file's own first, and then one for each other scheme that a put names, and then
    /// one for each later epoch.
    pub(super) deployments: Vec<Planned>,
    /// How many of them are the first epoch's.
    founding: usize,
    /// A live cluster's.
    live: Option<Deployments>,
    /// How many nodes a simulation has, in all epochs together.
    pub(super) hosts: usize,
    /// The nodes' keys, unless the cluster is live.
    pub(super) keys: ByNode<SecretKey>,
    pub(super) steps: Vec<Step>,
    /// What the user should hear before it starts.
    pub warnings: Vec<String>,
}

impl Scenario {
    /// Plans the script's deployments, for a cluster of its own.
    pub fn simulated(script: Script) -> Result<Self, BindError> {
        let top = &script.top;
        let mut options = script.options.clone();
        options.seed.get_or_insert(SCENARIO_SEED);
        let request = options
            .request()
            .map_err(|error| misconfigured(top, &error))?;
        let policy = options
            .policy()
            .map_err(|error| misconfigured(top, &error))?;
        let nodes = request.thresholds.nodes();
        if nodes > MAX_SIMULATED_NODES {
            let reason = format!("at most {MAX_SIMULATED_NODES} nodes are simulated, not {nodes}");
            return Err(top.mistake("nodes", reason).into());
        }
        let plan = Plan::new(&request).map_err(|error| unplanned(top, &error))?;
        let (file, keys) = seeded_deployment(plan, policy);
        let mut deployments = vec![Planned::from(file)];
        for step in script.steps.iter().take_while(|step| !step.has("epoch")) {
            let is_new = |&scheme: &Scheme| deployments.iter().all(|it| it.plan.scheme() != scheme);
            let Some(scheme) = step.get("scheme")?.filter(is_new) else {
                continue;
            };
            let request = PlanRequest {
                scheme,
                block_bytes: request.block_bytes,
                failure_probability: request.failure_probability,
                ..PlanRequest::new(request.thresholds, request.seed)
            };
            let plan = Plan::new(&request).map_err(|error| step.mistake("scheme", error))?;
            let members = deployments[0].file.deployment().members().clone();
            deployments.push(plan.deploy(policy, members).into());
        }

        let scenario = Self::bind(&script, options, deployments, keys)?;
        scenario.check_length()?;
        resources::check_bytes(scenario.memory(true))?;
        Ok(scenario)
    }

    /// Holds the script against a cluster's folder, and refuses what only a simulation can do.
    pub fn live(script: Script, cluster: &Cluster) -> Result<Self, BindError> {
        let planned = Planned::from(cluster.file.clone());
        let mut options = agree(&script, &planned.plan)?;
        options.timing = cluster.config.timing;
        let scheme = planned.plan.scheme();
        for step in &script.steps {
            if let Some(verb) = ["restart", "wipe"].into_iter().find(|verb| step.has(verb)) {
                let reason = format!(
                    "a live cluster cannot take {verb}, since its processes and disks are not the \
                     scenario's: use fault = \"crash\" or cut"
                );
                return Err(step.mistake(verb, reason).into());
            }
            if !step.has("epoch")
                && step
                    .get("scheme")?
                    .is_some_and(|named: Scheme| named != scheme)
            {
                let reason = format!("a live cluster has one scheme, and this one's is {scheme}");
                return Err(step.mistake("scheme", reason).into());
            }
        }
        let is_as_planned = is_planned_by(&options, &planned);
        let mut scenario = Self::bind(&script, options, vec![planned], ByNode::default())?;
        scenario.live = Some(cluster.deployments.clone());
        if !is_as_planned {
            scenario.warnings.push(
                "the cluster's deployment is not the one that this file plans: its seed, its codes \
                 or its terms differ, so its nodes may hold other symbols"
                    .into(),
            );
        }
        resources::check_bytes(scenario.memory(false))?;
        Ok(scenario)
    }

    fn bind(
        script: &Script,
        options: PlanOptions,
        deployments: Vec<Planned>,
        keys: ByNode<SecretKey>,
    ) -> Result<Self, Mistake> {
        let reachable = check_round_trip(options.network, options.timing);
        reachable.map_err(|error| misconfigured(&script.top, &error))?;
        let nodes = deployments[0].plan.thresholds().nodes();
        let most_steps = MAX_NODE_STEPS / nodes;
        if let Some(extra) = script.steps.get(most_steps) {
            let reason = format!("a scenario of {nodes} nodes has at most {most_steps} steps");
            return Err(extra.mistake("", reason));
        }
        let founding = deployments.len();
        let Planned { file, plan } = &deployments[0];
        let succession =
            (keys.count() > 0).then(|| Succession::new(file.clone(), &keys, plan.seed()));
        let mut reader = Reader {
            deployments,
            current: 0,
            succession,
            folder: script.path.parent().unwrap_or(&script.path),
            block_bytes: options.block_bytes(),
            steps: Vec::new(),
        };
        for step in &script.steps {
            reader.read(step)?;
        }
        Ok(Self {
            title: plain(&script.title()),
            steps: reader.steps,
            options,
            deployments: reader.deployments,
            founding,
            live: None,
            hosts: reader.succession.map_or(nodes, |it| it.hosts),
            keys,
            warnings: Vec::new(),
        })
    }

    /// The file's own plan, or the live cluster's.
    pub(super) fn plan(&self) -> &Plan {
        &self.deployments[0].plan
    }

    /// The most members that any epoch has.
    pub(super) fn most_nodes(&self) -> usize {
        let sizes = self
            .deployments
            .iter()
            .map(|it| it.plan.thresholds().nodes());
        sizes.max().unwrap_or(1)
    }

    /// The deployments that a service or the client starts with.
    pub(super) fn served(&self) -> Deployments {
        if let Some(live) = &self.live {
            return live.clone();
        }
        let all = self.deployments[..self.founding].iter();
        let all = Vec::from_iter(all.map(|planned| planned.file.deployment().clone()));
        Deployments::new(all[0].clone(), &all[1..])
    }

    /// Whether the client's link is ever limited.
    pub(super) fn shapes_the_client(&self) -> bool {
        let changes_it = |step: &Step| matches!(step.action, Action::Link(Party::Client, _));
        self.options.network.is_shaped() || self.steps.iter().any(changes_it)
    }

    /// How many steps it has.
    pub fn step_count(&self) -> usize {
        self.steps.len()
    }

    fn check_length(&self) -> Result<(), Mistake> {
        let nodes = self.most_nodes() as u64;
        let most = Duration::from_secs(MAX_NODE_SECONDS / nodes);
        let mut end = Duration::ZERO;
        for step in &self.steps {
            end = step.at.unwrap_or(end);
            end += match &step.action {
                Action::Wait(time) | Action::Restart { down: time, .. } => *time,
                Action::Epoch(change) => change.patience,
                _ => Duration::ZERO,
            };
            if end > most {
                let most = humantime::format_duration(most);
                return Err(Mistake {
                    line: step.line,
                    reason: format!("{nodes} nodes are simulated for at most {most}"),
                });
            }
        }
        Ok(())
    }

    /// About the most bytes that it needs at once. Only a step with a time of its own can overlap
    /// those before it.
    fn memory(&self, is_simulated: bool) -> u64 {
        let epochs = 1 + (self.deployments.len() - self.founding) as u64;
        let mut stored = 0;
        let mut working = Vec::new();
        for step in &self.steps {
            let action = match step.action {
                Action::Get(put) => &self.steps[put].action,
                ref action => action,
            };
            if let Action::Put(put) = action {
                let plan = &self.deployments[put.deployment].plan;
                let footprint = Footprint::of(plan, put.source.length());
                working.push(footprint.working);
                if is_simulated && step.verb == "put" {
                    // Each epoch's members may take the block over.
                    stored += footprint.stored * epochs;
                }
            }
        }
        let timed = self.steps.iter().filter(|step| step.at.is_some()).count();
        working.sort_unstable();
        let at_once = working.iter().rev().take(MAX_OPEN_TRANSFERS.min(timed + 1));
        stored + at_once.sum::<u64>()
    }
}

/// The script's options, with the cluster's for those that it leaves open. Node numbers and
/// expected outcomes would mean something else on another committee or scheme, so those must agree.
fn agree(script: &Script, cluster: &Plan) -> Result<PlanOptions, Mistake> {
    let mut options = script.options.clone();
    let theirs = cluster.thresholds();
    let differs = |key: &str, ours: &dyn ToString, theirs: &dyn ToString| {
        let (ours, theirs) = (ours.to_string(), theirs.to_string());
        let reason = format!(
            "this is written for {key} = {ours}, and the cluster has {theirs}: drop the key, or \
             make a cluster from this file"
        );
        if ours == theirs {
            return Ok(());
        }
        let written = if script.top.has(key) { key } else { "beta" };
        Err(script.top.mistake(written, reason))
    };
    differs(
        "nodes",
        options.nodes.get_or_insert(theirs.nodes()),
        &theirs.nodes(),
    )?;
    if options.beta.is_none() {
        options.faulty.get_or_insert(theirs.faulty());
    }
    let ours = options.thresholds();
    let ours = ours.map_err(|error| misconfigured(&script.top, &error))?;
    differs("faulty", &ours.faulty(), &theirs.faulty())?;
    differs(
        "scheme",
        options.scheme.get_or_insert(cluster.scheme()),
        &cluster.scheme(),
    )?;
    options.seed.get_or_insert(cluster.seed());
    Ok(options)
}

/// Whether `options` give the very deployment of a cluster, but for its keys.
fn is_planned_by(options: &PlanOptions, cluster: &Planned) -> bool {
    let deployment = cluster.file.deployment();
    let digest = || {
        let plan = Plan::new(&options.request().ok()?).ok()?;
        let file = plan.deploy(options.policy().ok()?, deployment.members().clone());
        Some(file.deployment().digest())
    };
    digest() == Some(deployment.digest())
}

/// A mistake at the first of these keys that the file has.
fn blame(top: &Keys, suspects: &[&str], reason: impl ToString) -> Mistake {
    let mut keys = suspects.iter().chain(&["scheme", "nodes"]);
    let key = keys.find(|key| top.has(key)).unwrap_or(&"");
    top.mistake(key, reason.to_string())
}

fn misconfigured(top: &Keys, error: &ConfigError) -> Mistake {
    let suspects: &[&str] = match error {
        ConfigError::File(_) => &["alist", "code_certificate"],
        ConfigError::Misfit(_) => &["alist"],
        ConfigError::StrayCertificate(_) => &["code_certificate"],
        ConfigError::Thresholds(ThresholdError::Nodes(_)) => &["nodes"],
        ConfigError::Thresholds(_) => &["faulty", "beta"],
        ConfigError::Policy(PolicyError::BlockCap(_)) => &["max_block_size"],
        ConfigError::Policy(PolicyError::Horizon) => &["horizon_seconds"],
        ConfigError::Both(_, second) => &[second],
        ConfigError::RoundTrip(_) => &["network"],
    };
    blame(top, suspects, error)
}

fn unplanned(top: &Keys, error: &PlanError) -> Mistake {
    let suspects: &[&str] = match error {
        PlanError::FailureProbability(_)
        | PlanError::FixedBound { .. }
        | PlanError::Unreachable { .. } => &["failure_probability"],
        PlanError::BlockTooLarge(_) | PlanError::ShardsTooLarge { .. } => &["block_size"],
        PlanError::MuZero
        | PlanError::MuPastCertificate { .. }
        | PlanError::MuPastStoppingDistance { .. }
        | PlanError::MuUnused(_) => &["mu"],
        PlanError::CodesUnused
        | PlanError::FixedCode(_)
        | PlanError::NoCode(_)
        | PlanError::Shape(_)
        | PlanError::Code { .. } => &["alist", "code"],
        PlanError::OneShard(_) | PlanError::UnsafeK { .. } => &["unsafe_k"],
        PlanError::NoFingerprints(_) | PlanError::Bits { .. } => &["unsafe_fingerprint_bits"],
        PlanError::NoTiers(_) | PlanError::TooManySubsetsInTier(_) => &["optimistic"],
        _ => &[],
    };
    blame(top, suspects, error)
}
