//! When the chain admits a proposal.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use rayon::prelude::*;

use super::approval::Approval;
use super::document::DocumentError;
use super::outline::{MAX_EPOCHS, MAX_REGISTER_BYTES, MAX_SUPERSEDED, Row, Stage};
use super::proposal::{MAX_PROPOSAL_BYTES, Proposal, ProposalError};
use super::register::Register;
use crate::base::codec::FormatError;
use crate::base::thresholds::MAX_NODES;
use crate::base::v2::epochs::DossierV2;
use crate::base::{EpochNumber, NodeId, Time};
use crate::protocol::pages::SealKey;

/// The longest proposal with its approvals.
pub const MAX_SUBMISSION_BYTES: usize = MAX_PROPOSAL_BYTES;

/// Why a proposal is not admitted.
#[derive(Debug, thiserror::Error)]
pub enum AdmissionError {
    /// The record around it is malformed.
    #[error("the submission is malformed: {0}")]
    Format(#[from] FormatError),
    /// An approval is.
    #[error("an approval is refused: {0}")]
    Document(#[from] DocumentError),
    /// It would be refused at any time.
    #[error("the proposal is refused: {0}")]
    Proposal(#[from] ProposalError),
    /// It has been admitted before.
    #[error("the proposal is replayed: it has already been admitted as epoch {0}")]
    Replayed(EpochNumber),
    /// The same, and another has taken its place since.
    #[error("the proposal is replayed: it has already been admitted, and another has replaced it")]
    Superseded,
    /// Those who would leave next may not hold the old blocks yet.
    #[error(
        "the handover to epoch {0} is unfinished, and no further epoch is admitted before that"
    )]
    Unfinished(EpochNumber),
    /// It does not follow the current epoch.
    #[error(
        "the proposal is for epoch {proposed} and does not follow the current epoch, which is \
         {current}: propose it again"
    )]
    Stale {
        /// The number that it has.
        proposed: EpochNumber,
        /// The epoch that takes puts.
        current: EpochNumber,
    },
    /// A block's header could not tell the two apart.
    #[error(
        "the proposal has the very deployment of epoch {0}: change something, such as its seed"
    )]
    Unchanged(EpochNumber),
    /// That node could not be told from the earlier one.
    #[error("node {0} has the TLS certificate of an earlier member with another key")]
    TakenCertificate(NodeId),
    /// There is no room for it.
    #[error(
        "a cluster has at most {MAX_EPOCHS} epochs, whose proposals have {} MiB in all, and a \
         pending epoch is replaced at most {MAX_SUPERSEDED} times",
        MAX_REGISTER_BYTES >> 20
    )]
    Limit,
    /// The approval at this place, from 0, does not count.
    #[error("approval {} is refused: {fault}", .place + 1)]
    Approval {
        /// Its place among those that were given.
        place: usize,
        /// What is wrong with it.
        fault: ApprovalFault,
    },
    /// All count, and are not a quorum.
    #[error("too few approvals: there are {given}, and a quorum of epoch {current} is {needed}")]
    TooFew {
        /// How many there are.
        given: usize,
        /// N − f.
        needed: usize,
        /// The epoch whose members approve.
        current: EpochNumber,
    },
}

/// Why an approval does not count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ApprovalFault {
    /// It is of a proposal for this epoch.
    #[error("it approves another epoch ({0})")]
    OtherEpoch(EpochNumber),
    /// It is of another proposal for the same epoch.
    #[error("it approves another proposal")]
    OtherProposal,
    /// Its key has no say.
    #[error("its key is not that of a member of the current epoch")]
    NoMember,
    /// An earlier one is by the same node.
    #[error("node {0} would be counted twice")]
    Twice(NodeId),
    /// It is forged or damaged.
    #[error("its signature is not that of node {0}")]
    Signature(NodeId),
}

/// A proposal with the approvals that are offered for it.
#[derive(Debug, Clone)]
pub struct Submission {
    /// What is to be admitted.
    pub proposal: Arc<Proposal>,
    /// All must count.
    pub approvals: Vec<Approval>,
}

impl Submission {
    /// What the chain is sent.
    pub fn encode(&self) -> Vec<u8> {
        let approvals = self.approvals.iter().map(|it| it.to_json().into());
        let stored = DossierV2 {
            lead: self.proposal.encoded().clone(),
            rest: approvals.collect(),
        };
        stored.encode(&DossierV2::SUBMISSION)
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(bytes: Bytes) -> Result<Self, AdmissionError> {
        let stored = DossierV2::decode(&DossierV2::SUBMISSION, bytes, MAX_NODES)?;
        let approvals = stored.rest.iter().map(|text| Approval::from_json(text));
        Ok(Self {
            approvals: approvals.collect::<Result<_, _>>()?,
            // Afresh, so that nothing is stored that its digest does not cover.
            proposal: Arc::new(Proposal::from_json(&stored.lead)?.0),
        })
    }

    /// Refuses it unless a chain with `register` would admit it.
    pub fn check(&self, register: &Register) -> Result<(), AdmissionError> {
        register.check_next(&self.proposal)?;
        let current = register.current();
        let motion = self.proposal.motion();
        let mut approvers = BTreeSet::new();
        let mut counted = Vec::new();
        for (place, approval) in self.approvals.iter().enumerate() {
            let fault = match current.deployment.number_of(&approval.key) {
                _ if approval.motion.epoch != motion.epoch => {
                    ApprovalFault::OtherEpoch(approval.motion.epoch)
                }
                _ if approval.motion != motion => ApprovalFault::OtherProposal,
                None => ApprovalFault::NoMember,
                Some(node) if !approvers.insert(node) => ApprovalFault::Twice(node),
                Some(node) => {
                    counted.push(node);
                    continue;
                }
            };
            return Err(AdmissionError::Approval { place, fault });
        }
        let approvals = self.approvals.par_iter();
        if let Some(place) = approvals.position_first(|approval| !approval.is_signed()) {
            let fault = ApprovalFault::Signature(counted[place]);
            return Err(AdmissionError::Approval { place, fault });
        }
        let needed = current.deployment.thresholds().quorum();
        if counted.len() < needed {
            return Err(AdmissionError::TooFew {
                given: counted.len(),
                needed,
                current: current.number,
            });
        }
        Ok(self.proposal.verify(register.first())?)
    }
}

impl Register {
    /// Refuses a proposal that cannot be the next epoch, however it is approved.
    pub fn check_next(&self, proposal: &Proposal) -> Result<(), AdmissionError> {
        proposal.check_fit(self.first())?;
        let motion = proposal.motion();
        let current = self.current();
        if self.proposal(motion.proposal).is_some() {
            return Err(AdmissionError::Replayed(motion.epoch));
        }
        if self.outline().superseded.contains(&motion.proposal) {
            return Err(AdmissionError::Superseded);
        }
        if self.stage() == Stage::HandingOver {
            return Err(AdmissionError::Unfinished(current.number));
        }
        if motion.epoch != current.number.next() || motion.previous != current.deployment.digest() {
            return Err(AdmissionError::Stale {
                proposed: motion.epoch,
                current: current.number,
            });
        }
        match self.find(motion.deployment) {
            Some(same) if same.number <= current.number => {
                return Err(AdmissionError::Unchanged(same.number));
            }
            _ => {}
        }
        for (node, card) in proposal.cards() {
            let own_name = self.name_of(&card.member().key);
            if self.holder_of(card.pin()).is_some_and(|it| it != own_name) {
                return Err(AdmissionError::TakenCertificate(node));
            }
        }
        Ok(())
    }

    /// The register in which a submission's proposal is pending, in place of any that was.
    pub fn admit(&self, submission: &Submission, key: &SealKey) -> Result<Self, AdmissionError> {
        submission.check(self)?;
        let proposal = &submission.proposal;
        let mut outline = self.outline().clone();
        let mut proposals = self.proposals().to_vec();
        if outline.stage == Stage::Pending {
            outline.rows.pop();
            outline
                .superseded
                .extend(proposals.pop().map(|it| it.digest()));
        }
        outline.stage = Stage::Pending;
        outline.rows.push(Row {
            proposal: proposal.digest(),
            bytes: proposal.encoded().len(),
            since: Time::START,
        });
        proposals.push(proposal.clone());
        if !outline.is_within_limits() {
            return Err(AdmissionError::Limit);
        }
        Ok(Self::assemble(
            self.first().clone(),
            outline.sealed(key),
            proposals,
        ))
    }
}
