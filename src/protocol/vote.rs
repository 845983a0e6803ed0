//! Votes, and the tally that turns them into a certificate.

use std::collections::BTreeMap;

use blst::min_sig as bls;
use bytes::BufMut;

use super::keys::Committee;
use super::{Certificate, SecretKey, Signature, Time};
use crate::base::NodeId;
use crate::base::codec::Format;
use crate::coding::cit::hash::Hash;
use crate::coding::cit::{Commitment, Header};

const FORMAT: Format = Format {
    tag: "cito/vote",
    version: 1,
};

/// What a vote says: "I hold my share of this tier of this block, and will keep it if the block is
/// committed by this deadline."
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Statement {
    pub deployment: Hash,
    pub commitment: Commitment,
    pub tier: u8,
    pub deadline: Time,
}

impl Statement {
    pub fn new(header: &Header, tier: u8, deadline: Time) -> Self {
        Self {
            deployment: *header.deployment(),
            commitment: header.commitment(),
            tier,
            deadline,
        }
    }

    /// The bytes that are signed.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = FORMAT.writer();
        bytes.put_slice(&self.deployment);
        bytes.put_slice(self.commitment.as_bytes());
        bytes.put_u8(self.tier);
        bytes.put_u64(self.deadline);
        bytes
    }

    pub fn sign(&self, key: &SecretKey) -> Signature {
        key.sign(&self.encode())
    }
}

type Vote = (NodeId, bls::Signature);

/// The votes on one statement. They are checked in bulk, which costs one pairing when all are good.
#[derive(Debug, Clone)]
pub struct Tally {
    header: Header,
    statement: Statement,
    unchecked: Vec<(NodeId, Signature)>,
    good: BTreeMap<NodeId, bls::Signature>,
}

impl Tally {
    pub fn new(header: Header, tier: u8, deadline: Time) -> Self {
        Self {
            statement: Statement::new(&header, tier, deadline),
            header,
            unchecked: Vec::new(),
            good: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, node: NodeId, signature: Signature) {
        self.unchecked.push((node, signature));
    }

    /// The votes that are good or not yet checked.
    pub fn hopeful(&self) -> usize {
        self.good.len() + self.unchecked.len()
    }

    /// The nodes whose votes have been found good, ascending.
    pub fn voters(&self) -> Vec<NodeId> {
        self.good.keys().copied().collect()
    }

    /// Checks the new votes, and returns the senders of those that are bad.
    pub fn check(&mut self, committee: &Committee) -> Vec<NodeId> {
        let message = self.statement.encode();
        let mut bad = Vec::new();
        let mut fresh = std::mem::take(&mut self.unchecked);
        // Votes that pass as a group are good only as that group, so no pass has a node twice.
        while !fresh.is_empty() {
            let (mut pass, mut repeats) = (BTreeMap::new(), Vec::new());
            for (node, signature) in fresh
                .into_iter()
                .filter(|(node, _)| !self.good.contains_key(node))
            {
                match bls::Signature::uncompress(&signature) {
                    Err(_) => bad.push(node),
                    Ok(_) if pass.contains_key(&node) => repeats.push((node, signature)),
                    Ok(point) => drop(pass.insert(node, point)),
                }
            }
            let pass: Vec<Vote> = pass.into_iter().collect();
            self.good.extend(sift(committee, &message, &pass));
            bad.extend(
                pass.iter()
                    .map(|(node, _)| node)
                    .filter(|node| !self.good.contains_key(node)),
            );
            fresh = repeats;
        }
        bad
    }

    /// The good votes as a certificate, whether or not they are enough. `None` if there are none.
    pub fn certificate(&self, nodes: usize) -> Option<Certificate> {
        let signature = sum(self.good.values())?.compress();
        let Statement { tier, deadline, .. } = self.statement;
        Some(Certificate::new(
            self.header.clone(),
            tier,
            deadline,
            nodes,
            &self.voters(),
            signature,
        ))
    }
}

fn sum<'a>(signatures: impl Iterator<Item = &'a bls::Signature>) -> Option<bls::Signature> {
    Some(
        bls::AggregateSignature::aggregate(&signatures.collect::<Vec<_>>(), false)
            .ok()?
            .to_signature(),
    )
}

/// The votes that verify, found by halving any group whose sum does not.
fn sift(committee: &Committee, message: &[u8], votes: &[Vote]) -> Vec<Vote> {
    let signers = votes.iter().map(|(node, _)| *node);
    if sum(votes.iter().map(|(_, signature)| signature))
        .is_some_and(|sum| committee.verifies(signers, message, &sum))
    {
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
