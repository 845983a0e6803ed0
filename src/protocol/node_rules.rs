//! What a node takes, when it votes, and when it may let a share go.

use std::collections::BTreeSet;

use super::chain_rules::Lookup;
use super::deployment::HeaderError;
use super::{Deployment, Policy, Time};
use crate::base::NodeId;
use crate::coding::cit::bundle::BundleError;
use crate::coding::cit::{Batch, Bundle, Header, SymbolId, VerifiedBundle};

/// Why a node gives no vote for what it was sent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the header is refused: {0}")]
    Header(#[from] HeaderError),
    #[error("the deployment has no tier {0}")]
    Tier(u8),
    #[error("the deadline has passed")]
    DeadlinePassed,
    #[error("the deadline lies past the deployment's horizon of {0} s")]
    PastHorizon(u32),
    #[error("{0} is not assigned to this node, or was sent twice")]
    Unassigned(SymbolId),
    #[error(transparent)]
    Bundle(#[from] BundleError),
    #[error("the share lacks {0}")]
    Incomplete(SymbolId),
    #[error("this node has no header for that commitment")]
    NoHeader,
}

/// A deadline far ahead would let a client park uncommitted shares for as long as it liked.
pub fn check_deadline(policy: &Policy, deadline: Time, now: Time) -> Result<(), Refusal> {
    match deadline.checked_sub(now) {
        None => Err(Refusal::DeadlinePassed),
        Some(ahead) if ahead > policy.horizon() => {
            Err(Refusal::PastHorizon(policy.horizon_seconds))
        }
        Some(_) => Ok(()),
    }
}

/// One upload in progress. It admits each assigned symbol once and nothing else, which bounds what
/// a client can make the node buffer.
#[derive(Debug)]
pub struct Intake {
    header: Header,
    assigned: Vec<SymbolId>,
    awaited: BTreeSet<SymbolId>,
    bundles: Vec<Bundle>,
}

/// Verified parts of a share, and the symbols that the store must hold before the node may vote.
#[derive(Debug, Clone)]
pub struct Delivery {
    header: Header,
    assigned: Vec<SymbolId>,
    bundles: Vec<VerifiedBundle>,
}

impl Intake {
    pub fn new(
        deployment: &Deployment,
        node: NodeId,
        header: Header,
        tier: u8,
    ) -> Result<Self, Refusal> {
        deployment.check_header(&header)?;
        if usize::from(tier) > deployment.plan().assignment.last_tier() {
            return Err(Refusal::Tier(tier));
        }
        let assigned = deployment.plan().share(node, tier.into()).symbols();
        Ok(Self {
            header,
            awaited: assigned.iter().copied().collect(),
            assigned,
            bundles: Vec::new(),
        })
    }

    pub fn header(&self) -> &Header {
        &self.header
    }

    pub fn assigned(&self) -> &[SymbolId] {
        &self.assigned
    }

    /// Accepts the announcement of a bundle, before any of its bytes are buffered.
    pub fn expect(&mut self, batch: &Batch) -> Result<(), Refusal> {
        batch.ids().try_for_each(|id| {
            if self.awaited.remove(&id) {
                Ok(())
            } else {
                Err(Refusal::Unassigned(id))
            }
        })
    }

    /// Takes a bundle that [`Self::expect`] accepted.
    pub fn push(&mut self, bundle: Bundle) {
        self.bundles.push(bundle);
    }

    pub fn verify(self, deployment: &Deployment) -> Result<Delivery, Refusal> {
        let bundles = self
            .bundles
            .into_iter()
            .map(|bundle| bundle.verify(deployment.shape(), &self.header));
        Ok(Delivery {
            bundles: bundles.collect::<Result<_, _>>()?,
            header: self.header,
            assigned: self.assigned,
        })
    }
}

impl Delivery {
    pub fn header(&self) -> &Header {
        &self.header
    }

    pub fn bundles(&self) -> &[VerifiedBundle] {
        &self.bundles
    }

    /// A vote for less than the whole share would count this node as a holder of symbols it lacks.
    pub fn check_complete(&self, held: &BTreeSet<SymbolId>) -> Result<(), Refusal> {
        self.assigned
            .iter()
            .find(|id| !held.contains(id))
            .map_or(Ok(()), |&id| Err(Refusal::Incomplete(id)))
    }
}

/// What the chain's answer means for a share.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    /// A vote of this node may still be used.
    Wait,
    /// The block is committed, and is kept until then.
    Keep(Time),
    Drop,
}

/// `signed` is the latest deadline that the node has signed for the share.
pub fn fate(policy: &Policy, signed: Time, lookup: &Lookup) -> Fate {
    let until = lookup.record.as_ref().map_or(0, |record| {
        policy.retained_until(record.certificate.deadline)
    });
    if lookup.now > until.max(signed) {
        Fate::Drop
    } else if lookup.record.is_some() && until >= signed {
        Fate::Keep(until)
    } else {
        Fate::Wait
    }
}
