//! What an audit found of each node. It takes the same room however many blocks are audited.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::base::{ByNode, Commitment, NodeId};

/// The most failures of one node that are kept in full. All of them are counted.
const MOST_LISTED: usize = 20;

/// Why a node fails the audit of a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    /// It sent something that is malformed, or does not verify.
    BadData,
    /// It did not serve what it was asked for. Losing a share and withholding it look the same.
    Lacks,
    /// It answered with an error that says nothing about the share.
    Refused,
    /// Its answer did not end within the timeout.
    TooSlow,
    /// It cannot be reached, or says that it cannot serve.
    Down,
}

impl Fault {
    /// Whether an honest node answers like this when it has no share.
    pub(super) fn can_be_innocent(self) -> bool {
        matches!(self, Self::Lacks | Self::Refused)
    }

    /// Whether asking the node again could cost another timeout.
    fn is_silence(self) -> bool {
        matches!(self, Self::TooSlow | Self::Down)
    }
}

/// What was wrong with one answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Lapse {
    /// Its kind.
    pub fault: Fault,
    /// What happened, safe to print.
    pub reason: String,
}

/// One block that a node failed.
#[derive(Debug, Clone, Serialize)]
pub struct FailedBlock {
    /// The block, in hexadecimal.
    pub commitment: String,
    /// How the node failed.
    pub fault: Fault,
    /// Whether the node has signed for it: its certificate, or a report that it holds its seats.
    pub signed: bool,
    /// What happened, safe to print.
    pub reason: String,
}

/// How often a node had one fault.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct FaultCount {
    /// The blocks that it failed in this way.
    pub blocks: usize,
    /// Those of them that it signed for.
    pub signed: usize,
}

/// How one node did. Each audited block is verified, excused, not asked, or among the faults.
#[derive(Debug, Clone, Default, Serialize)]
pub struct NodeFindings {
    /// The blocks of which it served all that it was asked for.
    pub verified: usize,
    /// The blocks that it lacks, where an honest node could too.
    pub excused: usize,
    /// The blocks that were passed over once it had been down or too slow.
    pub not_asked: usize,
    /// The blocks that it failed, counted by fault. Empty if the node passes.
    pub faults: BTreeMap<Fault, FaultCount>,
    /// The first few of those blocks.
    pub failures: Vec<FailedBlock>,
}

impl NodeFindings {
    /// Whether it failed no block.
    pub fn has_passed(&self) -> bool {
        self.faults.is_empty()
    }

    /// Whether it has been down or too slow, and so is asked no more.
    pub(super) fn is_silent(&self) -> bool {
        self.faults.keys().any(|fault| fault.is_silence())
    }
}

/// How every node did.
#[derive(Debug, Clone)]
pub struct Findings {
    /// The blocks that nodes were asked about.
    pub blocks: usize,
    /// Each node's part.
    pub nodes: ByNode<NodeFindings>,
}

impl Findings {
    /// Before any block, for a committee of `nodes`.
    pub(super) fn new(nodes: usize) -> Self {
        Self {
            blocks: 0,
            nodes: ByNode::filled(nodes, NodeFindings::default()),
        }
    }

    /// Notes that `node` failed a block, which it has `signed` for or not.
    pub(super) fn fail(&mut self, node: NodeId, block: Commitment, signed: bool, lapse: Lapse) {
        let found = &mut self.nodes[node];
        let count = found.faults.entry(lapse.fault).or_default();
        count.blocks += 1;
        count.signed += usize::from(signed);
        if found.failures.len() < MOST_LISTED {
            found.failures.push(FailedBlock {
                commitment: block.to_string(),
                fault: lapse.fault,
                signed,
                reason: lapse.reason,
            });
        }
    }
}
