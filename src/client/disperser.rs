//! Dispersal: send each node its share, collect votes, and submit a certificate as soon as there is one.
//!
//! It goes in rounds, each for one tier and one deadline. A round that falls short is followed by
//! one for a dearer tier, in which a node that has voted is sent only what it lacks. The last resort
//! is the ordinary quorum with every node, which an honest client reaches whatever f nodes do.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::handle::{Client, MAX_OPEN_CALLS};
use super::ledger::{Carried, Sent};
use crate::base::NodeId;
use crate::base::sync::lock;
use crate::chain::remote::ChainClient;
use crate::coding::cit::{Batch, Bundle, Commitment, Header, Shape, Tree};
use crate::node::remote::NodeClient;
use crate::node::service::Offer;
use crate::planner::cost;
use crate::protocol::vote::Tally;
use crate::protocol::{Certificate, Signature, Time};
use crate::telemetry::metrics::METRICS;
use crate::transport::link::{Meter, Network};
use crate::transport::{CallError, Cause, frames, offload};

/// How many sends share the link at a time. One that is late stops counting, so that slow nodes
/// cannot hold up the rest.
const ACTIVE_SENDS: usize = 64;

/// Where a dispersal's bundles come from.
pub trait Supply: Send + Sync {
    fn header(&self) -> &Header;
    /// What `node` is sent for `batch`, if anything.
    fn bundle(&self, shape: &Shape, node: NodeId, batch: Batch) -> Option<Bundle>;
}

impl Supply for Tree {
    fn header(&self) -> &Header {
        self.header()
    }

    fn bundle(&self, shape: &Shape, _: NodeId, batch: Batch) -> Option<Bundle> {
        Bundle::cut(shape, self, batch).ok()
    }
}

/// How a node answered the last time that it was asked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Answer {
    NotAsked,
    Voted,
    BadVote,
    Failed(CallError),
}

/// What a caller is told of a dispersal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Receipt {
    pub commitment: Commitment,
    /// The certificate and its height, or why the block was not committed.
    pub committed: Result<(Certificate, u64), String>,
    /// The good votes of the last round, those after the quorum too.
    pub votes: usize,
    pub sent: Vec<Sent>,
    pub chain_wire: u64,
}

#[derive(Debug, Clone)]
pub struct Dispersal {
    pub receipt: Receipt,
    pub answers: Vec<Answer>,
    /// The last round's good votes, enough or not.
    pub collected: Option<Certificate>,
    /// From the start to each stage's end.
    pub stages: Vec<(String, Duration)>,
}

struct Disperser {
    client: Client,
    chain: ChainClient,
    supply: Arc<dyn Supply>,
    started: Instant,
    /// The tier whose share each node has shown that it holds.
    holds: Vec<Option<usize>>,
    answers: Vec<Answer>,
    sent: Arc<Mutex<Vec<Sent>>>,
    meters: Vec<Meter>,
    stages: Vec<(String, Duration)>,
}

/// The sends of one round, and its votes.
struct Round {
    tier: usize,
    size: usize,
    sends: JoinSet<(NodeId, Result<Signature, CallError>)>,
    tally: Tally,
    certified: Option<Result<(Certificate, u64), CallError>>,
}

impl Client {
    /// Disperses to `recipients`, from `tier` on. An error means that the chain could not be used.
    pub async fn disperse(
        &self,
        supply: Arc<dyn Supply>,
        recipients: Vec<NodeId>,
        tier: usize,
    ) -> Result<Dispersal, CallError> {
        let nodes = self.network.deployment.plan().thresholds.nodes();
        let disperser = Disperser {
            client: self.clone(),
            chain: ChainClient::new(&self.network)?,
            supply,
            started: Instant::now(),
            holds: vec![None; nodes],
            answers: vec![Answer::NotAsked; nodes],
            sent: Arc::new(Mutex::new(vec![Sent::default(); nodes])),
            meters: (0..nodes).map(|_| Meter::default()).collect(),
            stages: Vec::new(),
        };
        disperser
            .run(recipients, tier)
            .await
            .inspect_err(|_| METRICS.puts.add("failed", 1))
    }
}

impl Disperser {
    async fn run(
        mut self,
        recipients: Vec<NodeId>,
        mut tier: usize,
    ) -> Result<Dispersal, CallError> {
        let network = self.client.network.clone();
        let assignment = &network.deployment.plan().assignment;
        let (mut targets, mut attempt) = (recipients.clone(), 1);
        loop {
            let last_resort = tier == assignment.last_tier() && targets.len() == recipients.len();
            let round = self.round(tier, &targets, last_resort).await?;
            let voters = round.tally.voters();
            match &round.certified {
                Some(Ok(_)) => return Ok(self.finish(round)),
                Some(Err(error)) if error.cause != Cause::Deadline => return Err(error.clone()),
                _ if !last_resort => {
                    // The cheapest tier that those who have just voted could fill by themselves.
                    let reachable = (tier + 1..assignment.tiers.len())
                        .find(|&next| assignment.tiers[next].votes <= voters.len());
                    (tier, targets) = reachable
                        .map_or((assignment.last_tier(), recipients.clone()), |next| {
                            (next, voters)
                        });
                }
                _ => {
                    let willing = |node: &&NodeId| !matches!(&self.answers[**node as usize], Answer::Failed(error) if !error.cause.is_transient());
                    if attempt == network.timing.attempts.get()
                        || recipients.iter().filter(willing).count() < assignment.tiers[tier].votes
                    {
                        return Ok(self.finish(round));
                    }
                    sleep(network.timing.patience(0) * 2 * attempt).await;
                    attempt += 1;
                }
            }
        }
    }

    /// Sends until the block is committed and the grace period is over, or no more votes can come.
    /// Unless this is the `last_resort`, it also ends when votes have stopped coming.
    async fn round(
        &mut self,
        tier: usize,
        targets: &[NodeId],
        last_resort: bool,
    ) -> Result<Round, CallError> {
        let network = self.client.network.clone();
        let (plan, timing, header) = (
            network.deployment.plan(),
            network.timing,
            self.supply.header().clone(),
        );
        let needed = plan.assignment.tiers[tier].votes;
        let share_bytes =
            cost::bundled(plan, &plan.share(0, tier).symbols(), header.length()) as usize;
        // Long enough for every send to time out, and short of the horizon on a node's slower clock.
        let lifetime =
            timing.call(share_bytes) * (2 + targets.len().div_ceil(MAX_OPEN_CALLS) as u32);
        let deadline = self.chain.head().await?.now.saturating_add(
            (lifetime.as_millis() as Time).min(network.deployment.policy().horizon() / 4 * 3),
        );

        let started = Instant::now();
        let tally = Tally::new(header, tier as u8, deadline);
        let mut round = Round {
            tier,
            size: targets.len(),
            sends: self.start(tier, deadline, targets),
            tally,
            certified: None,
        };
        let quiet = timing.grace() + timing.patience(share_bytes * ACTIVE_SENDS.min(targets.len()));
        let mut give_up = (!last_resort).then(|| started + quiet);
        while round.certified.is_none() {
            let Some(voted) = self.next_answer(&mut round, give_up).await else {
                break;
            };
            give_up = give_up.map(|then| if voted { Instant::now() + quiet } else { then });
            if round.tally.hopeful() >= needed {
                self.check_votes(&mut round).await?;
                let enough = round.tally.hopeful() >= needed;
                if let Some(certificate) = enough
                    .then(|| round.tally.certificate(self.holds.len()))
                    .flatten()
                {
                    self.mark(format!("send shares, up to {needed} votes"));
                    round.certified = Some(
                        self.chain
                            .submit(&certificate)
                            .await
                            .map(|height| (certificate, height)),
                    );
                    self.mark("commit on the chain".into());
                }
            }
        }
        if matches!(round.certified, Some(Ok(_))) {
            let grace = Instant::now() + timing.grace() + started.elapsed() * 2;
            while self.next_answer(&mut round, Some(grace)).await.is_some() {}
        }
        round.sends.shutdown().await;
        self.check_votes(&mut round).await?;
        self.mark(if round.certified.is_some() {
            "finish the other sends".into()
        } else {
            format!("send shares, short of {needed} votes")
        });
        Ok(round)
    }

    fn mark(&mut self, stage: String) {
        self.stages.push((stage, self.started.elapsed()));
    }

    fn start(
        &mut self,
        tier: usize,
        deadline: Time,
        targets: &[NodeId],
    ) -> JoinSet<(NodeId, Result<Signature, CallError>)> {
        let (open, active) = (
            Arc::new(Semaphore::new(MAX_OPEN_CALLS)),
            Arc::new(Semaphore::new(ACTIVE_SENDS)),
        );
        let sends = targets.iter().map(|&node| {
            self.answers[node as usize] = Answer::Failed(
                Cause::TimedOut.because("it had not answered when the client stopped waiting"),
            );
            let upload = Upload {
                network: self.client.network.clone(),
                supply: self.supply.clone(),
                sent: self.sent.clone(),
                meter: self.meters[node as usize].clone(),
                node,
                tier,
                deadline,
            };
            let (open, active, held) = (open.clone(), active.clone(), self.holds[node as usize]);
            async move {
                let _open = open.acquire().await;
                let mut answer = upload.send(held, &active).await;
                if held.is_some()
                    && answer
                        .as_ref()
                        .is_err_and(|error| error.cause == Cause::NotFound)
                {
                    // Its earlier deadline passed, or it lost its disk.
                    answer = upload.send(None, &active).await;
                }
                (node, answer)
            }
        });
        sends.collect()
    }

    /// Waits for a send to end, and says whether it brought a vote. `None` if none ends in time.
    async fn next_answer(&mut self, round: &mut Round, until: Option<Instant>) -> Option<bool> {
        let joined = match until {
            Some(until) => timeout_at(until, round.sends.join_next()).await.ok()??,
            None => round.sends.join_next().await?,
        };
        (self.client.progress)(round.size - round.sends.len(), round.size);
        let Ok((node, answer)) = joined else {
            return Some(false);
        };
        let voted = answer.is_ok();
        self.answers[node as usize] = match answer {
            Ok(signature) => {
                lock(&self.sent)[node as usize].votes += signature.len() as u64;
                round.tally.add(node, signature);
                self.holds[node as usize] = Some(round.tier);
                Answer::Voted
            }
            Err(error) if error.cause == Cause::BadAnswer => Answer::BadVote,
            Err(error) => Answer::Failed(error),
        };
        Some(voted)
    }

    async fn check_votes(&mut self, round: &mut Round) -> Result<(), CallError> {
        let (deployment, mut tally) = (self.client.network.deployment.clone(), round.tally.clone());
        let checking = offload(move || {
            deployment
                .committee()
                .map(|committee| (tally.check(committee), tally))
        });
        let bad;
        (bad, round.tally) = checking
            .await
            .map_err(|error| Cause::Invalid.because(error))?;
        for node in bad {
            METRICS.votes.add("bad", 1);
            (self.answers[node as usize], self.holds[node as usize]) = (Answer::BadVote, None);
        }
        Ok(())
    }

    fn finish(self, round: Round) -> Dispersal {
        let (commitment, votes) = (self.supply.header().commitment(), round.tally.hopeful());
        let needed = self.client.network.deployment.plan().assignment.tiers[round.tier].votes;
        let committed = match round.certified {
            Some(certified) => certified.map_err(|error| error.message),
            None => Err(shortfall(&self.answers, votes, needed)),
        };
        let sent: Vec<Sent> = lock(&self.sent)
            .iter()
            .zip(&self.meters)
            .map(|(sent, meter)| sent.close(meter.bytes()))
            .collect();
        let total = Sent::sum(&sent);
        for (phase, bytes) in [
            ("root", total.root),
            ("secure", total.secure.total()),
            ("valid", total.valid.total()),
            ("votes", total.votes),
        ] {
            METRICS.payload_bytes.add(phase, bytes);
        }
        METRICS.wire_bytes.add("dispersal", total.wire);
        METRICS.wire_bytes.add("chain", self.chain.wire());
        METRICS.votes.add("good", votes as u64);
        METRICS.puts.add(
            if committed.is_ok() {
                "committed"
            } else {
                "not_committed"
            },
            1,
        );
        METRICS.observe("put", self.started.elapsed());
        match &committed {
            Ok((_, height)) => {
                tracing::info!(%commitment, height, votes, wire = total.wire, "dispersed")
            }
            Err(reason) => tracing::info!(%commitment, "not committed: {reason}"),
        }
        Dispersal {
            receipt: Receipt {
                commitment,
                committed,
                votes,
                sent,
                chain_wire: self.chain.wire(),
            },
            collected: round.tally.certificate(self.holds.len()),
            answers: self.answers,
            stages: self.stages,
        }
    }
}

/// Says how many votes were missing, and the commonest reasons.
fn shortfall(answers: &[Answer], votes: usize, needed: usize) -> String {
    let mut reasons: BTreeMap<&str, usize> = BTreeMap::new();
    for answer in answers {
        let reason = match answer {
            Answer::Voted => continue,
            Answer::NotAsked => "it was sent nothing",
            Answer::BadVote => "its vote is not valid",
            Answer::Failed(error) => &error.message,
        };
        *reasons.entry(reason).or_default() += 1;
    }
    let mut reasons: Vec<_> = reasons.into_iter().collect();
    reasons.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let listed = reasons.iter().take(3).map(|(reason, count)| {
        format!(
            "; {count} {}: {reason}",
            if *count == 1 { "node" } else { "nodes" }
        )
    });
    format!(
        "{votes} of the {needed} votes needed{}",
        listed.collect::<String>()
    )
}

/// One node's part in a round.
struct Upload {
    network: Arc<Network>,
    supply: Arc<dyn Supply>,
    sent: Arc<Mutex<Vec<Sent>>>,
    meter: Meter,
    node: NodeId,
    tier: usize,
    deadline: Time,
}

impl Upload {
    /// Sends the secure phase and then the valid phase, less what the share of tier `held` has.
    async fn send(&self, held: Option<usize>, active: &Semaphore) -> Result<Signature, CallError> {
        let slot = active.acquire().await;
        let (plan, header, node) = (
            self.network.deployment.plan(),
            self.supply.header(),
            self.node,
        );
        let share = plan
            .share(node, self.tier)
            .beyond(&held.map(|held| plan.share(node, held)).unwrap_or_default());
        let bundles = |symbols| {
            Batch::group(symbols, plan.separate_proofs)
                .into_iter()
                .filter_map(|batch| self.supply.bundle(plan.shape(), node, batch))
        };
        let phases = bundles(&share.secure)
            .map(|bundle| (true, bundle))
            .chain(bundles(&share.valid).map(|bundle| (false, bundle)));
        let phases: Vec<(bool, Bundle)> = phases.collect();
        let bytes = phases.iter().map(|(_, bundle)| bundle.body_bytes()).sum();

        // The connection pulls these, so nothing is counted for a node that was never reached.
        let (sent, root) = (
            self.sent.clone(),
            if held.is_none() {
                header.root().len() as u64
            } else {
                0
            },
        );
        let count_root = std::iter::once_with(move || lock(&sent)[node as usize].root += root)
            .filter_map(|()| None);
        let sent = self.sent.clone();
        let frames = phases.into_iter().flat_map(|(secure, bundle)| {
            frames::split(bundle)
                .into_iter()
                .map(move |frame| (secure, frame))
        });
        let frames = count_root.chain(frames.map(move |(secure, frame)| {
            let sent = &mut lock(&sent)[node as usize];
            let phase = if secure {
                &mut sent.secure
            } else {
                &mut sent.valid
            };
            phase.add(Carried {
                symbols: frame.symbols.len() as u64,
                proofs: frame.proof.len() as u64,
            });
            frame
        }));

        let offer = Offer {
            commitment: header.commitment(),
            header: held.is_none().then(|| header.clone()),
            tier: self.tier as u8,
            deadline: self.deadline,
        };
        let peer = NodeClient::new(&self.network, node, self.meter.clone())?;
        let mut call = std::pin::pin!(peer.store(offer, frames, bytes));
        if let Ok(answer) = timeout(self.network.timing.patience(bytes), &mut call).await {
            return answer;
        }
        drop(slot);
        call.await
    }
}
