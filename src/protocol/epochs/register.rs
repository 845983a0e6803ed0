//! All that is known of a cluster's epochs at one moment, and what follows from it.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::card::Contact;
use super::outline::{MAX_EPOCHS, Outline, Stage};
use super::proposal::{Proposal, ProposalError};
use super::seats::Seating;
use crate::base::codec::FormatError;
use crate::base::sync::lock;
use crate::base::v2::epochs::DossierV2;
use crate::base::{
    ByNode, DeploymentDigest, EpochNumber, NodeId, NodeName, OutlineDigest, ProposalDigest, Time,
    TlsDigest, VoteKey,
};
use crate::protocol::deployment::Deployment;
use crate::protocol::pages::SealKey;

/// Why some bytes, or an outline and some proposals, are no register of a cluster.
#[derive(Debug, thiserror::Error)]
pub enum RegisterError {
    /// The record around them is malformed.
    #[error("the register of epochs is malformed: {0}")]
    Format(#[from] FormatError),
    /// A proposal is.
    #[error("a proposal in the register of epochs is refused: {0}")]
    Proposal(#[from] ProposalError),
    /// The proposals are not those that the outline names, or do not follow each other.
    #[error("the proposals in the register of epochs do not fit its outline")]
    Unfit,
}

/// One deployment in its place.
#[derive(Debug, Clone)]
pub struct Epoch {
    /// Its place.
    pub number: EpochNumber,
    /// What its blocks are coded and voted under.
    pub deployment: Arc<Deployment>,
    /// What it was admitted as. The first has none.
    pub proposal: Option<Arc<Proposal>>,
}

impl Epoch {
    /// How each member is reached.
    pub fn contacts(&self) -> ByNode<Contact> {
        match &self.proposal {
            Some(proposal) => proposal.contacts().clone(),
            None => self
                .deployment
                .members()
                .keys()
                .map(Contact::Founder)
                .collect(),
        }
    }
}

/// How long certificates of an epoch are taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Term {
    epoch: EpochNumber,
    current: EpochNumber,
    /// `None` unless it is the current epoch or the outgoing one.
    until: Option<Time>,
}

/// Why an epoch takes no block now.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum TermError {
    /// It has yet to become current.
    #[error("epoch {epoch} is still pending, and blocks go to epoch {current}")]
    Pending {
        /// The one that was named.
        epoch: EpochNumber,
        /// The one that takes blocks.
        current: EpochNumber,
    },
    /// A later one has.
    #[error("epoch {epoch} is closed, and blocks go to epoch {current}")]
    Closed {
        /// The one that was named.
        epoch: EpochNumber,
        /// The one that takes blocks.
        current: EpochNumber,
    },
}

impl Term {
    /// Refuses a vote or a certificate at the chain's time `now`. One that came later would commit
    /// a block that the new committee has reported on without knowing it.
    pub fn check(self, now: Time) -> Result<(), TermError> {
        let Self { epoch, current, .. } = self;
        match self.until {
            Some(until) if now <= until => Ok(()),
            _ if epoch > current => Err(TermError::Pending { epoch, current }),
            _ => Err(TermError::Closed { epoch, current }),
        }
    }

    /// Refuses a new put, which only the current epoch takes.
    pub fn check_current(self) -> Result<(), TermError> {
        self.check(Time::NEVER)
    }
}

/// What a node is to a cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Membership {
    /// No epoch has had it.
    Stranger,
    /// Only the pending epoch has it.
    Joining,
    /// The current epoch has it, or the pending one takes it back.
    Member,
    /// It is needed until the handover is complete.
    Leaving,
    /// It is needed no more.
    Left,
}

impl Membership {
    /// Whether it may call the cluster's services.
    pub fn may_call(self) -> bool {
        !matches!(self, Self::Stranger | Self::Left)
    }
}

/// A cluster's first deployment, an outline, and the proposals that it names. It never changes.
#[derive(Debug)]
pub struct Register {
    first: Arc<Deployment>,
    outline: Outline,
    digest: Option<OutlineDigest>,
    proposals: Vec<Arc<Proposal>>,
    /// Whose each certificate on a card is. The earliest card counts.
    holders: HashMap<TlsDigest, VoteKey>,
    /// Those that have been worked out, by the epoch of the seats and that of their keepers.
    seatings: Mutex<BTreeMap<[EpochNumber; 2], Arc<Seating>>>,
}

impl Register {
    /// That of a cluster in its first epoch.
    pub fn founding(first: Arc<Deployment>) -> Self {
        Self::assemble(first, Outline::default(), Vec::new())
    }

    /// Checks that `proposals` are those of `outline`, and lead on from `first`. Whether the outline
    /// is the chain's is for the caller to know.
    pub fn new(
        first: Arc<Deployment>,
        outline: Outline,
        proposals: Vec<Arc<Proposal>>,
    ) -> Result<Self, RegisterError> {
        if proposals.len() != outline.rows.len() {
            return Err(RegisterError::Unfit);
        }
        let mut before = (EpochNumber::FIRST, first.digest());
        for (row, proposal) in outline.rows.iter().zip(&proposals) {
            proposal.check_fit(&first)?;
            let motion = proposal.motion();
            let is_named = row.proposal == motion.proposal && row.bytes == proposal.encoded().len();
            if !is_named || motion.epoch != before.0.next() || motion.previous != before.1 {
                return Err(RegisterError::Unfit);
            }
            before = (motion.epoch, motion.deployment);
        }
        Ok(Self::assemble(first, outline, proposals))
    }

    pub(super) fn assemble(
        first: Arc<Deployment>,
        outline: Outline,
        proposals: Vec<Arc<Proposal>>,
    ) -> Self {
        let cards = proposals.iter().rev().flat_map(|proposal| proposal.cards());
        let holders = cards.map(|(_, card)| (card.pin(), card.member().key));
        Self {
            holders: holders.collect(),
            first,
            digest: outline.digest(),
            outline,
            proposals,
            seatings: Mutex::default(),
        }
    }

    /// The same under the seal of `key`.
    pub fn sealed(&self, key: &SealKey) -> Self {
        let outline = self.outline.clone().sealed(key);
        Self::assemble(self.first.clone(), outline, self.proposals.clone())
    }

    /// What is stored of it.
    pub fn encode(&self) -> Vec<u8> {
        let proposals = self.proposals.iter().map(|it| it.encoded().clone());
        let stored = DossierV2 {
            lead: self.outline.encode().into(),
            rest: proposals.collect(),
        };
        stored.encode(&DossierV2::REGISTER)
    }

    /// The inverse of [`Self::encode`], for the cluster that began with `first`.
    pub fn decode(first: Arc<Deployment>, bytes: Bytes) -> Result<Self, RegisterError> {
        let stored = DossierV2::decode(&DossierV2::REGISTER, bytes, MAX_EPOCHS)?;
        Self::from_parts(first, Outline::decode(stored.lead)?, stored.rest)
    }

    /// As [`Self::new`], from the proposals' encodings.
    pub fn from_parts(
        first: Arc<Deployment>,
        outline: Outline,
        encoded: Vec<Bytes>,
    ) -> Result<Self, RegisterError> {
        let proposals = encoded
            .into_iter()
            .map(|it| Proposal::decode(it).map(Arc::new));
        Self::new(first, outline, proposals.collect::<Result<_, _>>()?)
    }

    /// The deployment that the cluster began with, and is known by.
    pub fn first(&self) -> &Arc<Deployment> {
        &self.first
    }

    /// The chain's word that it rests on.
    pub fn outline(&self) -> &Outline {
        &self.outline
    }

    /// That outline's digest.
    pub fn digest(&self) -> Option<OutlineDigest> {
        self.digest
    }

    /// The stage of the newest epoch.
    pub fn stage(&self) -> Stage {
        self.outline.stage
    }

    /// Those of the second epoch and on.
    pub fn proposals(&self) -> &[Arc<Proposal>] {
        &self.proposals
    }

    /// The one of them with this digest.
    pub fn proposal(&self, digest: ProposalDigest) -> Option<&Arc<Proposal>> {
        self.proposals.iter().find(|it| it.digest() == digest)
    }

    /// Every epoch, ascending, with any that is pending.
    pub fn epochs(&self) -> impl DoubleEndedIterator<Item = Epoch> {
        (0..=self.proposals.len()).map(|earlier| self.after(earlier))
    }

    /// The epoch that has so many before it.
    fn after(&self, earlier: usize) -> Epoch {
        let proposal = earlier.checked_sub(1).map(|row| &self.proposals[row]);
        let deployment = proposal.map_or(&self.first, |it| it.file().deployment());
        Epoch {
            number: EpochNumber::new(earlier as u32 + 1),
            deployment: deployment.clone(),
            proposal: proposal.cloned(),
        }
    }

    /// The epoch that was admitted last.
    pub fn newest(&self) -> Epoch {
        self.after(self.proposals.len())
    }

    /// The one that puts go to.
    pub fn current(&self) -> Epoch {
        self.after(self.outline.settled_rows().len())
    }

    /// The one before that, while the handover lasts.
    pub fn outgoing(&self) -> Option<Epoch> {
        (self.stage() == Stage::HandingOver).then(|| self.after(self.proposals.len() - 1))
    }

    /// The epochs whose members are needed: the newest, and until its handover is complete the one
    /// before.
    pub fn active(&self) -> impl Iterator<Item = Epoch> {
        let count = if self.stage() == Stage::Complete {
            1
        } else {
            2
        };
        self.epochs().rev().take(count)
    }

    /// The epoch whose deployment has this digest.
    pub fn find(&self, digest: DeploymentDigest) -> Option<Epoch> {
        self.epochs().rfind(|it| it.deployment.digest() == digest)
    }

    /// The epoch of a deployment that is alive. One that an experiment runs beside the first counts
    /// as that.
    pub fn epoch_of(&self, deployment: &Deployment) -> Epoch {
        self.find(deployment.digest()).unwrap_or(self.after(0))
    }

    /// The last moment at which a certificate of the epoch before the current one is taken.
    pub fn closing_time(&self) -> Option<Time> {
        let settled = self.outline.settled_rows();
        let since = settled.last()?.since;
        let before = self.after(settled.len() - 1);
        Some(since + before.deployment.policy().horizon())
    }

    /// How long certificates of an epoch are taken.
    pub fn term(&self, epoch: EpochNumber) -> Term {
        let current = self.current().number;
        let until = match self.outgoing() {
            _ if epoch == current => Some(Time::NEVER),
            Some(outgoing) if outgoing.number == epoch => self.closing_time(),
            _ => None,
        };
        Term {
            epoch,
            current,
            until,
        }
    }

    /// The name of the node with this key.
    pub fn name_of(&self, key: &VoteKey) -> NodeName {
        let founder = self.first.number_of(key);
        founder.map_or(NodeName::Joiner(*key), NodeName::Founder)
    }

    /// The number that a node has in `deployment`, if it is a member of that.
    pub fn number_in(&self, deployment: &Deployment, name: NodeName) -> Option<NodeId> {
        match name {
            NodeName::Founder(node) => deployment.number_of(&self.first.members().get(node)?.key),
            NodeName::Joiner(key) => deployment.number_of(&key),
        }
    }

    /// The node whose card has this TLS certificate.
    pub fn holder_of(&self, certificate: TlsDigest) -> Option<NodeName> {
        self.holders.get(&certificate).map(|key| self.name_of(key))
    }

    /// What a node is to the cluster.
    pub fn membership(&self, name: NodeName) -> Membership {
        let has_it = |epoch: Epoch| self.number_in(&epoch.deployment, name).is_some();
        if has_it(self.current()) {
            return Membership::Member;
        }
        let has_been_member = self.epochs().rev().skip(1).any(has_it);
        match (self.stage(), self.active().any(has_it), has_been_member) {
            (Stage::Pending, true, false) => Membership::Joining,
            (Stage::Pending, true, true) => Membership::Member,
            (_, true, _) => Membership::Leaving,
            (_, false, true) => Membership::Left,
            (_, false, false) => Membership::Stranger,
        }
    }

    /// Who of the epoch `keepers` keeps which seats of the epoch `past`. The first call can take
    /// milliseconds for each epoch between them.
    ///
    /// # Panics
    /// If `past` is the later of the two, or the register lacks either.
    pub fn seating(&self, past: EpochNumber, keepers: EpochNumber) -> Arc<Seating> {
        let mut seatings = lock(&self.seatings);
        let work_out = || {
            let [first, last] = [past, keepers].map(|epoch| epoch.number() as usize - 1);
            let mut before = self.after(first).deployment;
            let mut seating = Seating::own(before.thresholds());
            for next in (first + 1..=last).map(|earlier| self.after(earlier).deployment) {
                let members = next.members().values();
                let earlier_numbers = members.map(|it| before.number_of(&it.key)).collect();
                seating = seating.pass_on(next.thresholds(), &earlier_numbers);
                before = next;
            }
            Arc::new(seating)
        };
        seatings
            .entry([past, keepers])
            .or_insert_with(work_out)
            .clone()
    }
}
