//! Turning votes into a certificate.

use std::collections::btree_map::{BTreeMap, Entry};

use blst::min_sig as bls;

use super::certificate::{self, Certificate};
use super::keys::Committee;
use super::vote::{Statement, Vote};
use crate::base::{NodeId, Tier, Time};
use crate::coding::Header;

/// A vote whose signature is at least a point of the curve.
type Point = (NodeId, bls::Signature);

/// The good votes on one statement.
#[derive(Debug, Clone)]
pub struct Tally {
    header: Header,
    statement: Statement,
    good: BTreeMap<NodeId, bls::Signature>,
}

impl Tally {
    /// A tally with no votes.
    pub fn new(header: Header, tier: Tier, deadline: Time) -> Self {
        Self {
            statement: Statement::new(&header, tier, deadline),
            header,
            good: BTreeMap::new(),
        }
    }

    /// Keeps the good ones among `votes`, and returns the senders of the bad. They are checked in
    /// bulk, which costs one pairing when all are good. A node that has a good vote is not heard
    /// again.
    pub fn check(&mut self, committee: &Committee, mut votes: Vec<Vote>) -> Vec<NodeId> {
        let message = self.statement.encode();
        let mut bad = Vec::new();
        // Votes that pass as a group are good only as that group, so no pass has a node twice.
        while !votes.is_empty() {
            let mut pass = BTreeMap::new();
            let mut repeats = Vec::new();
            votes.retain(|vote| !self.good.contains_key(&vote.node));
            for vote in votes {
                let Ok(point) = bls::Signature::uncompress(&vote.signature) else {
                    bad.push(vote.node);
                    continue;
                };
                match pass.entry(vote.node) {
                    Entry::Occupied(_) => repeats.push(vote),
                    Entry::Vacant(place) => _ = place.insert(point),
                }
            }
            let pass: Vec<Point> = pass.into_iter().collect();
            self.good.extend(sift(committee, &message, &pass));
            let senders = pass.iter().map(|(node, _)| *node);
            bad.extend(senders.filter(|node| !self.good.contains_key(node)));
            votes = repeats;
        }
        bad
    }

    /// The good votes as a certificate for a committee of `nodes`, whether or not they are enough.
    /// `None` if there are none.
    pub fn certificate(&self, nodes: usize) -> Option<Certificate> {
        Some(Certificate {
            header: self.header.clone(),
            tier: self.statement.tier,
            deadline: self.statement.deadline,
            bitmap: certificate::bitmap(nodes, self.good.keys().copied()),
            signature: sum(self.good.values())?.compress(),
        })
    }
}

fn sum<'a>(signatures: impl Iterator<Item = &'a bls::Signature>) -> Option<bls::Signature> {
    let signatures: Vec<_> = signatures.collect();
    let sum = bls::AggregateSignature::aggregate(&signatures, false).ok()?;
    Some(sum.to_signature())
}

/// The votes that verify, found by halving any group whose sum does not.
fn sift(committee: &Committee, message: &[u8], votes: &[Point]) -> Vec<Point> {
    let signers = votes.iter().map(|(node, _)| *node);
    let total = sum(votes.iter().map(|(_, signature)| signature));
    if total.is_some_and(|total| committee.verifies(signers, message, &total)) {
        return votes.to_vec();
    }
    if votes.len() < 2 {
        return Vec::new();
    }
    let (left, right) = votes.split_at(votes.len() / 2);
    let (left, right) = rayon::join(
        || sift(committee, message, left),
        || sift(committee, message, right),
    );
    [left, right].concat()
}
