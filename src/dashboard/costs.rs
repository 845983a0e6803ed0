//! What the other schemes would send for a block: computed from their plans, or measured by
//! running them.

use serde::Serialize;
use tokio::sync::OnceCell;

use crate::adversary::{ClientMode, NodeMode};
use crate::base::{ByNode, text};
use crate::lab::run::{LocalRun, seeded_block};
use crate::planner::summary::summarise;
use crate::planner::{Plan, PlanError, PlanRequest, cost};
use crate::protocol::{CallError, Policy, Scheme, Timing};
use crate::transport::shaping::Network;
use crate::transport::{Limits, offload};

/// The most that a scheme may send in a run beside the cluster, whose nodes keep it all in memory.
const MOST_RUN_BYTES: u64 = 300_000_000;
/// The link on which computed bytes are turned into seconds: 100 Mbit/s.
const LINK_BYTES_PER_SECOND: f64 = 12.5e6;

/// Every scheme on the committee of one deployment. The others are planned once, when first needed,
/// with their defaults.
pub struct Rivals {
    own: Plan,
    plans: OnceCell<Vec<(Scheme, Result<Plan, PlanError>)>>,
}

/// What one way to disperse costs for one block.
#[derive(Debug, Clone, Serialize)]
pub struct Cost {
    /// A scheme, `replication` or `floor`.
    pub name: String,
    /// The computed payload, with every node voting. `None` if the scheme cannot serve.
    pub bytes: Option<u64>,
    /// The computed time of those bytes on a link of 100 Mbit/s.
    pub link_seconds: Option<f64>,
    /// An honest run beside the cluster, if one was made.
    pub run: Option<Measured>,
    /// Why the computed figures or the run are missing.
    pub remark: Option<String>,
}

/// What was measured of one dispersal and its retrieval.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Measured {
    /// The bytes on the sockets to the nodes in the dispersal.
    pub wire: u64,
    /// From the start of coding to the commit.
    pub commit_seconds: Option<f64>,
    /// The same bytes in the retrieval.
    pub retrieval_wire: Option<u64>,
    /// The retrieval's own time.
    pub retrieval_seconds: Option<f64>,
}

impl Cost {
    fn new(name: impl ToString, bytes: Result<u64, Obstacle>) -> Self {
        let known = bytes.as_ref().ok().copied();
        Self {
            name: name.to_string(),
            bytes: known,
            link_seconds: known.map(|bytes| bytes as f64 / LINK_BYTES_PER_SECOND),
            run: None,
            remark: bytes.err().map(|obstacle| obstacle.to_string()),
        }
    }
}

/// Why a scheme has no figure.
#[derive(Debug, thiserror::Error)]
pub enum Obstacle {
    /// It cannot serve this committee.
    #[error(transparent)]
    Plan(#[from] PlanError),
    /// It cannot code so long a block.
    #[error("it codes blocks of at most {} on this committee", text::bytes(*.0 as u64))]
    TooLong(usize),
    /// Its shares would not fit in memory.
    #[error("not run: it sends more than {}", text::bytes(MOST_RUN_BYTES))]
    TooLarge,
    /// Its run failed.
    #[error("its run failed: {0}")]
    Run(#[from] CallError),
}

impl Rivals {
    /// The rivals of a deployment with this plan, which stands for its own scheme.
    pub fn of(own: Plan) -> Self {
        Self {
            own,
            plans: OnceCell::new(),
        }
    }

    async fn plans(&self) -> Vec<(Scheme, Result<Plan, PlanError>)> {
        let own = self.own.clone();
        let plan_all = move || Scheme::ALL.map(|it| (it, plan_beside(&own, it))).into();
        self.plans.get_or_init(|| offload(plan_all)).await.clone()
    }

    /// The computed cost of a block of `length` under each scheme, and then of the baselines.
    pub async fn compute(&self, length: usize) -> Vec<Cost> {
        let plans = self.plans().await;
        let thresholds = self.own.thresholds();
        offload(move || {
            let mut costs = Vec::new();
            for (scheme, plan) in plans {
                let bytes = plan.map_err(Obstacle::from);
                costs.push(Cost::new(scheme, bytes.and_then(|it| payload(&it, length))));
            }
            let replication = cost::replication(thresholds, length);
            costs.push(Cost::new("replication", Ok(replication)));
            costs.push(Cost::new("floor", Ok(cost::floor(thresholds, length))));
            costs
        })
        .await
    }

    /// Starts a chain and a committee of `scheme` in this process, and measures an honest put and
    /// get of a block of `length` there.
    pub async fn measure(&self, scheme: Scheme, length: usize) -> Result<Measured, Obstacle> {
        let mut plans = self.plans().await.into_iter();
        let (_, plan) = plans
            .find(|(planned, _)| *planned == scheme)
            .expect("every scheme is planned");
        let plan = plan?;
        if payload(&plan, length)? > MOST_RUN_BYTES {
            return Err(Obstacle::TooLarge);
        }
        let run = LocalRun {
            policy: Policy::default(),
            limits: Limits::default(),
            timing: Timing::default(),
            network: Network::default(),
            client: ClientMode::Honest,
            modes: ByNode::filled(plan.thresholds().nodes(), NodeMode::Honest),
            recruits: 0,
            block: seeded_block(plan.seed(), length),
            plan,
        };
        let report = run.run(|| {}, |_, _| {}).await?.report();
        Ok(Measured {
            wire: report.bytes.wire,
            commit_seconds: report.seconds.commit,
            retrieval_wire: Some(report.bytes.retrieval_wire),
            retrieval_seconds: report.seconds.retrieval,
        })
    }
}

fn plan_beside(own: &Plan, scheme: Scheme) -> Result<Plan, PlanError> {
    if scheme == own.scheme() {
        return Ok(own.clone());
    }
    Plan::new(&PlanRequest {
        scheme,
        ..PlanRequest::new(own.thresholds(), own.seed())
    })
}

fn payload(plan: &Plan, length: usize) -> Result<u64, Obstacle> {
    if let Plan::Fingerprint(plan) = plan
        && length > plan.sharding.longest_block()
    {
        return Err(Obstacle::TooLong(plan.sharding.longest_block()));
    }
    Ok(summarise(plan, length).payload_bytes)
}
