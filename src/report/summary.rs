//! The report of a dispersal, and of the retrieval after it if there was one.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use sha2::{Digest, Sha256};

use super::floor::explain_shortfall;
use super::ledger::Ledger;
use super::modes::Modes;
use super::outcome::{Outcome, explain_retrieval, stall_of};
use super::timeline;
pub use super::timeline::TimedStage;
use crate::adversary::aim::Aim;
use crate::adversary::client::Attack;
use crate::adversary::equivocate::Equivocation;
use crate::adversary::starve::random_subsets_decoding;
use crate::adversary::{ClientMode, NodeMode};
use crate::base::{ByLayer, ByNode, Height, Layer, NodeId, Tier};
use crate::client::ledger::Sent;
use crate::client::{Committed, Dispersal, Receipt, Retrieval};
use crate::coding::{Origin, Stall, Verdict};
use crate::gateway::PutResult;
use crate::planner::Plan;
use crate::planner::summary::{PlanSummary, summarise};
use crate::protocol::put::Answer;
use crate::transport::shaping::{Network, Rate};

/// How many random sets of nodes a `starve` report holds against the attack's choice.
const RANDOM_DRAWS: usize = 100;

/// What is said of a put whose answer was lost.
pub const UNKNOWN_BYTES: &str =
    "the client service's answer was lost, so the bytes that it sent are unknown, and stand as 0";

/// What a put or a run came to. It serialises as the JSON of `cito put` and `cito run`, so the
/// names and the order of its fields are promised to users.
#[derive(Debug, Clone, Serialize)]
pub struct Report {
    /// How the retrieval ended or, without one, how the dispersal did.
    pub outcome: Outcome,
    /// Why the outcome is no success.
    pub reason: Option<String>,
    /// The block's commitment as it is printed, whether or not the chain took it.
    pub commitment: String,
    /// The plan, with its costs for a block of this length.
    pub plan: PlanSummary,
    /// The bytes that were measured, beside those that were computed.
    pub bytes: ByteTotals,
    /// The good votes of the last round, those after the quorum too.
    pub votes: usize,
    /// The certificate that the chain took, if it took one.
    pub certificate: Option<CertificateSummary>,
    /// How the client behaved. Only the mode's name is serialised.
    #[serde(serialize_with = "serialize_name")]
    pub client: ClientMode,
    /// The nodes in each malicious mode.
    pub malicious: BTreeMap<NodeMode, Vec<NodeId>>,
    /// What the client aimed at, if it starved.
    pub starve: Option<Starvation>,
    /// The nodes whose signatures do not verify.
    pub bad_votes: Vec<NodeId>,
    /// The nodes that served data that does not verify.
    pub caught: Vec<NodeId>,
    /// How the retriever came by the symbols of each layer, top layer first.
    pub symbols: Vec<LayerCount>,
    /// Where the retrieval stopped, if it stalled.
    pub stall: Option<Stall>,
    /// The height at which the chain marked the block invalid, if it has.
    pub invalid_at: Option<Height>,
    /// The stages of the run or the put, each starting where the one before it ends.
    pub timeline: Vec<TimedStage>,
    /// The measured bytes in detail.
    pub ledger: Ledger,
    /// What the client's search came to, if it equivocated.
    pub equivocation: Option<Equivocation>,
    /// The SHA-256 of each block that came back, if two retrievers were set against each other.
    pub retrieved_digests: Vec<String>,
    /// How long the commit and the retrieval took.
    pub seconds: Seconds,
    /// The client's links, if they were shaped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network: Option<NetworkSummary>,
    /// Every node's mode.
    pub modes: Modes,
    /// Why the payload is below the floor, if it is.
    pub below_floor: Option<String>,
    /// Whether only the chain has told of the put, so that its bytes are unknown and stand as 0.
    /// Left out of the JSON unless it is so.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub answer_lost: bool,
}

fn serialize_name<S: Serializer>(mode: &ClientMode, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(mode.name())
}

/// The bytes of one block's dispersal and retrieval, over all nodes.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct ByteTotals {
    /// What the paper's formula, or a fingerprint scheme's own, gives for the dispersal.
    pub formula: u64,
    /// The roots, symbols and proofs that were sent.
    pub payload: u64,
    /// All that the sockets to the nodes carried in the dispersal.
    pub wire: u64,
    /// All that they carried in the retrieval, or 0 without one.
    pub retrieval_wire: u64,
    /// What full replication would send.
    pub replication: u64,
    /// The least that any scheme could send.
    pub floor: u64,
    /// The part of `retrieval_wire` that came in answers that were malformed or did not verify.
    pub retrieval_rejected: u64,
    /// The part of it that came in answers that never came whole.
    pub retrieval_unfinished: u64,
}

/// The times that a user waits for. Each is left out of the JSON where it does not apply.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Seconds {
    /// From the start of coding until the chain accepted the certificate, without the stragglers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commit: Option<f64>,
    /// The retrieval's own time, whatever its verdict. If there were two, it is that of both.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retrieval: Option<f64>,
}

/// A shaped network. It serialises as numbers, without the keys that are not set.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct NetworkSummary {
    /// What the numbers are of.
    #[serde(skip)]
    pub network: Network,
    #[serde(skip_serializing_if = "Option::is_none")]
    uplink_bits_per_second: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    node_link_bits_per_second: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    round_trip_seconds: Option<f64>,
}

impl NetworkSummary {
    /// `None` if `network` limits nothing.
    pub fn of(network: Network) -> Option<Self> {
        network.is_shaped().then(|| Self {
            network,
            uplink_bits_per_second: network.uplink.map(Rate::bits_per_second),
            node_link_bits_per_second: network.node_link.map(Rate::bits_per_second),
            round_trip_seconds: network.round_trip.map(|trip| trip.time().as_secs_f64()),
        })
    }
}

/// A certificate that is on the chain.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct CertificateSummary {
    /// Where the chain committed it.
    pub height: Height,
    /// The tier whose shares its signers hold.
    pub tier: Tier,
    /// How many nodes signed it.
    pub signers: usize,
}

/// A starve attack's choice of nodes, held against chance.
#[derive(Debug, Clone, Serialize)]
pub struct Starvation {
    /// The aim that was carried out.
    #[serde(flatten)]
    pub aim: Aim,
    /// The best aim in each tier that was tried.
    pub tiers: Vec<Aim>,
    /// How many random sets were drawn, each of as many nodes as the attack needs.
    pub random_draws: usize,
    /// How many of those would decode.
    pub random_draws_decoding: usize,
}

impl Starvation {
    fn of(plan: &Plan, attack: &Attack) -> Option<Self> {
        let aim = attack.aim()?;
        let seed = plan.seed();
        let decoding = random_subsets_decoding(plan, aim.tier, aim.needed, RANDOM_DRAWS, seed);
        Some(Self {
            aim: aim.clone(),
            tiers: attack.aims.clone(),
            random_draws: RANDOM_DRAWS,
            random_draws_decoding: decoding,
        })
    }
}

/// How a retriever came by the symbols of one layer. A layer that it never reached has none stuck.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct LayerCount {
    /// The layer that is counted.
    pub layer: Layer,
    /// The symbols that nodes served.
    pub received: usize,
    /// Those that peeling recovered, or the data shards that were decoded.
    pub peeled: usize,
    /// Those at which peeling stopped.
    pub stuck: usize,
}

impl LayerCount {
    /// The counts of these origins, top layer first.
    pub(super) fn of_each_layer(origins: &ByLayer<Vec<Origin>>) -> Vec<Self> {
        let mut layers = Vec::new();
        for (layer, origins) in origins.iter() {
            let count = |wanted| origins.iter().filter(|&&origin| origin == wanted).count();
            layers.push(Self {
                layer,
                received: count(Origin::Received),
                peeled: count(Origin::Peeled),
                stuck: count(Origin::Stuck),
            });
        }
        layers
    }
}

impl Report {
    /// Reports the dispersal of a block of `block_bytes`, and its retrieval if there was one. The
    /// client and the nodes count as honest until [`Report::add_attack`] says otherwise.
    pub fn new(
        plan: &Plan,
        block_bytes: usize,
        receipt: &Receipt,
        retrieval: Option<&Retrieval>,
    ) -> Self {
        let plan = summarise(plan, block_bytes);
        let verdict = retrieval.map(|retrieval| &retrieval.verdict);
        let outcome = match verdict {
            Some(verdict) => Outcome::of(verdict),
            None if receipt.committed.is_ok() => Outcome::Committed,
            None => Outcome::NotCommitted,
        };
        let reason = match &receipt.committed {
            Ok(_) => retrieval.and_then(explain_retrieval),
            Err(reason) => Some(reason.to_string()),
        };
        let certificate = match &receipt.committed {
            Ok(Committed {
                certificate,
                height,
            }) => Some(CertificateSummary {
                height: *height,
                tier: certificate.tier,
                signers: certificate.signers().count(),
            }),
            Err(_) => None,
        };
        let sent = Sent::sum(receipt.sent.values());
        let fetched = retrieval.map(Retrieval::fetched_in_all);
        let fetched = fetched.unwrap_or_default();
        let symbols = retrieval.map(|retrieval| LayerCount::of_each_layer(&retrieval.origins));
        let bytes = ByteTotals {
            formula: plan.formula_bytes,
            payload: sent.payload(),
            wire: sent.wire,
            retrieval_wire: fetched.wire,
            replication: plan.replication_bytes,
            floor: plan.floor_bytes,
            retrieval_rejected: fetched.rejected,
            retrieval_unfinished: fetched.unfinished,
        };
        Self {
            outcome,
            reason,
            commitment: receipt.commitment.to_string(),
            below_floor: explain_shortfall(&plan, receipt, ClientMode::Honest),
            plan,
            bytes,
            votes: receipt.votes,
            certificate,
            client: ClientMode::Honest,
            malicious: BTreeMap::new(),
            starve: None,
            bad_votes: Vec::new(),
            caught: retrieval.map(Retrieval::caught).unwrap_or_default(),
            symbols: symbols.unwrap_or_default(),
            stall: verdict.and_then(stall_of),
            invalid_at: retrieval.and_then(|retrieval| retrieval.invalid_at),
            timeline: Vec::new(),
            ledger: Ledger::new(receipt, retrieval),
            equivocation: None,
            retrieved_digests: Vec::new(),
            seconds: Seconds::default(),
            network: None,
            modes: Modes::default(),
            answer_lost: false,
        }
    }

    /// Reports an honest put of a block of `block_bytes` through the gateway, to nodes in these
    /// `modes`.
    pub fn of_put(plan: &Plan, block_bytes: usize, put: &PutResult, modes: Modes) -> Self {
        let mut report = Self::new(plan, block_bytes, &put.receipt, None);
        report.set_modes(modes);
        if let Some(details) = &put.details {
            report.set_bad_votes(&details.answers);
        }
        if put.is_answer_lost {
            report.answer_lost = true;
            report.below_floor = None;
        }
        report.timeline = timeline::of_put(plan, put);
        report
    }

    fn set_modes(&mut self, modes: Modes) {
        self.malicious = modes.malicious();
        self.modes = modes;
    }

    fn set_bad_votes(&mut self, answers: &ByNode<Answer>) {
        self.bad_votes = answers.keys_where(|answer| *answer == Answer::BadVote);
    }

    /// Adds what only the client that ran `dispersal` knows: who misbehaved, and how. Call it once.
    pub fn add_attack(&mut self, plan: &Plan, attack: &Attack, dispersal: &Dispersal) {
        self.client = attack.mode;
        self.set_modes(Modes::known(&attack.reported_modes()));
        self.set_bad_votes(&dispersal.answers);
        self.below_floor = explain_shortfall(&self.plan, &dispersal.receipt, attack.mode);
        self.starve = Starvation::of(plan, attack);
        self.equivocation = attack.equivocation.clone();
    }

    /// Sets two retrievals of the block against each other. The report is of the first.
    pub fn compare_retrievals(&mut self, retrievals: [&Retrieval; 2]) {
        for retrieval in retrievals {
            if let Verdict::Block(block) = &retrieval.verdict {
                self.retrieved_digests
                    .push(hex::encode(Sha256::digest(block)));
            }
        }
        if let [first, second] = &self.retrieved_digests[..]
            && first != second
        {
            self.outcome = Outcome::Equivocated;
            self.reason = Some("two retrievers got different blocks for one commitment".into());
        }
    }
}
