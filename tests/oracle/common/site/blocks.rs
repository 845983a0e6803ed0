//! Putting blocks on a site, step by step and with any deadline, and finding out who holds them.

use std::time::Duration;

use bytes::Bytes;
use cito::internal::adversary::ClientMode;
use cito::internal::base::{Commitment, Height, NodeId, Position, Role, Time};
use cito::internal::coding::{Header, Manifest, Verdict};
use cito::internal::node::{FetchError, Offer, Repaired};
use cito::internal::protocol::chain_rules::{Lookup, Record};
use cito::internal::protocol::pages::PAGE_BYTES;
use cito::internal::protocol::{CallError, Cause, Certificate, Statement, Tally, Vote};
use cito::internal::transport::frames::split;

use super::Site;
use crate::common::experiment::commit;
use crate::common::{TIER_0, block, eventually};

/// A deadline this far ahead passes in no test.
pub const AMPLE: Duration = Duration::from_secs(3000);
const LENGTH: usize = 20_000;

/// A block that was acknowledged.
#[derive(Clone)]
pub struct Put {
    pub content: Bytes,
    pub certificate: Certificate,
    pub height: Height,
}

impl Put {
    pub fn commitment(&self) -> Commitment {
        self.certificate.header.commitment()
    }
}

/// Whether a step may be tried again, since a busy machine let a short deadline pass.
fn unless_late<T>(step: Result<T, CallError>) -> Option<T> {
    match step {
        Err(error) if error.cause == Cause::Deadline => None,
        step => Some(step.unwrap()),
    }
}

impl Site {
    /// The block with this seed.
    pub fn content(seed: u64) -> Bytes {
        block(seed, LENGTH)
    }

    fn running_nodes(&self) -> impl Iterator<Item = NodeId> {
        NodeId::first(self.cluster.nodes).filter(|node| {
            let service = format!("node-{node}");
            self.cluster.processes.contains_key(&service) || self.guests.contains_key(&service)
        })
    }

    /// Collects the vote of every node that runs, and fails if one refuses. The deadline lies
    /// `lifetime` ahead.
    pub fn try_votes(&self, content: Bytes, lifetime: Duration) -> Result<Certificate, CallError> {
        let deployment = &self.caller.deployment;
        let coding = deployment.coding();
        let coded = deployment.encode(content).unwrap();
        let header = coded.header();
        let deadline = self.await_chain() + lifetime;
        let mut votes = Vec::new();
        for node in self.running_nodes() {
            let offer = Offer {
                commitment: header.commitment(),
                header: Some(header.clone()),
                tier: TIER_0,
                deadline,
            };
            let symbols = coding.share(header, node, TIER_0).symbols();
            let bytes = coding.packed_bytes(&symbols, header.length());
            let cut = |manifest| split(coding.cut(&*coded, manifest).unwrap());
            let manifests = Manifest::fewest(&symbols).into_iter();
            let frames = manifests.flat_map(cut).collect::<Vec<_>>().into_iter();
            let upload = async { self.caller.node(node).store(offer, frames, bytes).await };
            let signature = self.runtime.block_on(upload)?;
            votes.push(Vote { node, signature });
        }
        Ok(self.certify(header, deadline, votes))
    }

    fn certify(&self, header: &Header, deadline: Time, votes: Vec<Vote>) -> Certificate {
        let committee = self.caller.deployment.committee().unwrap();
        let mut tally = Tally::new(header.clone(), TIER_0, deadline);
        assert_eq!(tally.check(committee, votes), []);
        tally.certificate(self.cluster.nodes).unwrap()
    }

    /// The certificate of the block with this seed, which the chain has not seen.
    pub fn hold_back(&self, seed: u64, lifetime: Duration) -> Certificate {
        eventually("the nodes vote in time", || {
            unless_late(self.try_votes(Self::content(seed), lifetime))
        })
    }

    pub fn submit(&self, certificate: &Certificate) -> Result<Height, CallError> {
        let submit = async { self.caller.chain().submit(certificate).await };
        self.runtime.block_on(submit)
    }

    /// Submits what [`Self::hold_back`] gave for this seed.
    pub fn release(&self, seed: u64, certificate: Certificate) -> Put {
        Put {
            content: Self::content(seed),
            height: self.submit(&certificate).unwrap(),
            certificate,
        }
    }

    /// Commits a block with the vote of every node that runs.
    pub fn put_with(&self, content: Bytes, lifetime: Duration) -> Put {
        eventually("the block commits in time", || {
            let certificate = unless_late(self.try_votes(content.clone(), lifetime))?;
            Some(Put {
                content: content.clone(),
                height: unless_late(self.submit(&certificate))?,
                certificate,
            })
        })
    }

    pub fn put(&self, seed: u64) -> Put {
        self.put_with(Self::content(seed), AMPLE)
    }

    pub fn put_all(&self, seeds: impl IntoIterator<Item = u64>) -> Vec<Put> {
        seeds.into_iter().map(|seed| self.put(seed)).collect()
    }

    /// Commits what a malicious client makes of the block with this seed.
    pub fn put_as(&self, mode: ClientMode, seed: u64) -> Certificate {
        self.await_chain();
        let file = self.cluster.files().file;
        let put = async { commit(&self.caller.client(), &file, mode, Self::content(seed)).await };
        self.runtime.block_on(put)
    }

    /// Renews a block again and again, with certificates that the test signs, until their entries
    /// fill more than two pages. The deployment must have a retention.
    pub fn renew_for_pages(&self, put: &mut Put) {
        let files = self.cluster.files();
        let deployment = files.deployment();
        let key_of = |node| files.node_key(node, &Role::Node(node).keys(&files.folder));
        let signers = NodeId::first(deployment.thresholds().quorum());
        let keys: Vec<_> = signers.map(|node| (node, key_of(node).unwrap())).collect();
        let header = put.certificate.header.clone();
        for _ in 0..=2 * PAGE_BYTES / put.certificate.encode().len() {
            let deadline = put.certificate.deadline + Duration::from_millis(1);
            let statement = Statement::new(&header, TIER_0, deadline);
            let votes = keys.iter().map(|(node, key)| Vote {
                node: *node,
                signature: statement.sign(key),
            });
            put.certificate = self.certify(&header, deadline, votes.collect());
            put.height = self.submit(&put.certificate).unwrap();
        }
    }

    pub fn lookup(&self, commitment: Commitment) -> Result<Lookup, CallError> {
        let ask = async { self.caller.chain().lookup(commitment).await };
        self.runtime.block_on(ask)
    }

    pub fn record(&self, commitment: Commitment) -> Record {
        self.lookup(commitment).unwrap().record.unwrap()
    }

    pub fn get(&self, commitment: Commitment) -> Verdict {
        let get = async { self.caller.client().retrieve(commitment, 1).await };
        self.runtime.block_on(get).unwrap().verdict
    }

    /// Whether a node serves its whole share. It must not serve anything that does not verify.
    #[track_caller]
    pub fn serves(&self, node: u32, header: &Header) -> bool {
        let node = NodeId::new(node);
        let share = self.caller.deployment.coding().share(header, node, TIER_0);
        let manifests = Manifest::fewest(&share.symbols());
        let fetch = async { self.caller.node(node).fetch(header, &manifests).await };
        match self.runtime.block_on(fetch) {
            Ok(_) => true,
            Err(FetchError::Call(error)) if error.cause == Cause::NotFound => false,
            Err(error) => panic!("node {node}: {error}"),
        }
    }

    /// How many of these blocks a node does not serve its share of.
    #[track_caller]
    pub fn lacks(&self, node: u32, puts: &[Put]) -> usize {
        let is_lacking = |put: &&Put| !self.serves(node, &put.certificate.header);
        puts.iter().filter(is_lacking).count()
    }

    /// Each block stands at its height and comes back, and every node that runs has its share.
    #[track_caller]
    pub fn assert_kept(&self, puts: &[Put]) {
        for put in puts {
            assert_eq!(self.record(put.commitment()).height, put.height);
            assert!(self.get(put.commitment()) == Verdict::Block(put.content.clone()));
        }
        for node in self.running_nodes() {
            assert_eq!(self.lacks(node.number(), puts), 0, "node {node}");
        }
    }

    /// One call of a repair, from the log's start.
    pub async fn repair(&self, node: u32) -> Result<Repaired, CallError> {
        let node = self.caller.node(NodeId::new(node));
        node.repair(Height::EMPTY).await
    }

    /// Has a node read its copy of the log, and all else that a repair does not come by.
    pub fn scrub(&self, node: u32) {
        let mut cursor = Bytes::new();
        loop {
            let step = async { self.caller.node(NodeId::new(node)).scrub(cursor).await };
            cursor = self.runtime.block_on(step).unwrap().cursor;
            if cursor.is_empty() {
                return;
            }
        }
    }
}
