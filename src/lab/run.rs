//! One experiment, from a block to its outcome.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::cluster::{LocalCluster, seeded_deployment};
use crate::adversary::client::Attack;
use crate::adversary::equivocate::Forgery;
use crate::adversary::{ClientMode, NodeMode};
use crate::base::v1::names::draws;
use crate::base::{ByNode, Sampler};
use crate::client::{Client, Dispersal, Retrieval};
use crate::cluster::folder::DEPLOYMENT_FILE;
use crate::coding::Verdict;
use crate::planner::Plan;
use crate::protocol::get::asking_order;
use crate::protocol::put::Stage;
use crate::protocol::{CallError, Certificate, DeploymentFile, Policy, Timing};
use crate::report::summary::{NetworkSummary, Report, Seconds, TimedStage};
use crate::report::timeline::{add_dispersal, end_stage};
use crate::store::files::{self, FileError};
use crate::transport::Limits;
use crate::transport::shaping::Network;

/// The block of `length` bytes that an experiment with this seed disperses, if it is given none.
pub fn seeded_block(seed: u64, length: usize) -> Bytes {
    Sampler::new(seed, draws::BLOCK, 0).bytes(length).into()
}

/// An experiment that is yet to run, on a chain and a committee of its own in this process.
pub struct LocalRun {
    /// The deployment's plan. Its seed also sets the nodes' keys.
    pub plan: Plan,
    /// The deployment's policy.
    pub policy: Policy,
    /// The limits of every service.
    pub limits: Limits,
    /// The timing of the services and the client.
    pub timing: Timing,
    /// The client's links.
    pub network: Network,
    /// How the client behaves. It must have passed [`ClientMode::check`] for `plan`.
    pub client: ClientMode,
    /// How each node behaves, unless the client turns it.
    pub modes: ByNode<NodeMode>,
    /// How many nodes a malicious client may turn.
    pub recruits: usize,
    /// What the client disperses.
    pub block: Bytes,
}

impl LocalRun {
    /// Starts the servers, runs the experiment, and stops them.
    ///
    /// `started` is called once they all listen. `progress` is told the number of calls that have
    /// ended in a round of sends, and the number in all.
    pub async fn run(
        self,
        started: impl FnOnce(),
        progress: impl Fn(usize, usize) + Send + Sync + 'static,
    ) -> Result<Experiment, CallError> {
        let (file, keys) = seeded_deployment(self.plan, self.policy);
        let deployment = file.deployment().clone();
        let length = self.block.len();
        deployment.check_length(length)?;
        let attack = Attack::against(&file, length, self.client, self.modes, self.recruits);
        let modes = &attack.modes;
        let cluster =
            LocalCluster::start(deployment, keys, modes, self.limits, self.timing).await?;
        started();
        let client = cluster.client_over(&self.network)?;
        let client = client.with_progress(Arc::new(progress));
        let mut experiment = Experiment::run(&client, file, attack, self.block).await?;
        experiment.network = self.network;
        Ok(experiment)
    }
}

/// Everything that happened in a run.
pub struct Experiment {
    file: DeploymentFile,
    /// What the client was given to disperse.
    pub block: Bytes,
    /// How the client and each node behaved.
    pub attack: Attack,
    /// How the nodes and the chain answered.
    pub dispersal: Dispersal,
    /// An honest retrieval, which is made if and only if the block was committed.
    pub retrieval: Option<Retrieval>,
    /// Another, from other nodes, if the client equivocates and has found a forgery.
    pub second_retrieval: Option<Retrieval>,
    timeline: Vec<TimedStage>,
    seconds: Seconds,
    /// The client's links, for the report.
    network: Network,
}

impl Experiment {
    /// Codes the block, disperses it and, if the block is committed, retrieves it from the nodes.
    /// A block that is not committed, or does not come back, is a result and no error. `file` must
    /// be that of one of the client's deployments.
    pub async fn run(
        client: &Client,
        file: DeploymentFile,
        attack: Attack,
        block: Bytes,
    ) -> Result<Self, CallError> {
        let mut timeline = Vec::new();
        let started = Instant::now();

        let supply = attack.supply(&file, block.clone()).await?;
        let built = started.elapsed();
        let plan = Plan::of(&file);

        let dispersal = attack.launch(client, supply).await?;
        let dispersed = started.elapsed();
        add_dispersal(&mut timeline, &plan, built, &dispersal.stages);

        let mut seconds = Seconds::default();
        let mut retrieval = None;
        let mut second_retrieval = None;
        if let Ok(committed) = &dispersal.receipt.committed {
            let accepted = time_of_commit(&dispersal).map_or(dispersed, |time| built + time);
            seconds.commit = Some(accepted.as_secs_f64());
            if let Some(forgery) = attack.forgery() {
                let both = retrieve_twice(client, &plan, &committed.certificate, forgery);
                [retrieval, second_retrieval] = both.await?.map(Some);
            } else {
                let commitment = dispersal.receipt.commitment;
                retrieval = Some(client.retrieve(commitment, plan.seed()).await?);
            }
            let retrieved = started.elapsed();
            seconds.retrieval = Some((retrieved - dispersed).as_secs_f64());
            end_stage(&mut timeline, "retrieve", retrieved);
        }
        Ok(Self {
            file,
            block,
            attack,
            dispersal,
            retrieval,
            second_retrieval,
            timeline,
            seconds,
            network: Network::default(),
        })
    }

    fn verdict(&self) -> Option<&Verdict> {
        Some(&self.retrieval.as_ref()?.verdict)
    }

    /// The bytes that the client committed to, unless it forged junk. They are `block`, or all but
    /// its last byte if the client had to make room for bad padding.
    pub fn committed_block(&self) -> Option<Bytes> {
        let committed = self.dispersal.receipt.committed.as_ref().ok()?;
        let length = committed.certificate.header.length();
        let is_real = self.attack.forgery().is_none();
        is_real.then(|| self.block.slice(..length))
    }

    /// The block that came back, if one did. Only a bug could make it differ from a
    /// [committed block](Self::committed_block).
    pub fn retrieved(&self) -> Option<&Bytes> {
        match self.verdict()? {
            Verdict::Block(block) => Some(block),
            Verdict::Stalled(_) | Verdict::IncorrectCoding(_) => None,
        }
    }

    /// The report of the run, with its attack and its timeline.
    pub fn report(&self) -> Report {
        let plan = Plan::of(&self.file);
        let receipt = &self.dispersal.receipt;
        let mut report = Report::new(&plan, self.block.len(), receipt, self.retrieval.as_ref());
        report.add_attack(&plan, &self.attack, &self.dispersal);
        if let (Some(first), Some(second)) = (&self.retrieval, &self.second_retrieval) {
            report.compare_retrievals([first, second]);
        }
        report.timeline = self.timeline.clone();
        report.seconds = self.seconds;
        report.network = NetworkSummary::of(self.network);
        report
    }

    /// Writes what it takes to check the run offline: the deployment, and `certificate.bin` and
    /// `proof.bin` where there are such. `folder` must exist, and hold no deployment yet.
    pub fn save_evidence(&self, folder: &Path) -> Result<(), FileError> {
        let deployment = self.file.to_json();
        files::create_public(&folder.join(DEPLOYMENT_FILE), deployment.as_bytes())?;
        if let Ok(committed) = &self.dispersal.receipt.committed {
            files::write(
                &folder.join("certificate.bin"),
                &committed.certificate.encode(),
            )?;
        }
        if let Some(Verdict::IncorrectCoding(proof)) = self.verdict() {
            files::write(&folder.join("proof.bin"), &proof.encode())?;
        }
        Ok(())
    }
}

/// How long into a committed dispersal the chain answered its last certificate. `None` if a
/// malicious client submitted one only after the dispersal.
fn time_of_commit(dispersal: &Dispersal) -> Option<Duration> {
    let mut stages = dispersal.stages.iter();
    let (_, end) = stages.rfind(|(stage, _)| *stage == Stage::Commit)?;
    Some(*end)
}

/// Two honest retrievers of a forgery. The first hears from the accomplice before the last of the
/// other holders, and the second gets nothing from the accomplice.
async fn retrieve_twice(
    client: &Client,
    plan: &Plan,
    certificate: &Certificate,
    forgery: &Forgery,
) -> Result<[Retrieval; 2], CallError> {
    let retrieve_without = |unheard| {
        let mut order = asking_order(certificate, plan.thresholds().nodes(), plan.seed());
        order.retain(|&node| node != unheard);
        client.retrieve_from(certificate, order)
    };
    let last_holder = forgery.holders[forgery.holders.len() - 1];
    Ok([
        retrieve_without(last_holder).await?,
        retrieve_without(forgery.accomplice()).await?,
    ])
}
