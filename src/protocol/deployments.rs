//! The seam between a service and the deployments that it serves.

use std::sync::{Arc, Mutex};

use super::deployment::{Deployment, HeaderError};
use super::epochs::{Register, Term};
use crate::base::sync::lock;
use crate::base::{DeploymentDigest, NodeId, NodeName, Tier};
use crate::coding::{Header, Kept, SymbolId};

/// The deployments that are alive, by their digests: those of a cluster's epochs, and any that an
/// experiment runs beside the first. Its clones share what any of them learns of epochs.
///
/// Whatever is about one block finds its deployment by the digest in the block's header.
#[derive(Debug, Clone)]
pub struct Deployments {
    /// These count as a part of the first epoch.
    others: Arc<[Arc<Deployment>]>,
    register: Arc<Mutex<Arc<Register>>>,
}

/// What a node should hold of a committed block.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Duty {
    /// The block is of the current epoch, in which the node has this number.
    Share(NodeId),
    /// The block is of a past epoch, of which the node keeps one seat or more.
    Seats(Kept),
    /// Nothing.
    Free,
}

impl Duty {
    /// Its symbols, ascending, for a block of `deployment` that was certified in `tier`.
    pub fn symbols(&self, deployment: &Deployment, header: &Header, tier: Tier) -> Vec<SymbolId> {
        let share = |seat, tier| deployment.coding().share(header, seat, tier);
        match self {
            Self::Share(node) => share(*node, tier).symbols(),
            Self::Seats(kept) => kept.symbols(share),
            Self::Free => Vec::new(),
        }
    }
}

impl Deployments {
    /// Those of a cluster in its first epoch. New blocks go to `first`, unless a caller names one of
    /// the `others`.
    ///
    /// # Panics
    /// If they do not all have the same members.
    pub fn new(first: Arc<Deployment>, others: &[Arc<Deployment>]) -> Self {
        assert!(others.iter().all(|it| it.members() == first.members()));
        Self {
            others: others.into(),
            register: Arc::new(Mutex::new(Arc::new(Register::founding(first)))),
        }
    }

    /// What is known of the epochs now.
    pub fn register(&self) -> Arc<Register> {
        lock(&self.register).clone()
    }

    /// Puts `new` in the place of `old`, unless another has taken that. Returns whether it did.
    pub fn replace(&self, old: &Arc<Register>, new: Arc<Register>) -> bool {
        let mut register = lock(&self.register);
        let is_still_there = Arc::ptr_eq(&register, old);
        if is_still_there {
            *register = new;
        }
        is_still_there
    }

    /// Takes a stored register, if that is ahead of what is known.
    pub fn recall(&self, stored: Register) {
        let mut register = lock(&self.register);
        if stored.outline().is_ahead_of(register.outline()) {
            *register = Arc::new(stored);
        }
    }

    /// The one that the cluster began with. Every service knows it, so it names the cluster.
    pub fn first(&self) -> Arc<Deployment> {
        self.register().first().clone()
    }

    /// The one that new blocks go to.
    pub fn current(&self) -> Arc<Deployment> {
        self.register().current().deployment
    }

    /// Those of the first epoch.
    pub fn founding(&self) -> Vec<Arc<Deployment>> {
        [&[self.first()], &self.others[..]].concat()
    }

    /// The most bytes that a proof of any of them can have.
    pub fn largest_proof(&self) -> usize {
        let largest = |deployment: Arc<Deployment>| {
            let longest_block = deployment.policy().max_block_bytes;
            deployment.coding().largest_proof(longest_block)
        };
        let register = self.register();
        let of_epochs = register.epochs().map(|epoch| epoch.deployment);
        let all = of_epochs.chain(self.others.iter().cloned());
        all.map(largest).max().unwrap_or(0)
    }

    /// The one with this digest.
    pub fn get(&self, digest: DeploymentDigest) -> Result<Arc<Deployment>, HeaderError> {
        let register = self.register();
        let of_epoch = register.find(digest).map(|epoch| epoch.deployment);
        let other = || self.others.iter().find(|it| it.digest() == digest).cloned();
        of_epoch
            .or_else(other)
            .ok_or_else(|| HeaderError::OtherDeployment {
                theirs: digest,
                ours: register.current().deployment.digest(),
            })
    }

    /// The one that a header names, if the header fits it.
    pub fn of(&self, header: &Header) -> Result<Arc<Deployment>, HeaderError> {
        let deployment = self.get(header.deployment())?;
        deployment.check_header(header)?;
        Ok(deployment)
    }

    /// How long certificates of one of them are taken.
    pub fn term(&self, deployment: &Deployment) -> Term {
        let register = self.register();
        register.term(register.epoch_of(deployment).number)
    }

    /// The number that a node has in one of them, if it is a member of that.
    pub fn number_in(&self, deployment: &Deployment, name: NodeName) -> Option<NodeId> {
        self.register().number_in(deployment, name)
    }

    /// What a node should hold of the committed blocks of one of them.
    pub fn duty(&self, deployment: &Deployment, name: NodeName) -> Duty {
        let register = self.register();
        let current = register.current();
        let epoch = register.epoch_of(deployment).number;
        match register.number_in(&current.deployment, name) {
            Some(node) if epoch == current.number => Duty::Share(node),
            Some(node) if epoch < current.number => {
                let seats = register.seating(epoch, current.number).hands()[node].clone();
                let tier = deployment.votes_needed().last_key();
                match seats.is_empty() {
                    true => Duty::Free,
                    false => Duty::Seats(Kept { tier, seats }),
                }
            }
            _ => Duty::Free,
        }
    }
}

/// A cluster with this one deployment, so far.
impl From<Arc<Deployment>> for Deployments {
    fn from(first: Arc<Deployment>) -> Self {
        Self::new(first, &[])
    }
}

impl From<&Arc<Deployment>> for Deployments {
    fn from(first: &Arc<Deployment>) -> Self {
        first.clone().into()
    }
}

impl From<&Self> for Deployments {
    fn from(shared: &Self) -> Self {
        shared.clone()
    }
}
