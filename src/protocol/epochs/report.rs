//! What the members of the newest epoch tell the chain, and how that moves the epoch on.

use bytes::BufMut;

use super::outline::Stage;
use super::register::Register;
use crate::base::v2::epochs::REPORT;
use crate::base::{ByNode, NodeId, NodeName, ProposalDigest, Time};
use crate::protocol::keys::{SecretKey, Signature, is_signed};
use crate::protocol::pages::SealKey;

/// How far a member has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Readiness {
    /// It runs, has stored the epoch, and has followed the log to its end.
    Up = 1,
    /// It holds its seats of every block of a past epoch that is neither convicted nor expired.
    Holding = 2,
}

/// What one member says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MemberReport {
    /// The proposal of the epoch that it speaks of.
    pub proposal: ProposalDigest,
    /// Its number in that epoch.
    pub node: NodeId,
    /// What it says.
    pub readiness: Readiness,
}

/// A report, and what is said to be its node's signature.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SignedReport {
    /// What is signed.
    pub report: MemberReport,
    /// Unchecked.
    pub signature: Signature,
}

/// Why the chain does not count a report.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ReportError {
    /// It is not of the newest epoch, or not what that epoch waits for.
    #[error("the report is not one that the newest epoch waits for")]
    NotDue,
    /// A block of the epoch before may yet be committed, and the report could not cover that.
    #[error("the report comes before the last horizon of the epoch before has passed")]
    Early,
    /// Its node has not signed it.
    #[error("the report is not signed by node {0} of the epoch")]
    Signature(NodeId),
}

impl MemberReport {
    /// What the newest epoch of `register` waits to hear from this node, if it is a member.
    pub fn due(register: &Register, name: NodeName) -> Option<Self> {
        let newest = register.newest();
        Some(Self {
            proposal: newest.proposal?.digest(),
            node: register.number_in(&newest.deployment, name)?,
            readiness: awaited(register),
        })
    }

    /// Signs it, which takes too long for an async task.
    pub fn sign(self, key: &SecretKey) -> SignedReport {
        SignedReport {
            report: self,
            signature: key.sign(&self.signed_bytes()),
        }
    }

    fn signed_bytes(&self) -> Vec<u8> {
        let mut bytes = REPORT.writer();
        bytes.put_slice(self.proposal.as_bytes());
        bytes.put_u32(self.node.number());
        bytes.put_u8(self.readiness as u8);
        bytes
    }
}

impl SignedReport {
    /// Refuses it unless the newest epoch of `register` waits for it, and its node has signed it.
    pub fn check(&self, register: &Register) -> Result<(), ReportError> {
        let report = self.report;
        if question(register) != Some((report.proposal, report.readiness)) {
            return Err(ReportError::NotDue);
        }
        let deployment = register.newest().deployment;
        let member = deployment.members().get(report.node);
        let message = report.signed_bytes();
        if !member.is_some_and(|member| is_signed(&member.key, &message, &self.signature)) {
            return Err(ReportError::Signature(report.node));
        }
        Ok(())
    }
}

fn awaited(register: &Register) -> Readiness {
    match register.stage() {
        Stage::Pending => Readiness::Up,
        Stage::HandingOver | Stage::Complete => Readiness::Holding,
    }
}

/// What a register's newest epoch waits for. The first waits for nothing.
fn question(register: &Register) -> Option<(ProposalDigest, Readiness)> {
    Some((register.proposals().last()?.digest(), awaited(register)))
}

/// Who has given the report that the newest epoch waits for. Members give theirs again to a chain
/// that has started afresh, so this need not be stored.
#[derive(Debug, Default)]
pub struct Reports {
    question: Option<(ProposalDigest, Readiness)>,
    given: ByNode<bool>,
}

impl Reports {
    /// For each member of the newest epoch of `register`, whether it has reported.
    pub fn given(&self, register: &Register) -> ByNode<bool> {
        let question = question(register);
        if question.is_some() && question == self.question {
            return self.given.clone();
        }
        let nodes = register.newest().deployment.thresholds().nodes();
        ByNode::filled(nodes, question.is_none())
    }

    /// Counts a report at the chain's time `now`. Returns the next register if it makes a quorum.
    pub fn count(
        &mut self,
        register: &Register,
        signed: &SignedReport,
        now: Time,
        key: &SealKey,
    ) -> Result<Option<Register>, ReportError> {
        signed.check(register)?;
        let report = signed.report;
        if register.stage() == Stage::HandingOver && Some(now) <= register.closing_time() {
            return Err(ReportError::Early);
        }
        let deployment = register.newest().deployment;
        self.given = self.given(register);
        self.question = question(register);
        self.given[report.node] = true;
        if self.given.keys_where(|&given| given).len() < deployment.thresholds().quorum() {
            return Ok(None);
        }

        let mut outline = register.outline().clone();
        match (outline.stage, outline.rows.last_mut()) {
            (Stage::Pending, Some(row)) => {
                row.since = now;
                outline.stage = Stage::HandingOver;
                outline.superseded.clear();
            }
            (Stage::HandingOver, _) => outline.stage = Stage::Complete,
            _ => return Ok(None),
        }
        let first = register.first().clone();
        let proposals = register.proposals().to_vec();
        Ok(Some(Register::assemble(
            first,
            outline.sealed(key),
            proposals,
        )))
    }
}
