//! Whom a client can ask for one committed block, and what each should have of it.
//!
//! Those sources are numbered like nodes: first the current epoch's members, and then, for a past
//! epoch's block while a handover lasts, the outgoing epoch's. One who stays is a source twice.

use std::sync::Arc;

use super::committees::{Committees, Members};
use crate::base::{ByNode, NodeId, NodeName, Position, Sampler};
use crate::coding::{Kept, Stock};
use crate::protocol::epochs::{Epoch, Register};
use crate::protocol::get::asking_order;
use crate::protocol::{Certificate, Deployment};
use crate::transport::pool::Pool;

/// The sources of one block.
pub(super) struct Roster<'a> {
    register: Arc<Register>,
    certificate: &'a Certificate,
    current: Epoch,
    /// The current epoch's. Their standing has that of every source.
    pub members: Members,
    outgoing: Option<(Epoch, Pool)>,
    /// What each source should have.
    pub stock: Stock,
}

impl<'a> Roster<'a> {
    /// For the block of `deployment` that has this certificate.
    pub fn new(
        committees: &Committees,
        register: Arc<Register>,
        deployment: &Deployment,
        certificate: &'a Certificate,
    ) -> Self {
        let current = register.current();
        let own = register.epoch_of(deployment).number;
        let outgoing = register.outgoing().filter(|_| own < current.number);
        let kept_by = |keepers: &Epoch| {
            let tier = match keepers.number == own {
                true => certificate.tier,
                false => deployment.votes_needed().last_key(),
            };
            let hands = register.seating(own, keepers.number).hands().clone();
            hands
                .into_vec()
                .into_iter()
                .map(move |seats| Kept { tier, seats })
        };
        let stock = match own < current.number {
            true => Stock::Kept(
                [&current]
                    .into_iter()
                    .chain(&outgoing)
                    .flat_map(kept_by)
                    .collect(),
            ),
            false => Stock::Own(certificate.tier),
        };
        let with_pool = |epoch: Epoch| (epoch.clone(), committees.of(&register, &epoch).pool);
        Self {
            members: committees.of(&register, &current),
            outgoing: outgoing.map(with_pool),
            stock,
            certificate,
            current,
            register,
        }
    }

    /// How many members the current epoch has.
    pub fn nodes(&self) -> usize {
        self.current.deployment.thresholds().nodes()
    }

    /// How many sources there are.
    pub fn sources(&self) -> usize {
        let outgoing = self.outgoing.as_ref();
        self.nodes() + outgoing.map_or(0, |(epoch, _)| epoch.deployment.thresholds().nodes())
    }

    /// The outgoing epoch and the source's number there, if it is one of those.
    fn among_outgoing(&self, source: NodeId) -> Option<(&(Epoch, Pool), NodeId)> {
        let position = source.position().checked_sub(self.nodes())?;
        Some((self.outgoing.as_ref()?, NodeId::at(position)))
    }

    /// The connections that lead to a source, and its number among them.
    pub fn locate(&self, source: NodeId) -> (&Pool, NodeId) {
        match self.among_outgoing(source) {
            Some(((_, pool), node)) => (pool, node),
            None => (&self.members.pool, source),
        }
    }

    /// Who a source is.
    pub fn name_of(&self, source: NodeId) -> NodeName {
        let outgoing = self
            .among_outgoing(source)
            .map(|((epoch, _), node)| (epoch, node));
        let (epoch, node) = outgoing.unwrap_or((&self.current, source));
        self.register.name_of(&epoch.deployment.members()[node].key)
    }

    /// A source's number in the current epoch, unless it is leaving.
    pub fn number_of(&self, source: NodeId) -> Option<NodeId> {
        self.register
            .number_in(&self.current.deployment, self.name_of(source))
    }

    /// Whether a source has promised to hold its part by now.
    pub fn has_promised(&self, source: NodeId) -> bool {
        let header = &self.certificate.header;
        match (self.among_outgoing(source), &self.stock) {
            (Some(((epoch, _), node)), _) if epoch.deployment.digest() == header.deployment() => {
                self.certificate.is_signed_by(node)
            }
            (Some(_), _) => true,
            (None, Stock::Own(_)) => self.certificate.is_signed_by(source),
            (None, Stock::Kept(_)) => self.outgoing.is_none(),
        }
    }

    /// Every source, in an order that `seed` sets, but with those first that have promised.
    pub fn asking_order(&self, seed: u64) -> Vec<NodeId> {
        if let Stock::Own(_) = self.stock {
            return asking_order(self.certificate, self.nodes(), seed);
        }
        let mut order: Vec<NodeId> = NodeId::first(self.sources()).collect();
        Sampler::new(seed, "retrieval order", 0).shuffle(&mut order);
        order.sort_by_key(|&source| !self.has_promised(source));
        order
    }

    /// For each seat of the block's epoch, which has so many `seats`, the sources that should have
    /// it, in the order of `sources`.
    pub fn holders(&self, seats: usize, sources: &[NodeId]) -> ByNode<Vec<NodeId>> {
        let mut holders = ByNode::filled(seats, Vec::new());
        for &source in sources {
            match &self.stock {
                Stock::Own(_) => holders[source].push(source),
                Stock::Kept(kept) => {
                    for &seat in &kept[source].seats {
                        holders[seat].push(source);
                    }
                }
            }
        }
        holders
    }
}
