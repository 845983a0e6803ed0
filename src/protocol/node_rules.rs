//! What a node takes, and when it votes.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::deployment::{Deployment, HeaderError};
use super::deployments::Deployments;
use super::epochs::TermError;
use super::policy::Policy;
use crate::base::{NodeName, Tier, Time};
use crate::coding::{Bundle, BundleError, Header, Manifest, SymbolId, Symbols, VerifiedBundle};

/// Why a node gives no vote for what it was sent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The header is not that of a block of its deployments.
    #[error("the header is refused: {0}")]
    Header(#[from] HeaderError),
    /// The block's epoch takes none now.
    #[error(transparent)]
    Term(#[from] TermError),
    /// The node has no share in the block's epoch.
    #[error("this node is no member of that block's epoch")]
    NoMember,
    /// The offer names this tier, which does not exist.
    #[error("the deployment has no tier {0}")]
    Tier(Tier),
    /// The chain would take no certificate with that deadline.
    #[error("the deadline has passed")]
    DeadlinePassed,
    /// The deadline lies further ahead than this many seconds.
    #[error("the deadline lies past the deployment's horizon of {0} s")]
    PastHorizon(u32),
    /// A bundle was announced with a symbol that the node does not await.
    #[error("{0} is not assigned to this node, or was sent twice")]
    Unassigned(SymbolId),
    /// A bundle is not the one that was announced last.
    #[error("a bundle came that had not been announced")]
    Unannounced,
    /// A bundle is malformed, or does not verify.
    #[error(transparent)]
    Bundle(#[from] BundleError),
    /// What was sent, with what the node had, is not its whole share.
    #[error("the share lacks {0}")]
    Incomplete(SymbolId),
    /// The offer left the header out, and the node does not have it.
    #[error("this node has no header for that commitment")]
    NoHeader,
}

/// Refuses a deadline that has passed, or lies past the horizon. One far ahead would let a client
/// park uncommitted shares for as long as it liked.
pub fn check_deadline(policy: &Policy, deadline: Time, now: Time) -> Result<(), Refusal> {
    let ahead = deadline.since(now).ok_or(Refusal::DeadlinePassed)?;
    if ahead > policy.horizon() {
        return Err(Refusal::PastHorizon(policy.horizon_seconds));
    }
    Ok(())
}

/// One upload in progress. It admits each assigned symbol once and nothing else, which bounds what
/// a client can make the node buffer.
#[derive(Debug)]
pub struct Intake {
    deployment: Arc<Deployment>,
    header: Header,
    assigned: Vec<SymbolId>,
    awaited: BTreeSet<SymbolId>,
    /// The one bundle that may be taken next.
    announced: Option<Manifest>,
    bundles: Vec<Bundle>,
}

impl Intake {
    /// Awaits the share that `node` has in `tier`, under the deployment that the header names.
    pub fn new(
        deployments: &Deployments,
        node: impl Into<NodeName>,
        header: Header,
        tier: Tier,
    ) -> Result<Self, Refusal> {
        let deployment = deployments.of(&header)?;
        let node = deployments.number_in(&deployment, node.into());
        let node = node.ok_or(Refusal::NoMember)?;
        if deployment.votes_needed().get(tier).is_none() {
            return Err(Refusal::Tier(tier));
        }
        let assigned = deployment.coding().share(&header, node, tier).symbols();
        Ok(Self::of_symbols(deployment, header, assigned))
    }

    /// Awaits these ascending symbols, which a node lacks of what it should hold. The header must be
    /// of the deployment.
    pub fn of_symbols(
        deployment: Arc<Deployment>,
        header: Header,
        assigned: Vec<SymbolId>,
    ) -> Self {
        Self {
            deployment,
            header,
            awaited: assigned.iter().copied().collect(),
            assigned,
            announced: None,
            bundles: Vec::new(),
        }
    }

    /// The deployment of the block.
    pub fn deployment(&self) -> &Arc<Deployment> {
        &self.deployment
    }

    /// The block that the share is of.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The node's whole share, ascending.
    pub fn assigned(&self) -> &[SymbolId] {
        &self.assigned
    }

    /// Accepts the announcement of the next bundle, before any of its bytes are buffered.
    pub fn announce(&mut self, manifest: &Manifest) -> Result<(), Refusal> {
        self.announced = None;
        for id in manifest.ids() {
            if !self.awaited.remove(&id) {
                return Err(Refusal::Unassigned(id));
            }
        }
        self.announced = Some(manifest.clone());
        Ok(())
    }

    /// Takes the bundle that was announced last, once, and refuses any other.
    pub fn take(&mut self, bundle: Bundle) -> Result<(), Refusal> {
        if self.announced.take().as_ref() != Some(&bundle.manifest) {
            return Err(Refusal::Unannounced);
        }
        self.bundles.push(bundle);
        Ok(())
    }

    /// Takes the node's share of some symbols through the same checks as an upload.
    pub fn cut_from(mut self, source: &dyn Symbols) -> Result<Delivery, Refusal> {
        for manifest in Manifest::fewest(&self.assigned) {
            self.announce(&manifest)?;
            let bundle = self.deployment.coding().cut(source, manifest)?;
            self.take(bundle)?;
        }
        self.verify()
    }

    /// Verifies a bundle that this node retrieved, to keep in place of a share that cannot be
    /// rebuilt. It must be enough to stand in for that.
    pub fn stand_in(mut self, bundle: Bundle) -> Result<Delivery, Refusal> {
        let symbols: Vec<SymbolId> = bundle.manifest.ids().collect();
        if self.deployment.coding().stands_in(&symbols) {
            self.assigned = symbols;
        }
        self.bundles = vec![bundle];
        self.verify()
    }

    /// Verifies every bundle that was taken, which takes time that grows with the share.
    pub fn verify(self) -> Result<Delivery, Refusal> {
        let coding = self.deployment.coding();
        let verified = self
            .bundles
            .into_iter()
            .map(|bundle| coding.verify(&self.header, bundle));
        Ok(Delivery {
            bundles: verified.collect::<Result<_, _>>()?,
            header: self.header,
            assigned: self.assigned,
        })
    }
}

/// Verified parts of a node's share or of its seats, or stand-ins for them. Only an [`Intake`] makes one.
#[derive(Debug, Clone)]
pub struct Delivery {
    header: Header,
    assigned: Vec<SymbolId>,
    bundles: Vec<VerifiedBundle>,
}

impl Delivery {
    /// The block that they are of.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The parts. There may be none, if the node held its share already.
    pub fn bundles(&self) -> &[VerifiedBundle] {
        &self.bundles
    }

    /// Refuses unless `held` is the whole share. A vote for less would count this node as a holder
    /// of symbols that it lacks.
    pub fn check_complete(&self, held: &BTreeSet<SymbolId>) -> Result<(), Refusal> {
        match self.assigned.iter().find(|id| !held.contains(id)) {
            Some(&lacked) => Err(Refusal::Incomplete(lacked)),
            None => Ok(()),
        }
    }
}
