//! Going through the blocks of an audit, and deciding whether a node that lacks one is to blame.
//!
//! Nodes heal themselves, so each should hold its share of the certificate's tier, signer or not.
//! An honest node can lack one in three ways: the block has just ended, its upload is still on the
//! way, or its client committed junk, from which no share can be rebuilt. Of a past epoch's block
//! it should hold its seats, once it has reported so or the handover is complete.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, StreamExt};
use tokio::time::{Instant, sleep};

use super::challenge::Challenge;
use super::findings::{Findings, Lapse};
use super::sample::{self, ChainView};
use crate::base::{Commitment, NodeId};
use crate::client::Client;
use crate::coding::{SymbolId, Verdict};
use crate::node::{FetchError, RemoteNode};
use crate::protocol::chain_rules::{BlockState, Record};
use crate::protocol::epochs::{Epoch, Stage};
use crate::protocol::get::asking_order;
use crate::protocol::{CallError, Cause, Certificate, Deployment, Deployments, MAX_OPEN_CALLS};
use crate::transport::{Connector, Meter, contained, offload};

/// About the most bytes of answers that are on their way at once, unless one answer is longer.
const BUFFER_BYTES: usize = 128 << 20;
/// The pause before a node that may still be receiving its share is asked again.
const ASK_AGAIN_AFTER: Duration = Duration::from_millis(250);

/// Why a block that was named cannot be audited.
#[derive(Debug, thiserror::Error)]
pub enum AuditError {
    /// A call to the chain failed.
    #[error(transparent)]
    Chain(#[from] CallError),
    /// It was never committed.
    #[error("the chain does not know the commitment {0}, so no node has to hold it")]
    Unknown(Commitment),
    /// Its retention has ended.
    #[error("the block {0} has expired: its retention has ended, so no node has to hold it")]
    Expired(Commitment),
    /// The chain has a proof against it.
    #[error("the block {0} was proved to be incorrectly coded, so no node has to hold it")]
    Convicted(Commitment),
}

/// Nodes that did not serve a block, and may have a good reason.
type Doubts = Vec<(NodeId, Lapse)>;

/// Who must hold its seats of past epochs' blocks by now.
#[derive(Default)]
struct Reporters {
    /// Those that have told the chain that they do.
    nodes: Vec<NodeId>,
    /// Whether the others must too, since the handover is complete.
    are_all_due: bool,
}

/// A block that was committed so lately that some nodes may not have received it yet.
struct Awaited {
    record: Record,
    nodes: Vec<NodeId>,
    /// When they have had time enough.
    due: Instant,
}

/// Audits the nodes of a cluster's current epoch. It changes nothing on them, or on the chain.
pub struct Auditor {
    connector: Connector,
    /// The epoch whose members are audited.
    epoch: Epoch,
    client: Client,
    symbols: usize,
    seed: u64,
}

impl Auditor {
    /// One that asks for up to `symbols` symbols of each share. Every draw follows from `seed`,
    /// which the nodes must not know beforehand.
    pub fn new(
        connector: &Arc<Connector>,
        deployments: impl Into<Deployments>,
        symbols: usize,
        seed: u64,
    ) -> Result<Self, CallError> {
        let deployments = deployments.into();
        let epoch = deployments.register().current();
        Ok(Self {
            client: Client::connect(connector, deployments)?,
            connector: connector.to(&epoch),
            epoch,
            symbols,
            seed,
        })
    }

    /// Up to `count` distinct blocks of the log that nodes must hold now, drawn at random.
    pub async fn sample(&self, count: usize) -> Result<Vec<Commitment>, CallError> {
        let chain = &**self.client.chain();
        let top = chain.head().await?.height;
        let deployments = self.client.deployments();
        sample::draw(&ChainView { chain, deployments }, top, count, self.seed).await
    }

    /// Succeeds if nodes must hold this block now, and otherwise says why they need not.
    pub async fn check_owed(&self, commitment: Commitment) -> Result<(), AuditError> {
        let lookup = self.client.chain().lookup(commitment).await?;
        let record = lookup.record.ok_or(AuditError::Unknown(commitment))?;
        let deployment = self.deployment_of(&record.certificate)?;
        match record.state(deployment.policy(), lookup.now) {
            BlockState::Committed => Ok(()),
            BlockState::Unknown => Err(AuditError::Unknown(commitment)),
            BlockState::Expired => Err(AuditError::Expired(commitment)),
            BlockState::Invalid => Err(AuditError::Convicted(commitment)),
        }
    }

    /// Audits every node on each of these committed blocks that has not ended by its turn, and
    /// calls `on_block` after each. An error means that the chain could not be used.
    pub async fn run(
        &self,
        blocks: &[Commitment],
        on_block: impl Fn(),
    ) -> Result<Findings, CallError> {
        let mut findings = Findings::new(self.epoch.deployment.thresholds().nodes());
        let reporters = self.reporters().await?;
        let mut awaited = Vec::new();
        for &commitment in blocks {
            awaited.extend(
                self.audit_block(commitment, &reporters, &mut findings)
                    .await?,
            );
            on_block();
        }
        // Left to the end, all these waits overlap.
        for block in awaited {
            self.await_shares(block, &mut findings).await?;
        }
        Ok(findings)
    }

    /// The deployment of a block. The audit cannot go on once the nodes' duties have changed.
    fn deployment_of(&self, certificate: &Certificate) -> Result<Arc<Deployment>, CallError> {
        let deployments = self.client.deployments();
        if deployments.register().current().number != self.epoch.number {
            return Err(
                Cause::Unavailable.because("the epoch has changed during the audit: try again")
            );
        }
        Ok(deployments.of(&certificate.header)?)
    }

    async fn reporters(&self) -> Result<Reporters, CallError> {
        if self.epoch.proposal.is_none() {
            return Ok(Reporters::default());
        }
        let status = self.client.chain().epochs().await?;
        let stage = status.register.stage();
        Ok(Reporters {
            are_all_due: stage != Stage::HandingOver,
            // A pending epoch's reports are of something else.
            nodes: Some(status.reported)
                .filter(|_| stage != Stage::Pending)
                .unwrap_or_default(),
        })
    }

    /// Judges every node on one block, but for those that it returns.
    async fn audit_block(
        &self,
        commitment: Commitment,
        reporters: &Reporters,
        findings: &mut Findings,
    ) -> Result<Option<Awaited>, CallError> {
        let (record, now) = self.client.chain().record(commitment).await?;
        let deployment = self.deployment_of(&record.certificate)?;
        if record.state(deployment.policy(), now) != BlockState::Committed {
            return Ok(None);
        }
        findings.blocks += 1;
        let certificate = &record.certificate;
        let everyone: Vec<NodeId> = findings.nodes.keys().collect();
        let is_past = deployment.digest() != self.epoch.deployment.digest();
        let has_signed = |node| match is_past {
            true => reporters.nodes.contains(&node),
            false => certificate.is_signed_by(node),
        };
        let doubts = self.ask(&record, &everyone, &has_signed, findings).await?;
        let (signers, others): (Doubts, Doubts) =
            doubts.into_iter().partition(|&(node, _)| has_signed(node));
        blame(signers, commitment, true, findings);
        if others.is_empty() {
            return Ok(None);
        }
        if is_past {
            match reporters.are_all_due {
                true => blame(others, commitment, false, findings),
                false => excuse(others, findings),
            }
            return Ok(None);
        }
        if !self.can_be_rebuilt(certificate, findings).await? {
            excuse(others, findings);
            return Ok(None);
        }

        // No block is committed after its deadline, so by this time every upload has ended.
        let wait = self.longest_upload(certificate);
        let settled_at = certificate.deadline + wait;
        if now > settled_at {
            blame(others, commitment, false, findings);
            return Ok(None);
        }
        Ok(Some(Awaited {
            nodes: others.into_iter().map(|(node, _)| node).collect(),
            due: Instant::now() + wait,
            record,
        }))
    }

    /// Asks the awaited nodes until they serve their shares, or their time is up.
    async fn await_shares(
        &self,
        mut block: Awaited,
        findings: &mut Findings,
    ) -> Result<(), CallError> {
        loop {
            let is_last_chance = Instant::now() >= block.due;
            let doubts = self
                .ask(&block.record, &block.nodes, &|_| false, findings)
                .await?;
            if doubts.is_empty() || is_last_chance {
                let commitment = block.record.certificate.header.commitment();
                blame(doubts, commitment, false, findings);
                return Ok(());
            }
            block.nodes = doubts.into_iter().map(|(node, _)| node).collect();
            sleep(ASK_AGAIN_AFTER).await;
        }
    }

    /// Challenges `nodes`, and notes what needs no further thought. Returns those that did not
    /// serve the block, unless it has ended meanwhile.
    async fn ask(
        &self,
        record: &Record,
        nodes: &[NodeId],
        has_signed: &(dyn Fn(NodeId) -> bool + Sync),
        findings: &mut Findings,
    ) -> Result<Doubts, CallError> {
        let certificate = &record.certificate;
        let header = &certificate.header;
        let deployment = &self.deployment_of(certificate)?;
        let deployments = self.client.deployments();
        let mut challenges = Vec::new();
        for &node in nodes {
            if findings.nodes[node].is_silent() {
                findings.nodes[node].not_asked += 1;
                continue;
            }
            let name = deployments
                .register()
                .name_of(&self.epoch.deployment.members()[node].key);
            let due =
                deployments
                    .duty(deployment, name)
                    .symbols(deployment, header, certificate.tier);
            let challenge = Challenge::draw(
                deployment.coding(),
                header,
                node,
                due,
                self.symbols,
                self.seed,
            );
            challenges.push((node, challenge));
        }
        let sizes = challenges.iter().map(|(_, challenge)| challenge.bytes());
        let at_once = BUFFER_BYTES / sizes.max().unwrap_or(BUFFER_BYTES);
        let mut answers = stream::iter(challenges)
            .map(async |(node, challenge)| (node, self.put(challenge, deployment, node).await))
            .buffer_unordered(at_once.clamp(1, MAX_OPEN_CALLS));

        let mut doubts = Vec::new();
        while let Some((node, answer)) = answers.next().await {
            match answer {
                Ok(()) => findings.nodes[node].verified += 1,
                Err(lapse) if lapse.fault.can_be_innocent() => doubts.push((node, lapse)),
                Err(lapse) => findings.fail(node, header.commitment(), has_signed(node), lapse),
            }
        }
        if !doubts.is_empty() && self.has_ended(record).await? {
            excuse(doubts, findings);
            return Ok(Vec::new());
        }
        Ok(doubts)
    }

    async fn put(
        &self,
        challenge: Challenge<'_>,
        deployment: &Arc<Deployment>,
        node: NodeId,
    ) -> Result<(), Lapse> {
        let asking = async {
            let peer = RemoteNode::new(&self.connector, deployment, node, Meter::default())?;
            Ok::<_, FetchError>(challenge.put_to(&peer).await)
        };
        contained(asking).await?
    }

    /// Whether nodes may have dropped this record's block by now. They do so only on the chain's
    /// word, so the chain has to be asked after them.
    async fn has_ended(&self, record: &Record) -> Result<bool, CallError> {
        let commitment = record.certificate.header.commitment();
        let (latest, now) = self.client.chain().record(commitment).await?;
        // The record's own term counts: the block may have expired, and been put again since.
        let has_expired =
            now > record.retained_until(self.deployment_of(&record.certificate)?.policy());
        Ok(has_expired || latest.invalid_at.is_some())
    }

    /// Whether a node that was sent nothing is known to be able to make its share. Where a client
    /// can commit junk, only retrieving the block and coding it again shows that.
    async fn can_be_rebuilt(
        &self,
        certificate: &Certificate,
        findings: &Findings,
    ) -> Result<bool, CallError> {
        if !self.allows_junk(certificate) {
            return Ok(true);
        }
        let mut order = asking_order(certificate, findings.nodes.count(), self.seed);
        order.retain(|&node| !findings.nodes[node].is_silent());
        let retrieval = self.client.retrieve_from(certificate, order).await?;
        let Verdict::Block(block) = retrieval.verdict else {
            return Ok(false);
        };
        let deployment = self.epoch.deployment.clone();
        let header = certificate.header.clone();
        let witness = retrieval.grounds.witness;
        let code_again = move || {
            let coded = deployment.coding().encode_again(&header, block, &witness);
            coded.is_some()
        };
        Ok(offload(code_again).await)
    }

    /// A coding has stand-ins only if a client can commit a block whose shares cannot be rebuilt.
    fn allows_junk(&self, certificate: &Certificate) -> bool {
        let share_of = |node| self.share(certificate, node);
        let mut held: Vec<SymbolId> = certificate.signers().flat_map(share_of).collect();
        held.sort_unstable();
        held.dedup();
        self.epoch.deployment.coding().stands_in(&held)
    }

    /// How long a client may go on sending a share of this block after the commit.
    fn longest_upload(&self, certificate: &Certificate) -> Duration {
        let typical = self.share(certificate, NodeId::new(0));
        let length = certificate.header.length();
        let bytes = self
            .epoch
            .deployment
            .coding()
            .packed_bytes(&typical, length);
        let timing = self.connector.timing;
        timing.call(bytes) + timing.grace()
    }

    fn share(&self, certificate: &Certificate, node: NodeId) -> Vec<SymbolId> {
        let coding = self.epoch.deployment.coding();
        let share = coding.share(&certificate.header, node, certificate.tier);
        share.symbols()
    }
}

fn blame(doubts: Doubts, block: Commitment, signed: bool, findings: &mut Findings) {
    for (node, lapse) in doubts {
        findings.fail(node, block, signed, lapse);
    }
}

fn excuse(doubts: Doubts, findings: &mut Findings) {
    for (node, _) in doubts {
        findings.nodes[node].excused += 1;
    }
}
